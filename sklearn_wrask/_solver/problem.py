"""One problem, one state, and what a solve returns."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal, NamedTuple, Self

import numpy as np
from scipy.optimize import brentq

from .._penalty import Penalty
from .._rows.arrays import NotFiniteError
from .._rows.base import Rows, Statistics
from .._types import EPS, Floats, Indices
from .systems import NormalEquations, solve_within_bounds

Status = Literal[
    "converged",
    "least_squares",  # There is no exact fit, and this is the closest.
    "stalled",
    "max_iter",
    "max_passes",
    "callback",
    # Users never see these.
    "inexact",  # It is as accurate as was asked.
    "uncertified",  # It fits exactly, but may not have the least penalty.
    "inconsistent",  # There is no exact fit, or no sparse one, and this is not the closest.
]

# Of squared lengths. Beyond it, a residual within the default tolerance can ignore short rows.
_UNEVEN = 1e6
# The columns' shares of an ordinary fit add up to at most this many times the whole.
_MOST_CANCELLED = 100.0
# Relative to y. Coarser rounding is noise like any other, and no fit is exact within it.
_MOST_ROUNDING = 1e-4


def norm(vector: Floats) -> float:
    squares = np.vdot(vector, vector)
    if 1e-280 < squares < math.inf:
        return math.sqrt(squares)
    return float(np.hypot.reduce(vector, initial=0.0))  # Slow, but it cannot overflow.


class State(NamedTuple):
    """The dual u, z = Xᵀu and w = S(z). A function that changes them works on a copy.

    w is stored as well because z - lam loses digits when lam is large.
    """

    u: Floats
    z: Floats
    w: Floats

    def copy(self) -> "State":
        return State(self.u.copy(), self.z.copy(), self.w.copy())


class Precision(NamedTuple):
    """The relative rounding of the data as it was given."""

    X: float = EPS
    y: float = EPS


class Tolerance(NamedTuple):
    """The largest residual that counts as zero: tol·‖y‖, or the data's own rounding error."""

    requested: float
    rounding: float
    #: A column's offset rounds its entries, by this much for each unit of its coefficient,
    per_coefficient: Floats | None = None
    #: up to this in all. Huge coefficients that cancel must not let any residual pass.
    most_from_offsets: float = 0.0

    def at(self, w: Floats) -> float:
        if self.per_coefficient is None or self.rounding + self.most_from_offsets <= self.requested:
            return max(self.requested, self.rounding)
        from_offsets = min(float(self.per_coefficient @ np.abs(w)), self.most_from_offsets)
        return max(self.requested, self.rounding + from_offsets)

    def scaled(self, factor: float) -> Self:
        requested, rounding, offsets, most = self
        offsets = None if offsets is None else factor * offsets
        return type(self)(factor * requested, factor * rounding, offsets, factor * most)


