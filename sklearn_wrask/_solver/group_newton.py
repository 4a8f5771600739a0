"""Newton's method for groups on a working set, by variable projection (Poon and Peyré, 2021).

‖w_g‖ is the least of (‖w_g‖²/length + length)/2 over length ≥ 0. With the lengths fixed, w solves
a ridge regression, which all targets share. What is left is a smooth convex function of the
lengths. Each step minimises its quadratic model over lengths ≥ 0, so groups enter and leave
exactly. It is chosen where block coordinate descent stalls, and for proximal steps.
"""

from typing import NamedTuple

import numpy as np

from .._rows.meter import charge
from .._types import EPS, Floats, Indices, Mask
from .active_set import Minimum, minimise_quadratic
from .block_descent import sort_by_group
from .problem import norm
from .solver import Solver
from .systems import Factor
from .working_set import Subproblem

_MAX_STEPS = 50
_MAX_HALVINGS = 20
_POSITIVE = np.array([[0.0], [np.inf]])


class _Solve(NamedTuple):
    """A ridge regression that some targets share."""

    targets: slice
    free: Indices
    factor: Factor


class _Point(NamedTuple):
    """The best w for these lengths. Arrays have a row for each target."""

    lengths: Floats
    change: Floats
    correlation: Floats  # Less the share of the ridge.
    solves: list[_Solve]


def group_newton(solver: Solver, subproblem: Subproblem) -> tuple[Floats, bool]:
    change = np.zeros(len(subproblem.w))
    if not len(change):
        return change, True
    places, shared = solver.columns.per_target()
    groups = solver.problem.penalty.groups
    order, starts, labels = sort_by_group(groups.labels, solver.columns.indices[places[0]])
    places, ridge = places[:, order], subproblem.ridge
    hessian = shared.gram()[np.ix_(order, order)]
    hessian[np.diag_indices(len(order))] += ridge
    start = subproblem.w[places]
    limits = solver.problem.penalty.bounds.take(solver.columns.indices[places[0]])
    projection = _Projection(hessian, start, starts, ridge * groups.radii[labels], limits)

    point = projection.first_point(subproblem.correlation[places] - ridge * start)
    allowance = subproblem.allowance(solver.problem)
    for _ in range(_MAX_STEPS):
        solver.monitor.n_newton_steps += 1
        if projection.error(point) <= 0.1 * allowance:
            break
        if (moved := projection.newton_step(point)) is None:
            break
        point = moved
    change[places] = point.change
    return change, True


class _Projection:
    """The objective as a function of the lengths. Columns are in the order of their groups."""

    def __init__(
        self, hessian: Floats, start: Floats, starts: Indices, radii: Floats, limits: Floats
    ) -> None:
        self.hessian, self.start, self.limits = hessian, start, limits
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
        # 1/‖direction‖ is nearly linear in a length that is too short, so aim at its root first.
        bolder = np.where(squares > 1, radii * squares * (1 - np.sqrt(squares)), gradient)
        for aim, n_trials in ((bolder, 1), (gradient, _MAX_HALVINGS)):
            step = np.zeros(len(moves))
            step[moves] = _minimise_with_signs(hessian, lengths, aim, _POSITIVE).change
            rounding = 100 * EPS * float(radii @ lengths)
            for share in 0.5 ** np.arange(n_trials):
                trial = self._at(np.maximum(point.lengths + share * step, 0.0), point)
                rise = self._rise(point, trial)
                if rise < -rounding or (
                    rise <= rounding and self.error(trial) < 0.9 * self.error(point)
                ):
                    return trial
                if abs(rise) <= rounding:
                    break
        return None

    def _at(self, lengths: Floats, near: _Point) -> _Point:
        """Solve for the change from a point nearby, which loses fewer digits."""
        w, stiffness = self.start + near.change, self._stiffness(lengths)
        is_on = ((lengths > 0) | self.is_free).repeat(self.sizes)
        (on,) = is_on.nonzero()
        step = np.where(is_on, 0.0, -w)
        correlation = near.correlation - step @ self.hessian if step.any() else near.correlation
        gradient = (stiffness * w - correlation)[:, on]
        matrix = self.hessian[np.ix_(on, on)]
        matrix[np.diag_indices(len(on))] += stiffness[on]
        charge(len(w) * self.hessian.size)
        if not self.limits.size:
            solves = [_Solve(slice(None), on, Factor.of(matrix, 0.0, np.arange(len(on))))]
            step[:, on] = -solves[0].factor.solve_rows(gradient)
        else:
            solves = []
            for t in range(len(w)):
                found = _minimise_with_signs(matrix, w[t, on], gradient[t], self.limits[:, on])
                solves.append(_Solve(slice(t, t + 1), on[found.active], found.factor))
                step[t, on] = found.change
        change = np.where(w + step == 0, -self.start, near.change + step)
        return _Point(lengths, change, near.correlation - step @ self.hessian, solves)

    def _rise(self, old: _Point, new: _Point) -> float:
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
        """directionsᵀ·(H - H·K⁻¹·H)·directions by groups, with K the matrix of a ridge regression.

        Where the stiffness S is less than H, the equal form S - S·K⁻¹·S loses fewer digits.
        """
        (columns,) = moves.repeat(self.sizes).nonzero()
        firsts = self.sizes[moves].cumsum() - self.sizes[moves]
        stiffness = self._stiffness(point.lengths)[columns]
        is_soft = (stiffness > 0) & (stiffness < self.hessian.diagonal()[columns])
        outer = self.hessian[np.ix_(columns, columns)] * np.outer(~is_soft, ~is_soft)
        outer[np.diag_indices(len(columns))] += is_soft * stiffness
        total = np.zeros((len(firsts), len(firsts)))
        for targets, free, factor in point.solves:
            sides = self.hessian[np.ix_(columns, free)] * ~is_soft[:, None]
            sides -= (is_soft * stiffness)[:, None] * (columns[:, None] == free)
            along = directions[targets, columns]
            weights = along.T @ along
            if len(along) == 1:  # Then the sums over groups can come first.
                half = factor.half_solve_rows(np.add.reduceat(along.T * sides, firsts))
                total += _block_sums(outer * weights, firsts) - half @ half.T
            else:
                half = factor.half_solve_rows(sides)
                total += _block_sums((outer - half @ half.T) * weights, firsts)
        return total

    def _stiffness(self, lengths: Floats) -> Floats:
        by_group = np.divide(self.radii, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
        return by_group.repeat(self.sizes)

    def _squares(self, values: Floats) -> Floats:
        return np.add.reduceat((values * values).sum(axis=0), self.firsts)


def _minimise_with_signs(
    hessian: Floats, start: Floats, gradient: Floats, limits: Floats
) -> Minimum:
    """Each limit is zero or infinite, and a threshold is the other of the two."""
    thresholds = np.zeros((2, len(start))) + np.where(limits == 0, [[-np.inf], [np.inf]], 0.0)
    start, gradient = start.clip(*limits), np.ascontiguousarray(gradient)
    norms = np.sqrt(np.abs(hessian.diagonal()))
    return minimise_quadratic(hessian, norms, 0.0, thresholds, start, gradient, len(start))


def _block_sums(matrix: Floats, firsts: Indices) -> Floats:
    return np.add.reduceat(np.add.reduceat(matrix, firsts, axis=0), firsts, axis=1)
