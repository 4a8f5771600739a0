"""The path under Huber's loss, whose threshold falls with alpha and with the noise.

Huber's loss is the Lasso with one more column for each row (She and Owen, 2011). The norm of those
columns, the row norm, is alpha·lam/threshold. If it is far above that of the columns of X, a
row is cheaper to call an outlier than to fit. So the threshold is epsilon times the scale of the
last point's errors, but high enough to bound the row norm. Every point is a convex problem.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._penalty import Penalty
from .._solver.huber import HuberFit, error_sizes, solve_huber, winsorised
from .._solver.problem import Problem
from .._types import Floats, Mask
from .huber_point import HuberPoint
from .outliers import GROSS, RobustScale, agreed_columns, hidden_columns, off_an_exact_fit, signs_of
from .path import RATIO, Path, Point
from .samples import Samples
from .settings import Settings
from .trimming import on_rows, search_by_trimming, searched

# The bound, in norms of a typical column. Such a column then wins against three outliers.
_ROW_NORM = 1.5
# But at most this many columns for each row may be longer than the bound.
_LONG_COLUMNS_PER_ROW = 0.5
#: A column whose factor is multiplied by this needs a tenth as many rows to win.
FAVOURED = 0.1
# No criterion takes an alpha at which the bound would need so many times the usual threshold.
_HIGHEST = 3.0
# A fit that leaves this share of the degrees of freedom has rows to spare.
_NEARLY_ALL = 0.99
# A path from an earlier choice begins this many points above it. From an exact fit, it begins at
# this share of the scale of y.
_POINTS_ABOVE, _NEARLY_EXACT = 3, 1e-2
_MAX_ROUNDS = 20
# A smaller change in the scale is less than its standard error on a few hundred rows.
_SETTLED = 0.05


def usual_row_norm(problem: Problem, samples: Samples) -> float:
    penalty = problem.penalty.with_lam(1.0)
    norms = penalty.sizes(problem.column_norms) / math.sqrt(problem.rows.form.width)
    thresholds = penalty.radii
    counts = (norms > 0) & (thresholds > 0)
    if not counts.any():
        return math.inf
    norms = np.sort(norms[counts] / thresholds[counts])
    # Longer columns fit an outlier more cheaply than its row does, if there are enough of them.
    share_of_longer = min(_LONG_COLUMNS_PER_ROW * samples.effective_count / len(norms), 0.5)
    # Two calls of np.quantile would be a twentieth of a small exact fit.
    median, long = np.interp([0.5, 1 - share_of_longer], np.linspace(0, 1, len(norms)), norms)
    return float(max(_ROW_NORM * median, long)) * math.sqrt(samples.weights.mean())


@dataclass(frozen=True, kw_only=True)
class HuberPath(Path):
    settings: Settings
    robust_scale: RobustScale
    #: The most that alpha·lam/threshold may be.
    row_norm: float
    largest_scale: float = math.inf
    #: An earlier choice, near which this path begins.
    earlier: Point | None = None

    @property
    def matching_slack(self) -> float:
        return self.slack

    def origin(self) -> HuberPoint:
        return self._origin

    @cached_property
    def _origin(self) -> HuberPoint:
        """The median of y, with the lam that suits the errors there."""
        problem, median = self.solver.problem, self.robust_scale.median
        scale = self.settings.noise_level or self.robust_scale.of(problem.y - median)
        tamed = winsorised(problem, median, self.settings.epsilon * scale)
        point = self._point(HuberFit(self.settings.with_suited_lam(tamed).origin(), median), scale)
        return self._with_lam_for_rare_effects(point) if self.lam_is_free else point

    def _with_lam_for_rare_effects(self, origin: HuberPoint) -> HuberPoint:
        """Clipped errors say nothing of the coefficients of columns that lie in the gross rows."""
        problem, tamed = self.solver.problem, origin.solution.problem
        is_rare = self.rare_columns(origin.errors, origin.sizes > GROSS * origin.scale)
        if not is_rare.any():
            return origin
        _, squares, correlation = problem.statistics
        penalty = problem.penalty.suited_to(is_rare * correlation, squares)
        if penalty.lam <= tamed.penalty.lam:
            return origin
        return self._point(
            HuberFit(tamed.with_penalty(penalty).origin(), origin.fitted), origin.scale
        )

    def rare_columns(self, errors: Floats, is_outlier: Mask) -> Mask:
        """Those that lie mostly in these rows, whose errors agree on them."""
        problem, rows = self.solver.problem, self.solver.problem.rows
        if not is_outlier.any():
            return np.zeros(rows.shape[1], dtype=bool)
        agreed = agreed_columns(problem, self.evidence.samples, signs_of(rows, errors, is_outlier))
        other_weights = ~is_outlier * rows.root_weight**2
        if agreed.any() and other_weights.any():
            agreed &= hidden_columns(problem, problem.reweighted(other_weights))
        return agreed

    def first(self) -> Point:
        """From the top, a high threshold would let the outliers flood the fit with columns."""
        if (start := self.earlier) is None:
            return super().first()
        if isinstance(start, HuberPoint):
            return self.next(start.solution.alpha / RATIO**_POINTS_ABOVE, start)
        scale, exact = _NEARLY_EXACT * self.origin().scale, start.solution
        strength = self.row_norm * self.settings.epsilon * scale
        start = self._point(HuberFit(exact, exact.fitted), scale)
        return self.next(strength / (exact.problem.penalty.lam or 1.0), start)

    def step(self, last: Point, ratio: float) -> Point:
        """Each point takes passes over X, so skip those at which there is nothing to choose.

        They shrink far more than the noise needs, or have every column in, with rows to spare.
        """
        assert isinstance(last, HuberPoint)
        alpha, lam = ratio * last.solution.alpha, last.solution.problem.penalty.lam
        if ratio > 1 or not lam or self.settings.noise_level:
            return self.next(alpha, last)
        usual = self.row_norm * self.settings.epsilon * last.estimated_scale / lam
        alpha = min(alpha, max(_HIGHEST * usual, 0.01 * alpha))
        is_full = last.solution.size == len(last.solution.state.w)
        if is_full and alpha < usual and last.left_over > _NEARLY_ALL:
            alpha *= ratio**8
        return self.next(alpha, last)

    def solve(self, penalty: Penalty, alpha: float, last: Point, slack: float = 0.0) -> HuberPoint:
        assert isinstance(last, HuberPoint)
        least = alpha * penalty.lam / self.row_norm / self.settings.epsilon
        # Below its tolerance, an error cannot be told from zero.
        resolved = last.solution.tolerance / math.sqrt(self.solver.problem.rows.total_weight)
        scale = self.settings.noise_level or max(self._scale_at(last), least, resolved)
        return self._solved(penalty, alpha, scale, last, slack)

    def at_given(self, alpha: float, start: Point) -> Point:
        """The scale and a free lam come from the solution itself, so solve until they stay."""
        point = start if isinstance(start, HuberPoint) else self.origin()
        for index in range(_MAX_ROUNDS):
            before, penalty = point, point.solution.problem.penalty
            lam_before = penalty.lam
            if self.lam_is_free and point.solution.size:
                penalty = self.without_outliers(point).solution.problem.penalty
            point = self.with_share(0.1).solve(penalty, alpha, before, self.slack)
            scale_stays = math.isclose(point.scale, before.scale, rel_tol=_SETTLED)
            lam_stays = math.isclose(penalty.lam, lam_before, rel_tol=_SETTLED)
            if index and scale_stays and lam_stays:
                break
        return point

    def completed(self, point: Point) -> Point:
        """Lower the threshold to that of the noise, unless that turns fitted rows into outliers."""
        if not isinstance(point, HuberPoint):
            return point
        penalty, alpha = point.solution.problem.penalty, point.solution.alpha
        scale = self.settings.noise_level or self._scale_at(point)
        if 0 < scale < (1 - _SETTLED) * point.scale and self.solver.options.finish:
            lower = self._solved(penalty, alpha, scale, point, 0.0)
            if not (lower.sizes[~point.gross] > 2 * GROSS * scale).any():
                return lower
        return self._solved(penalty, alpha, point.scale, point, 0.0)

    def adopted(self, plain: Point) -> Point:
        """A fit under squared errors is one under Huber's loss that has no outliers."""
        if not plain.solution.alpha and plain.solution.fits:
            return replace(plain, scale=0.0)
        fitted, problem = plain.solution.fitted, self.solver.problem
        largest = error_sizes(problem.rows, problem.y - fitted)[problem.rows.root_weight > 0].max()
        scale = 1.001 * largest / self.settings.epsilon
        return self._point(HuberFit(plain.solution, fitted), scale)

    def search(self, near: Point) -> Point:
        if not isinstance(near, HuberPoint):  # It is a fit of some rows already.
            return searched(replace(near, solver=self.solver.on(near.solution.problem)))
        if not near.solution.size:
            found = searched(Point(self.solver, self.solver.problem.origin(), 0.0))
            # On tall X the search gives no first fit to trim by, and the path soon does.
            is_tall = found.solution.status == "inconsistent"
            if found.solution.fits or is_tall or self.earlier:
                return found
        if self.earlier:  # Rows within the threshold stay, or the earlier fit would come back.
            return searched(self.without_outliers(near))
        return search_by_trimming(self.solver, self.settings, near)

    def is_exact(self, found: Point) -> bool:
        """Not if it is only the value that most of y has, or hides columns that the path fits."""
        problem, solution = self.solver.problem, found.solution
        if not (solution.problem.target_norm and super().is_exact(found)):
            return False
        if not (is_hidden := hidden_columns(problem, solution.problem)).any():
            return True
        errors, is_outlier = problem.y - solution.fitted, off_an_exact_fit(problem, solution)
        norms = self.row_norms_that_admit(errors, is_outlier)[is_hidden]
        return not (norms[norms < math.inf] > 1.2 * self.row_norm).any()

    def row_norms_that_admit(self, errors: Floats, is_outlier: Mask) -> Floats:
        """For each column that outliers agree on, that below which it enters. Others have inf."""
        problem, rows = self.solver.problem, self.solver.problem.rows
        signs = signs_of(rows, errors, is_outlier)
        thresholds = problem.penalty.with_lam(1.0).radii
        agreed = agreed_columns(problem, self.evidence.samples, signs) & (thresholds > 0)
        correlations = problem.penalty.sizes(rows.tdot(rows.weigh(signs)))
        return np.divide(correlations, thresholds, out=np.full(len(agreed), np.inf), where=agreed)

    def without_outliers(self, point: Point) -> Point:
        if not isinstance(point, HuberPoint):
            return point
        return on_rows(self.solver, self.settings, ~point.gross, point.fitted, point)

    def _scale_at(self, point: HuberPoint) -> float:
        return min(point.estimated_scale, self.largest_scale)

    def _solved(
        self, penalty: Penalty, alpha: float, scale: float, last: HuberPoint, slack: float
    ) -> HuberPoint:
        solver, start = self.solver.with_penalty(penalty), HuberFit(last.solution, last.fitted)
        fit = solve_huber(solver, self.settings.epsilon * scale, alpha, start, slack)
        return self._point(fit, scale)

    def _point(self, fit: HuberFit, scale: float) -> HuberPoint:
        return HuberPoint(
            self.solver.on(fit.solution.problem),
            fit.solution,
            scale=scale,
            threshold=self.settings.epsilon * scale,
            fitted=fit.fitted,
            robust_scale=self.robust_scale,
            samples=self.evidence.samples,
        )