@dataclass(frozen=True)
class Problem:
    """Minimise ½‖target - Xw‖² + alpha·(penalty(w) - ⟨anchor, w⟩), for any alpha."""

    rows: Rows
    y: Floats
    target: Floats  # y, centred and weighted.
    target_mean: Floats | float
    statistics: Statistics
    penalty: Penalty
    tolerance: Tolerance
    tol: float  # The tolerance comes from this,
    precision: Precision  # and from the relative rounding of the data.
    anchor: Floats | None = None  # The z that earlier batches of a stream left.

    @classmethod
    def build(
        cls,
        rows: Rows,
        y: Floats,
        penalty: Penalty,
        tol: float,
        precision: Precision,
        like: "Problem | None" = None,
    ) -> Self:
        """A problem `like` it spares the scan."""
        target, y_mean, statistics = _posed(rows, y, like)
        if like is None:
            with np.errstate(over="ignore", invalid="ignore"):
                if not math.isfinite(statistics.column_squares.sum()):
                    raise NotFiniteError
        tolerance = _tolerance(
            rows, statistics.column_squares, norm(target), y_mean, tol, precision
        )
        return cls(rows, y, target, y_mean, statistics, penalty, tolerance, tol, precision)

    def posed_anew(self, y: Floats, weights: Floats | None = None) -> Self:
        """For another y, and perhaps other weights, with a tolerance that is relative to those."""
        if weights is None:
            return self.build(self.rows, y, self.penalty, self.tol, self.precision, like=self)
        rows = self.rows.reweighted(weights, self.rows.centred)
        return self.build(rows, y, self.penalty, self.tol, self.precision)

    def posed_for_each(self, Y: Floats) -> list[Self]:
        """As `posed_anew` for each row of Y, by one matrix product."""
        targets, means = zip(*(_centred(self.rows, y) for y in Y), strict=True)
        correlations = np.ascontiguousarray(self.rows.tdots(np.array(targets).T).T)
        return [self._with_y(*each) for each in zip(Y, targets, means, correlations, strict=True)]

    def _with_y(self, y: Floats, target: Floats, mean: Floats | float, correlation: Floats) -> Self:
        rows, (row_squares, squares, _) = self.rows, self.statistics
        statistics = Statistics(row_squares, squares, correlation)
        tolerance = _tolerance(rows, squares, norm(target), mean, self.tol, self.precision)
        accuracy = tolerance, self.tol, self.precision
        return type(self)(rows, y, target, mean, statistics, self.penalty, *accuracy)

    def tolerance_for(self, y: Floats) -> Tolerance:
        """That of `posed_anew(y)`, without its product."""
        (target, mean), squares = _centred(self.rows, y), self.statistics.column_squares
        return _tolerance(self.rows, squares, norm(target), mean, self.tol, self.precision)

    def with_tol(self, tol: float) -> Self:
        tolerance = self.tolerance._replace(requested=tol * self.target_norm)
        return replace(self, tolerance=tolerance, tol=tol)

    def reweighted(self, weights: Floats) -> Self:
        return self._on(self.rows.reweighted(weights, self.rows.centred), self.y)

    def with_statistics(self, rows: Rows, mean: float, statistics: Statistics) -> Self:
        """As `reweighted`, where these rows' mean of y and their statistics are known."""
        return self._with_rows(rows, self.y, rows.weigh(self.y - mean), mean, statistics)

    def _with_rows(
        self, rows: Rows, y: Floats, target: Floats, mean: Floats | float, statistics: Statistics
    ) -> Self:
        """With the same tolerance, relative to the target."""
        tolerance = self.tolerance.scaled(self.relative(norm(target)))
        accuracy = tolerance, self.tol, self.precision
        return type(self)(rows, y, target, mean, statistics, self.penalty, *accuracy)

    def with_relative_lam(self, multiple: float) -> Self:
        """With lam that multiple of the largest coefficient of a regression on one column."""
        _, squares, correlation = self.statistics
        return self.with_penalty(self.penalty.suited_to(correlation, squares, multiple))

    def on_rows(self, chosen: Indices) -> Self:
        """With an intercept of their own, so that their dual vector is one for all rows too."""
        return self._on(self.rows.subset(chosen), self.y[chosen])

    def _on(self, rows: Rows, y: Floats) -> Self:
        return self._with_rows(rows, y, *_posed(rows, y))

    @cached_property
    def equilibrated(self) -> Self | None:
        """With rows of one length, which changes no exact fit; None if they nearly are.

        Block steps and the stopping test would not see rows far shorter than the longest.
        """
        rows, squares = self.rows, self.statistics.row_squares
        # Centring lifts the short rows to the length of the mean, and so hides most of the spread.
        if self.anchor is not None or _spread(squares) < (1e3 if rows.centred else _UNEVEN):
            return None
        present = rows.root_weight > 0
        lengths, _ = rows.reweighted(present.astype(float), False).squares
        if _spread(lengths * rows.root_weight**2) < _UNEVEN:
            return None
        shortest = lengths[lengths > 0].min()
        return self.reweighted(present * shortest / np.maximum(lengths, shortest))

    def with_penalty(self, penalty: Penalty) -> Self:
        data = self.rows, self.y, self.target, self.target_mean, self.statistics
        return type(self)(*data, penalty, self.tolerance, self.tol, self.precision, self.anchor)

    def with_target(self, target: Floats, tolerance: Tolerance) -> Self:
        statistics = self.statistics._replace(correlation=self.rows.tdot(target))
        return replace(self, target=target, statistics=statistics, tolerance=tolerance)

    @cached_property
    def target_norm(self) -> float:
        return norm(self.target)

    @property
    def target_variance(self) -> float:
        return self.target_norm**2 / self.rows.total_weight

    def relative(self, residual: float) -> float:
        return residual / (self.target_norm or 1.0)

    @cached_property
    def column_norms(self) -> Floats:
        """Zero for excluded columns, which keeps them out of every search."""
        norms, excluded = np.sqrt(self.statistics.column_squares), self.penalty.excluded
        return norms if excluded is None else np.where(excluded, 0.0, norms)

    @cached_property
    def inverse_column_norms(self) -> Floats:
        norms = self.column_norms
        return np.divide(1.0, norms, out=np.zeros(len(norms)), where=norms > 0)

    @cached_property
    def frobenius_norm(self) -> float:
        return norm(self.column_norms)

    @property
    def n_equations(self) -> int:
        """Rows of non-zero weight, less one for the intercept: a bound on the rank."""
        return self.rows.n_present - self.rows.n_intercepts

    @cached_property
    def largest_alpha(self) -> float:
        """Where a path starts: from here up, only free columns are in the fit."""
        penalty, (_, squares, correlation) = self.penalty, self.statistics
        if len(penalty.free) and penalty.lam and (alpha := self._first_entry()):
            return alpha
        return penalty.largest_alpha(correlation, squares)

    def _first_entry(self) -> float:
        """The alpha at which a column enters beside the free ones, or zero if none does."""
        penalty, columns = self.penalty, self.rows.columns()

        def ridge_regression(alpha: float, fitted: Floats | float) -> Floats:
            normal = NormalEquations(columns, self.column_norms, self.rows.gram_limit, alpha)
            return normal.solve(columns.tdot(self.target - fitted), 1e-10)

        def excess(alpha: float) -> float:
            columns.add(penalty.free)
            w = solve_within_bounds(columns, penalty.bounds, partial(ridge_regression, alpha))
            columns.add(penalty.free)
            _, correlation = columns.misfit(w[columns.indices], self.target)
            return penalty.dual_norm(correlation) / penalty.lam - alpha

        beyond = 2 * penalty.dual_norm(self.column_norms * self.target_norm) / penalty.lam
        if not 0 < beyond < math.inf or excess(1e-9 * beyond) <= 0:
            return 0.0
        return (1 + 1e-7) * brentq(excess, 1e-9 * beyond, beyond, xtol=1e-300, rtol=1e-8)

    def strongest_columns(self, w: Floats) -> Indices:
        """The columns that contribute to the fit Xw, from the most to the least."""
        strength = self.penalty.sizes(w * self.column_norms)
        (support,) = (strength != 0).nonzero()
        return support[strength[support].argsort()[::-1]]

    def z_of(self, u: Floats) -> Floats:
        z = self.rows.tdot(u)
        return z if self.anchor is None else z + self.anchor

    def origin(self) -> "Solution":
        """The state u = 0, which solves the problem at an infinite alpha."""
        u, z = self._zeros
        if self.anchor is not None:
            state = State(u, self.anchor, self.penalty.shrink(self.anchor))
            return self.without_dual(state.w, self.target_norm)._replace(
                state=state, alpha=math.inf
            )
        misfit, tolerance = self.target_norm, max(self.tolerance[:2])
        return Solution(self, State(u, z, z), math.inf, "stalled", misfit, misfit, 0, tolerance)

    def without_dual(self, w: Floats, misfit: float) -> "Solution":
        """Coefficients for alpha = 0. With no dual vector to test, the residual is the misfit."""
        size, tolerance = int(np.count_nonzero(w != 0)), self.tolerance.at(w)
        status: Status = "uncertified" if misfit <= tolerance else "stalled"
        return Solution(self, State(*self._zeros, w), 0.0, status, misfit, misfit, size, tolerance)

    @cached_property
    def _zeros(self) -> tuple[Floats, Floats]:
        return np.zeros(self.rows.shape[0]), np.zeros(self.rows.shape[1])

    def errors(self, w: Floats) -> Floats:
        """Xw - target."""
        errors = self.rows.dot(w)
        errors -= self.target
        return errors

    def intercept(self, w: Floats) -> Floats | float:
        """One for each real component."""
        return self.rows.intercept(self.target_mean, w)

    def z_rounding(self, u: Floats) -> float:
        """A generous bound on the rounding error in z, for each unit of a column's norm."""
        return self.rows.product_rounding * norm(u)


