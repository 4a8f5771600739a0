"""Newton's method for groups on a working set, by variable projection (Poon and Peyré, 2021).

‖w_g‖ is the least of (‖w_g‖²/length + length)/2 over length ≥ 0. With the lengths fixed, w solves
a ridge regression, which all targets share. What is left is a smooth convex function of the
lengths. Each step minimises its quadratic model over lengths ≥ 0, so groups enter and leave
exactly. It is chosen where block coordinate descent stalls, and for proximal steps.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._rows.columns import ColumnSet
from ..._types import EPS, Floats, Indices, Mask
from ..pivoting import sort_by_group
from ..problem import norm
from ..solver import Solver
from ..systems import HALVINGS
from .group_ridge import ByColumn, ByRow, Solve, Vectors, minimise_with_signs
from .working_set import Subproblem

_MAX_STEPS = 50
_POSITIVE = np.array([[0.0], [np.inf]])
# From this many columns in the fit for each row, the regressions take fewer operations by row.
_COLUMNS_PER_ROW = 1.4
# Below this share of the largest alpha, they would lose too many digits that way.
_LEAST_RIDGE_BY_ROW = 1e-13


class _Point(NamedTuple):
    """The best w for these lengths. Arrays have a row for each target."""

    lengths: Floats
    change: Floats
    correlation: Floats  # Less the share of the ridge.
    solves: list[Solve]


def group_newton(solver: Solver, subproblem: Subproblem) -> tuple[Floats, bool]:
    change = np.zeros(len(subproblem.w))
    if not len(change):
        return change, True
    places, shared = solver.columns.per_target()
    groups = solver.problem.penalty.groups
    order, starts, labels = sort_by_group(groups.labels, solver.columns.indices[places[0]])
    places, ridge = places[:, order], subproblem.ridge
    start = subproblem.w[places]
    limits = solver.problem.penalty.bounds.take(solver.columns.indices[places[0]])
    system = _cheaper_system(solver, shared, order, ridge, start, limits)
    projection = _Projection(system, start, starts, ridge * groups.radii[labels], limits)
    point = projection.first_point(subproblem.correlation[places] - ridge * start)
    allowance = subproblem.allowance(solver.problem)
    # The minimum is nearer than this. But a ridge below the rounding of the Gram matrix leaves
    # negative curvature, which the steps would follow until they overflow.
    reach = 2 * (norm(subproblem.w) + norm(subproblem.target) / math.sqrt(ridge))
    for _ in range(_MAX_STEPS):
        solver.monitor.n_newton_steps += 1
        if not norm(point.change.ravel()) <= reach or projection.error(point) <= 0.1 * allowance:
            break
        if (moved := projection.newton_step(point)) is None:
            break
        gain, point = -projection.rise(point, moved), moved
        if subproblem.slack and 2 * gain < subproblem.slack:
            break
    if not norm(point.change.ravel()) <= reach:
        return change, False
    change[places] = point.change
    return change, True


def _cheaper_system(
    solver: Solver, shared: ColumnSet, order: Indices, ridge: float, start: Floats, limits: Floats
) -> ByColumn | ByRow:
    rows = solver.problem.rows
    is_crowded = np.count_nonzero(start) > _COLUMNS_PER_ROW * rows.shape[0]
    is_accurate = ridge > _LEAST_RIDGE_BY_ROW * solver.problem.largest_alpha
    if is_crowded and is_accurate and not limits.size and (columns := shared.array()) is not None:
        return ByRow(columns[order], ridge)
    hessian = shared.gram().take(order, axis=0).take(order, axis=1)
    hessian.flat[:: len(order) + 1] += ridge
    return ByColumn(hessian, limits)


class _Projection:
    """The objective as a function of the lengths. Columns are in the order of their groups."""

    def __init__(
        self,
        system: ByColumn | ByRow,
        start: Floats,
        starts: Indices,
        radii: Floats,
        limits: Floats,
    ) -> None:
        self.system, self.start, self.limits = system, start, limits
        self.firsts, self.sizes = starts[:-1], np.diff(starts)
        # A group with no threshold needs no length, and one with an infinite one stays at zero.
        self.is_free = radii == 0
        self.has_length = (radii > 0) & (radii < np.inf)
        self.radii = np.where(self.has_length, radii, 0.0)

    def first_point(self, correlation: Floats) -> _Point:
        lengths = np.where(self.has_length, np.sqrt(self._squares(self.start)), 0.0)
        return self._at(lengths, _Point(lengths, np.zeros_like(self.start), correlation, []))

    def error(self, point: _Point) -> float:
        """The distance of the groups' correlations from their thresholds."""
        excess = self.radii * (np.sqrt(self._squares(self._directions(point))) - 1)
        return norm(np.where(point.lengths > 0, excess, np.maximum(excess, 0.0)))

    def newton_step(self, point: _Point) -> _Point | None:
        """Return None if the objective can fall no further."""
        directions = self._directions(point)
        squares = self._squares(directions)
        moves = self.has_length & ((point.lengths > 0) | (squares > 1))
        hessian = self._hessian_of_lengths(point, directions, moves)
        lengths, squares, radii = point.lengths[moves], squares[moves], self.radii[moves]
        gradient = radii * (1 - squares) / 2
        step, rounding = np.zeros(len(moves)), 100 * EPS * float(radii @ lengths)
        step[moves] = minimise_with_signs(hessian, lengths, gradient, _POSITIVE).change
        for share in HALVINGS:
            trial = self._at(np.maximum(point.lengths + share * step, 0.0), point)
            rise = self.rise(point, trial)
            if abs(rise) <= rounding:
                return trial if self.error(trial) < 0.9 * self.error(point) else None
            if rise < 0:
                return trial
        return None

    def _at(self, lengths: Floats, near: _Point) -> _Point:
        """Solve for the change from a point nearby, which loses fewer digits."""
        w, group_ridges = self.start + near.change, self._group_ridges(lengths)
        is_on = ((lengths > 0) | self.is_free).repeat(self.sizes)
        (on,) = is_on.nonzero()
        step = np.where(is_on, 0.0, -w)
        correlation = near.correlation
        if step.any():
            correlation = correlation - self.system.product(step)
        gradient = (group_ridges * w - correlation)[:, on]
        step[:, on], solves = self.system.solve(on, group_ridges[on], w[:, on], gradient)
        change = np.where(w + step == 0, -self.start, near.change + step)
        return _Point(lengths, change, near.correlation - self.system.product(step), solves)

    def rise(self, old: _Point, new: _Point) -> float:
        step = new.change - old.change
        quadratic = -0.5 * np.vdot(old.correlation + new.correlation, step)
        return float(quadratic + self.radii @ (self._bounds(new) - self._bounds(old)))

    def _bounds(self, point: _Point) -> Floats:
        """What stands in for the norm of each group."""
        squares, lengths = self._squares(self.start + point.change), point.lengths
        return (
            np.divide(squares, lengths, out=np.zeros(len(lengths)), where=lengths > 0) + lengths
        ) / 2

    def _directions(self, point: _Point) -> Floats:
        """w over its length, or for a zero group the limit of that. Their norms should be 1."""
        is_on = point.lengths > 0
        scale = np.where(is_on, point.lengths, np.where(self.has_length, self.radii, np.inf))
        entering = point.correlation.clip(*self.limits) if self.limits.size else point.correlation
        values = np.where(is_on.repeat(self.sizes), self.start + point.change, entering)
        return values / scale.repeat(self.sizes)

    def _hessian_of_lengths(self, point: _Point, directions: Floats, moves: Mask) -> Floats:
        """The curvature along the directions, summed over the targets and within each group."""
        (columns,) = moves.repeat(self.sizes).nonzero()
        starts = np.append(0, self.sizes[moves].cumsum())
        group_ridges = self._group_ridges(point.lengths)[columns]
        total = np.zeros((len(starts) - 1, len(starts) - 1))
        for solve in point.solves if len(columns) else ():
            along = directions[solve.targets, columns]
            if len(along) == 1:  # Then the sums within groups can come first.
                total += self.system.curvature(
                    solve, group_ridges, Vectors(along[0], columns, starts)
                )
                continue
            each, ones = np.arange(len(columns) + 1), np.ones(len(columns))
            by_column = self.system.curvature(solve, group_ridges, Vectors(ones, columns, each))
            by_column *= along.T @ along
            sums = Vectors(ones, each[:-1], starts)
            total += sums.times(sums.times(by_column).T)
        return total

    def _group_ridges(self, lengths: Floats) -> Floats:
        by_group = np.divide(self.radii, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
        return by_group.repeat(self.sizes)

    def _squares(self, values: Floats) -> Floats:
        return np.add.reduceat((values * values).sum(axis=0), self.firsts)
