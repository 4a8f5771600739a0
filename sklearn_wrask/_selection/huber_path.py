"""The path under Huber's loss, whose threshold falls with alpha and with the noise.

Huber's loss is the Lasso on [X, c·I], with one more column for each row, at c = alpha·lam/threshold.
If c is larger than the columns of X, a row is cheaper to call an outlier than to fit. So the
threshold is epsilon times the scale of the last point's errors, but never so low that c passes the
norm of a typical column. Every point is a convex problem on all rows.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._penalty import Penalty
from .._solver.huber import HuberFit, clipped, error_sizes, solve_huber, winsorised
from .._solver.problem import Problem, Solution, norm
from .._solver.solve import solve
from .._types import Floats, Mask
from .noiseless import Evidence
from .outliers import GROSS, RobustScale, agreed_columns, hidden_columns, off_an_exact_fit, signs_of
from .path import RATIO, Path, Point
from .samples import Samples
from .settings import Settings

# c is this many norms of a typical column. Such a column then wins against three outliers.
_ROW_COST = 1.5
# No criterion takes an alpha at which that c would need so many times the usual threshold.
_HIGHEST = 3.0
_NEARLY_ALL = 0.99
_POINTS_ABOVE, _NEARLY_EXACT = 3, 1e-2
# The share of outliers times the mean leverage, below which they hardly move the fit.
_NOTICEABLE = 0.01
_MAX_ROUNDS = 20
# A smaller change in the scale is less than its standard error on a few hundred rows.
_SETTLED = 0.05
# Without noise, each round of trimming leaves far less than this share of the errors.
_FALL = 0.7
# A row this close to the threshold, relative to it, counts as an inlier in part.
_BLUR = 0.5


@dataclass(frozen=True, kw_only=True)
class HuberPoint(Point):
    fitted: Floats
    threshold: float
    robust_scale: RobustScale
    evidence: Evidence

    @cached_property
    def errors(self) -> Floats:
        return self.robust_scale.problem.y - self.fitted

    @cached_property
    def inlier_share(self) -> float:
        samples, sizes = self.evidence.samples, error_sizes(self.solver.problem.rows, self.errors)
        low, high = (1 - _BLUR) * self.threshold, (1 + _BLUR) * self.threshold
        return max((high - samples.mean(sizes.clip(low, high))) / (high - low), 1e-3)

    @property
    def left_over(self) -> float:
        """The share of the inliers' degrees of freedom that the fit has not used."""
        n_inliers = self.inlier_share * self.evidence.samples.effective_count
        return max(1 - self.degrees_of_freedom / n_inliers, 0.1)

    @cached_property
    def scale_if_left_out(self) -> float:
        """That of the rows' errors, had each been left out."""
        slopes = clipped(self.solver.problem.rows, self.errors, self.threshold)
        return self.robust_scale.of(self.errors + (1 / self.left_over - 1) * slopes)

    @property
    def estimated_scale(self) -> float:
        """That of the noise, which is between that of the errors seen and of those unseen."""
        return self.scale_if_left_out * math.sqrt(self.left_over)

    @property
    def typical_error(self) -> float:
        return self.scale_if_left_out * self.left_over

    def squared_move(self, other: Point) -> float:
        assert isinstance(other, HuberPoint)
        return norm(self.solver.problem.rows.weigh(self.fitted - other.fitted)) ** 2

    @cached_property
    def noise(self) -> float:
        """Without the outliers. Rows that agree on a column are none, and so cannot pass."""
        problem = self.robust_scale.problem
        signs = signs_of(problem.rows, self.errors, self.gross)
        agree = signs.any() and agreed_columns(problem, self.evidence.samples, signs).any()
        squares = error_sizes(problem.rows, self.errors) ** 2
        weights = ~self.gross * problem.rows.root_weight**2
        return (
            math.inf
            if agree
            else math.sqrt(np.average(np.where(self.gross, 0.0, squares), weights=weights))
        )

    @cached_property
    def gross(self) -> Mask:
        """The rows that are outliers, with errors too large for noise."""
        bound = max(GROSS * self.scale_if_left_out, self.threshold)
        return error_sizes(self.solver.problem.rows, self.errors) > bound