class Solution(NamedTuple):
    problem: Problem
    state: State
    alpha: float
    status: Status
    residual: float  # That of the optimality test, times ‖target‖.
    misfit: float  # ‖target - Xw‖.
    size: int  # Of the support.
    tolerance: float  # The largest residual that passes.
    #: Whether u is (target - Xw)/alpha. It is then empty if only a Gram matrix was read.
    is_primal: bool = False

    @property
    def fitted(self) -> Floats:
        """Xw + c on every row, without the weights."""
        return self.problem.rows.unweighted_dot(self.state.w) + self.problem.target_mean

    @property
    def mean_square(self) -> float:
        """Of the errors."""
        return self.misfit**2 / self.problem.rows.total_weight

    @property
    def n_fitted(self) -> int:
        """The non-zeros that the data sets, and not a bound."""
        bounds = self.problem.penalty.bounds
        return (
            self.size - int(bounds.is_at_bound(self.state.w).sum()) if bounds.has_box else self.size
        )

    @property
    def rests_on_bounds(self) -> bool:
        """Whether bounds determine it, since it has too many non-zeros for the rows alone."""
        return self.size > self.problem.n_equations // 2 and self.n_fitted < self.size

    @property
    def fits(self) -> bool:
        return self.misfit <= self.tolerance


def _tolerance(
    rows: Rows,
    squares: Floats,
    target_norm: float,
    y_mean: Floats | float,
    tol: float,
    precision: Precision,
) -> Tolerance:
    rounding, most = 8 * max(precision) * target_norm, _MOST_ROUNDING * target_norm
    if not rows.centred:
        return Tolerance(tol * target_norm, rounding)
    per_offset = 2 * math.sqrt(rows.total_weight)
    rounding = min(rounding + per_offset * precision.y * float(np.abs(y_mean).max()), most)
    offsets = per_offset * precision.X * rows.offsets
    per_unit_of_fit = float((offsets / np.sqrt(np.where(squares > 0, squares, np.inf))).max())
    most = min(_MOST_CANCELLED * target_norm * per_unit_of_fit, most)
    return Tolerance(tol * target_norm, rounding, offsets, most)


def _centred(rows: Rows, y: Floats) -> tuple[Floats, Floats | float]:
    """y less its mean and weighted, and that mean."""
    mean = rows.mean_of(y)
    return rows.weigh(y - mean if rows.centred else y), mean


def _posed(
    rows: Rows, y: Floats, like: Problem | None = None
) -> tuple[Floats, Floats | float, Statistics]:
    """Centre and weight y, and scan X."""
    target, mean = _centred(rows, y)
    if like is None:
        return target, mean, rows.scan(target)
    correlation = like.statistics.correlation if np.array_equal(y, like.y) else rows.tdot(target)
    return target, mean, like.statistics._replace(correlation=correlation)


def _spread(squares: Floats) -> float:
    smallest = squares.min() or squares[squares > 0].min(initial=np.inf)
    return float(squares.max()) / float(smallest)