@dataclass(frozen=True, kw_only=True)
class HuberPath(Path):
    settings: Settings
    robust_scale: RobustScale
    row_cost: float  # The most that c may be.
    #: An earlier choice, near which this path begins.
    earlier: Point | None = None
    #: A bound on the scale of the noise.
    largest_scale: float = math.inf

    @staticmethod
    def usual_row_cost(problem: Problem, samples: Samples) -> float:
        penalty, rows = problem.penalty.with_lam(1.0), problem.rows
        norms = penalty.sizes(problem.column_norms) / math.sqrt(rows.form.width)
        thresholds = penalty.thresholds[1]
        counts = (norms > 0) & (thresholds > 0)
        typical = np.median(norms[counts] / thresholds[counts]) if counts.any() else math.inf
        return _ROW_COST * float(typical) * math.sqrt(samples.weights.mean())

    @property
    def matching_slack(self) -> float:
        return self.slack

    def origin(self) -> HuberPoint:
        """The median of y, with the lam that suits the errors there."""
        problem, median = self.solver.problem, self.robust_scale.median
        scale = self.settings.noise_level or self.robust_scale.of(problem.y - median)
        tamed = winsorised(problem, median, self.settings.epsilon * scale)
        return self._point(HuberFit(self.settings.with_suited_lam(tamed).origin(), median), scale)

    def first(self) -> Point:
        """From the top, a low c would let the outliers flood the fit with columns."""
        if (start := self.earlier) is None:
            return super().first()
        alpha = start.solution.alpha / RATIO**_POINTS_ABOVE
        if not isinstance(start, HuberPoint):
            scale = _NEARLY_EXACT * (self.origin().scale or 1.0)
            alpha = (
                self.row_cost
                * self.settings.epsilon
                * scale
                / (start.solution.problem.penalty.lam or 1.0)
            )
            start = self._point(HuberFit(start.solution, start.solution.fitted), scale)
        return self.next(alpha, start)

    def solve(self, penalty: Penalty, alpha: float, last: Point, slack: float = 0.0) -> HuberPoint:
        assert isinstance(last, HuberPoint)
        least = alpha * penalty.lam / self.row_cost / self.settings.epsilon
        # Below its tolerance, an error cannot be told from zero.
        resolved = last.solution.tolerance / math.sqrt(self.solver.problem.rows.total_weight)
        scale = self.settings.noise_level or max(
            min(last.estimated_scale, self.largest_scale), least, resolved
        )
        return self._solved(penalty, alpha, scale, last, slack)

    def step(self, last: Point, ratio: float) -> Point:
        """Each point takes passes over X, so skip those at which there is nothing to choose.

        They shrink far more than the noise needs, or have every column in, with rows to spare.
        """
        assert isinstance(last, HuberPoint)
        alpha, lam = ratio * last.solution.alpha, last.solution.problem.penalty.lam
        highest = _HIGHEST * self.row_cost * self.settings.epsilon * last.estimated_scale
        if ratio < 1 and lam and not self.settings.noise_level:
            alpha = min(alpha, max(highest / lam, 0.01 * alpha))
            is_full = last.solution.size == len(last.solution.state.w)
            if is_full and _HIGHEST * alpha * lam < highest and last.left_over > _NEARLY_ALL:
                alpha *= ratio**4
        return self.next(alpha, last)

    def at_given(self, alpha: float, start: Point) -> Point:
        """The scale comes from the solution itself, so solve until it stays."""
        point = start if isinstance(start, HuberPoint) else self.origin()
        for _ in range(_MAX_ROUNDS):
            stage = self.with_share(0.1)
            penalty = point.solution.problem.penalty
            if self.lam_is_free and point.solution.size:
                tamed = self.settings.with_suited_lam(self.without_outliers(point).solution.problem)
                penalty = tamed.penalty
            point, before = stage.solve(penalty, alpha, point, self.slack), point
            lam_before = before.solution.problem.penalty.lam
            is_settled = math.isclose(point.threshold, before.threshold, rel_tol=_SETTLED)
            if (
                is_settled
                and math.isclose(penalty.lam, lam_before, rel_tol=_SETTLED)
                and before.solution.alpha == alpha
            ):
                break
        return point

    def completed(self, point: Point) -> Point:
        """Lower the threshold to that of the noise, unless that turns fitted rows into outliers."""
        if not isinstance(point, HuberPoint):
            return point
        assert point.scale is not None
        penalty, alpha = point.solution.problem.penalty, point.solution.alpha
        scale = self.settings.noise_level or min(point.estimated_scale, self.largest_scale)
        if 0 < scale < (1 - _SETTLED) * point.scale and self.solver.options.finish:
            lower = self._solved(penalty, alpha, scale, point, 0.0)
            is_far = error_sizes(self.solver.problem.rows, lower.errors) > 2 * GROSS * scale
            if not (is_far & ~point.gross).any():
                return lower
        return self._solved(penalty, alpha, point.scale, point, 0.0)

    def search(self, near: Point) -> Point:
        """Leave out the rows with gross errors and fit the rest, while the errors fall fast."""
        rows, y = self.solver.problem.rows, self.solver.problem.y
        if not isinstance(near, HuberPoint):  # It is a fit of some rows already.
            return self._searched(replace(near, solver=self.solver.on(near.solution.problem)))
        if not near.solution.size:
            found = self._searched(Point(self.solver, self.solver.problem.origin(), 0.0))
            # On tall X the search gives no first fit to trim by, and the path soon does.
            is_tall = found.solution.status == "inconsistent"
            if found.solution.fits or is_tall or self.earlier:
                return found
        if self.earlier:  # Rows within the threshold stay, or the earlier fit would come back.
            return self._searched(self.without_outliers(near))
        found, fitted = near, near.fitted
        scale = self.robust_scale.of(y - fitted)
        for _ in range(_MAX_ROUNDS):
            kept = error_sizes(rows, y - fitted) <= GROSS * self.robust_scale.of(y - fitted)
            found = self._searched(self._on_rows(kept, fitted, found))
            solution = found.solution
            if solution.fits:
                break
            fitted = solution.fitted
            scale, before = self._scale_of(solution, fitted), scale
            if not scale < _FALL * before:
                break
        return found

    def with_a_lower_scale(self, point: Point) -> Self | None:
        """Bound the scale by that of a fit without the outliers, if that is clearly lower.

        Many outliers on few rows can hold the fit, its errors and so the threshold up.
        """
        if not isinstance(point, HuberPoint) or not self.solver.options.finish:
            return None
        if self.evidence.samples.mean(point.gross * 1.0) * (1 - point.left_over) < _NOTICEABLE:
            return None
        trimmed = replace(self, earlier=None).search(point).solution
        scale = self._scale_of(trimmed, trimmed.fitted)
        assert point.scale is not None
        return (
            replace(self, largest_scale=scale, earlier=point)
            if 0 < scale < _FALL * point.scale
            else None
        )

    def _scale_of(self, trimmed: Solution, fitted: Floats) -> float:
        """Columns that were picked for their fit flatter it."""
        left_over = max(1 - trimmed.size / (trimmed.problem.n_equations + 1), 0.1)
        return self.robust_scale.of(self.solver.problem.y - fitted) / left_over**1.5

    def is_exact(self, found: Point) -> bool:
        """Not if it is only the value that most of y has, or hides columns that the path will fit."""
        problem, solution = self.solver.problem, found.solution
        if not (solution.problem.target_norm and super().is_exact(found)):
            return False
        if not (is_hidden := hidden_columns(problem, solution.problem)).any():
            return True
        costs = self.costs_that_admit(
            problem.y - solution.fitted, off_an_exact_fit(problem, solution)
        )[is_hidden]
        return not ((costs > 1.2 * self.row_cost) & (costs < math.inf)).any()

    def costs_that_admit(self, errors: Floats, is_outlier: Mask) -> Floats:
        """For each column that outliers agree on, the c below which it enters. Others have inf."""
        problem, costs = self.solver.problem, np.full(self.solver.problem.rows.shape[1], math.inf)
        signs = signs_of(problem.rows, errors, is_outlier)
        thresholds = problem.penalty.with_lam(1.0).thresholds[1]
        agreed = agreed_columns(problem, self.evidence.samples, signs) & (thresholds > 0)
        correlations = problem.penalty.sizes(problem.rows.tdot(problem.rows.weigh(signs)))
        return np.divide(correlations, thresholds, out=costs, where=agreed)

    def adopted(self, plain: Point) -> Point:
        """A fit under squared errors is one under Huber's loss, if no error passes the threshold."""
        if not plain.solution.alpha and plain.solution.fits:
            return replace(plain, scale=0.0)
        fitted, problem = plain.solution.fitted, self.solver.problem
        largest = error_sizes(problem.rows, problem.y - fitted)[problem.rows.root_weight > 0].max()
        return self._point(
            HuberFit(plain.solution, fitted), 1.001 * largest / self.settings.epsilon
        )

    @staticmethod
    def _searched(start: Point) -> Point:
        return replace(start, solution=solve(start.solver, 0.0, start.solution, is_quick=True))

    def without_outliers(self, point: Point) -> Point:
        if not isinstance(point, HuberPoint):
            return point
        return self._on_rows(~point.gross, point.fitted, point)

    def _on_rows(self, kept: Mask, fitted: Floats, near: Point) -> Point:
        """A start for an exact fit of these rows."""
        problem = self.solver.problem.with_penalty(near.solution.problem.penalty)
        trimmed = problem.posed_anew(
            np.where(kept, problem.y, fitted), kept * problem.rows.root_weight**2
        )
        trimmed = self.settings.with_suited_lam(trimmed)
        start = trimmed.origin()
        if near.solution.size and self.solver.options.finish:
            start = trimmed.without_dual(near.solution.state.w, math.inf)
        return Point(self.solver.on(trimmed), start, 0.0)

    def _solved(
        self, penalty: Penalty, alpha: float, scale: float, last: HuberPoint, slack: float
    ) -> HuberPoint:
        solver, start = self.solver.with_penalty(penalty), HuberFit(last.solution, last.fitted)
        return self._point(
            solve_huber(solver, self.settings.epsilon * scale, alpha, start, slack), scale
        )

    def _point(self, fit: HuberFit, scale: float) -> HuberPoint:
        return HuberPoint(
            self.solver.on(fit.solution.problem),
            fit.solution,
            scale,
            fitted=fit.fitted,
            threshold=self.settings.epsilon * scale,
            robust_scale=self.robust_scale,
            evidence=self.evidence,
        )
