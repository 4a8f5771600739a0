"""Which rows are outliers: the mean-shift model (She and Owen, 2011) under one extended BIC.

A convex fit pays for columns and for outliers by their size, and so can mistake the one for the
other. So its path only gives starts. From each, columns and outliers are chosen in turn, and are
paid for by their number.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from .._alpha.folds import by_subtraction
from .._alpha.path import MAX_POINTS
from .._alpha.samples import Samples
from .._refit.stepwise import best_subset, strongest
from .._rows.columns import COPY_BYTES
from .._solver.plan import PATH_POINTS, expect_solves, subtracts_gram
from .._solver.problem import Problem, norm
from .._solver.solver import Solver
from .._solver.systems import Factor
from .._types import Floats, Indices, Mask
from .huber import HuberFit, error_sizes, solve_huber, winsorised
from .scale import MEDIAN_SIZE, median

# The studentised residual beyond which a row is an outlier.
_CUTOFF = 3.5
# On the path, a column of unit length costs this many times as much as an outlier of that size.
_COLUMN_PRICES = 1.2, 0.4
# Relative to y. Least squares on a Gram matrix may not come closer.
_LEAST_MISFIT = 1e-8
# In standard deviations: a start leaves out the rows beyond this, and the path ends at it.
_FAR_OUT = 2.0
# Without noise, it ends at this share of y's spread.
_FAINT = 1e-5
# A row is no outlier if the others predict it to within this share of its error. It is one if they
# cannot predict it at all, and are within this share of its distance from the median.
_NEGLIGIBLE = 0.01
_MAX_ROUNDS, _EXCHANGES = 8, 3


class Screening(NamedTuple):
    score: float
    outliers: Mask  # For each real equation.
    w: Floats
    fitted: Floats
    noise: float
    unchecked: Mask | bool = False  # The rows of leverage 1, which it would fit whatever their y.


def find_outliers(solver: Solver, samples: Samples) -> Screening:
    """If a start from y alone and the end of a path agree, no other start is tried."""
    model, (n_rows, n_columns) = MeanShift(solver, samples), solver.problem.rows.shape
    starts = list(_convex_path(solver, model, _COLUMN_PRICES[0]))
    spread = model.median_distance / MEDIAN_SIZE[solver.problem.rows.form.complex_y]
    far_out = model.beyond(model.distances, _FAR_OUT * spread)
    found = [model.improve(np.zeros(n_columns), far_out)]
    found += [model.improve(*start) for start in starts[-1:]]
    if not model.agree(found[0], found[-1]):
        starts = [*starts[:-1], *_convex_path(solver, model, _COLUMN_PRICES[1])]
        found += [model.improve(*start) for start in starts]
    best = min(found, key=lambda each: each.score)
    if best.outliers.any():  # They may hide a column. One round shows whether they do.
        found.append(model.improve(best.w, np.zeros(n_rows, dtype=bool), to_beat=best))
    if np.any(best.unchecked):  # A column may have been spent on an outlier.
        found.append(model.improve(best.w, best.outliers | best.unchecked))
    best = min(found, key=lambda each: each.score)
    if best.outliers.any():
        best = model.without_predictable_outliers(best)
    return best if best.w.any() else model.constant_if_tied(best)


def without_rows(solver: Solver, left_out: Mask, fitted: Floats) -> Solver:
    """Their targets are replaced, since a huge one would cost digits even at weight zero."""
    problem, rows = solver.problem, solver.problem.rows
    if not left_out.any():
        return solver
    y, weights = np.where(left_out, fitted, problem.y), ~left_out * rows.root_weight**2
    if not subtracts_gram(solver):
        return solver.on(problem.posed_anew(y, weights))
    tamed = problem.posed_anew(y)
    (moments,) = rows.moments(y - tamed.target_mean, 1 - left_out, 1)
    kept = solver.on(by_subtraction(tamed, weights, moments))
    kept.columns.complete()
    return kept


class MeanShift:
    def __init__(self, solver: Solver, samples: Samples) -> None:
        self._solver, self._problem, problem = solver, solver.problem, solver.problem
        expect_solves(solver, PATH_POINTS)
        rows, width = problem.rows, problem.rows.n_components
        self.weights = rows.root_weight**2
        self.centre = np.zeros(len(problem.y))
        for first in range(rows.n_intercepts):
            part = slice(first, None, width)
            self.centre[part] = median(problem.y[part], self.weights[part])
        self.distances = error_sizes(rows, problem.y - self.centre)
        #: The rows that say something about the noise. Where most of y is one value, as with rare
        #: events, a nearly constant fit would otherwise seem to have none.
        self.is_telling = (self.weights > 0) & (self.distances > 0)
        distances, weights = self.distances[self.is_telling], self.weights[self.is_telling]
        self.median_distance = median(distances, weights) if len(distances) else 0.0
        self._votes = np.zeros(len(samples.y))
        self._votes[samples.rows] = samples.votes * samples.effective_count / width
        self._votes = self._votes.repeat(width)
        self.n_rows = samples.effective_count
        self._repeated_weights = samples.by_row(samples.weights, absent=0).repeat(width)
        self._least_gross = _least_gross_errors(samples).repeat(width)
        self._seen: dict[bytes, tuple[Screening, Mask]] = {}

    def count(self, rows: Mask) -> float:
        """Repeats count once."""
        return float(self._votes[rows].sum())

    def errors(self, fit: Screening) -> Floats:
        return error_sizes(self._problem.rows, self._problem.y - fit.fitted)

    def improve(self, w: Floats, outliers: Mask, to_beat: Screening | None = None) -> Screening:
        """Choose columns on the rows kept, and rows by their studentised residuals, in turn."""
        fitted = self.centre
        best = to_beat or Screening(math.inf, outliers, w, fitted, 0.0)
        for _ in range(_MAX_ROUNDS):
            key = np.packbits(outliers).tobytes() + np.packbits(w != 0).tobytes()
            is_kept = self.is_telling & ~outliers
            if not is_kept.any() or 2 * self.count(outliers) >= self.n_rows:
                break
            if key not in self._seen:
                self._seen[key] = self._fit(w, outliers, fitted)
            found, next_outliers = self._seen[key]
            if (implausible := self._implausible_effects(found)).any():
                w, outliers = found.w, outliers | implausible
                continue
            if not found.score < best.score - 1e-6:
                break
            best, w, fitted, outliers = found, found.w, found.fitted, next_outliers
        return best

    def _implausible_effects(self, fit: Screening) -> Mask:
        """The rows of leverage 1 whose targets are far beyond those of all other rows kept.

        A rare column fits such a row whatever its target, and the criterion ignores the size.
        """
        is_checked = (self.weights > 0) & ~fit.outliers & ~fit.unchecked
        largest = self.distances[is_checked].max(initial=0.0)
        return fit.unchecked & (_NEGLIGIBLE * self.distances > largest)

    def agree(self, one: Screening, other: Screening) -> bool:
        """Whether each leaves out the rows that the other finds far off."""
        if math.inf in (one.score, other.score):
            return False
        for fit, rival in (one, other), (other, one):
            is_far_off = self.errors(fit) > 2 * _CUTOFF * fit.noise
            if (is_far_off & fit.outliers & ~rival.outliers).any():
                return False
        return True

    def without_predictable_outliers(self, best: Screening) -> Screening:
        """Give back the rows that another fit so far explains, and would predict if held out.

        Under a blur without noise, leaving out a whole spike lets the other rows fit more closely,
        which the score rewards without limit. But nothing predicts a gross error.
        """
        allowed = _NEGLIGIBLE * np.minimum(self.errors(best), self.distances)
        outliers = best.outliers
        for rival, _ in sorted(self._seen.values(), key=lambda seen: seen[0].score):
            is_explained = np.maximum(self.errors(rival), rival.noise) < allowed
            disputed = outliers & ~rival.outliers & is_explained
            if not disputed.any():
                continue
            # The worst row goes with its copies, which would vouch for it.
            held_out = self.distances == self.distances[(allowed * disputed).argmax()]
            left_out = rival.outliers | held_out
            if (self.is_telling & ~left_out).any():
                tested, _ = self._fit(rival.w, left_out, rival.fitted)
                if (self.errors(tested) < allowed)[held_out & disputed].all():
                    outliers = outliers & ~disputed
        return best._replace(outliers=outliers)

    def constant_if_tied(self, best: Screening) -> Screening:
        """If most of y is one value and no column explains the rest, the rest are outliers."""
        outliers = self.beyond(self.distances, 0.0)
        is_rare = 2 * self.count(outliers) < self.n_rows
        if is_rare and np.array_equal(outliers, self.is_telling):
            return Screening(-math.inf, outliers, best.w, self.centre, 0.0)
        return best

    def _fit(self, start: Floats, outliers: Mask, fitted: Floats) -> tuple[Screening, Mask]:
        problem, rows = self._problem, self._problem.rows
        solver = without_rows(self._solver, outliers, fitted)
        kept = solver.problem
        n_rows, n_outliers = self.n_rows, self.count(outliers)
        floor = max(kept.tolerance.at(start), _LEAST_MISFIT * kept.target_norm) ** 2 + 1e-300

        def extended_bic(squares: Floats, sizes: Indices, n_groups: Indices) -> Floats:
            price = self.price(sizes, n_groups, n_outliers)
            return n_rows * np.log(np.maximum(squares, floor)) + price

        start = strongest(kept, start, int(0.7 * (n_rows - n_outliers)))
        w = best_subset(
            kept, start, extended_bic, n_rows - n_outliers, _EXCHANGES, solver.columns
        ).w
        fitted, size = kept.rows.unweighted_dot(w) + kept.target_mean, int(np.count_nonzero(w))
        sizes, is_kept = error_sizes(rows, problem.y - fitted), self.is_telling & ~outliers
        squares = float(self.weights[is_kept] @ sizes[is_kept] ** 2)
        # Exact fits differ only in their price, whatever rounding leaves of their squares.
        scored = squares * self._spread_correction(outliers) if squares > floor else 1e-300
        price = self.price(size, problem.penalty.count(w), n_outliers)
        score = n_rows * math.log(scored) + float(price)
        left_over = max(1 - (size + rows.n_intercepts) / (n_rows - n_outliers), 1 / n_rows)
        noise = math.sqrt(max(squares, floor) / self.weights[is_kept].sum() / left_over)
        leverages = _leverages(kept, w, n_rows - n_outliers)
        spreads = np.where(outliers, 1 + leverages, np.maximum(1 - leverages, 1e-6))
        shares = self._repeated_weights * (n_rows - n_outliers) / kept.rows.total_weight
        unchecked = ~outliers & (shares * leverages > 1 - 1e-6) & self.beyond(self.distances, 0.0)
        found = Screening(score, outliers, w, fitted, noise, unchecked)
        return found, self.beyond(sizes, _CUTOFF * noise * np.sqrt(spreads))

    def _spread_correction(self, outliers: Mask) -> float:
        """The factor that raises y's sum of squares on the rows kept to what its median implies.

        Without it, where most of y is one value, it would pay to leave out all the others.
        """
        usual = self.weights[self.is_telling].sum() * self.median_distance**2
        return max(float(usual / (self.weights[~outliers] @ self.distances[~outliers] ** 2)), 1.0)

    def beyond(self, sizes: Floats, limits: Floats | float) -> Mask:
        return (sizes > np.maximum(limits, self._least_gross)) & (self.weights > 0)

    def price(self, size: Indices | int, n_groups: Indices | int, n_outliers: float) -> Floats:
        """It rises as the rows are used up, since fewer are left to measure the noise.

        The data is as likely to be clean as not, and every other count of outliers is as likely as
        the next. So a feature may explain a single row where no other row is in doubt.
        """
        n_rows, n_terms = self.n_rows, np.add(size, n_outliers + 1)
        choices = _log_binomial(self._problem.penalty.n_groups, n_groups)
        if n_outliers:
            choices += _log_binomial(n_rows, n_outliers) + math.log(n_rows / 2)
        few_rows = -np.log(np.maximum(1 - n_terms / n_rows, 1e-9)) * n_rows / n_terms
        return few_rows * (n_terms * math.log(n_rows) + 2 * choices)


def _log_binomial(n: float, k: Indices | float) -> Floats:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _least_gross_errors(samples: Samples) -> Floats:
    """On a coarse scale, such as 0 and 1, an error of up to two steps is noise."""
    y = samples.y[samples.rows]  # It rises.
    shared = np.unique(y[1:][y[1:] == y[:-1]])
    step = np.diff(shared).min() if len(shared) > 1 else 0.0
    return np.where(np.isin(samples.y, shared), 2 * step, 0.0) if step else np.zeros(len(samples.y))


def _leverages(kept: Problem, w: Floats, n_rows: float) -> Floats:
    """For a row that was left out, the variance of its prediction over that of the noise.

    Where the support's entries cannot be copied, every row is taken to have the mean leverage.
    """
    rows, (support,) = kept.rows, w.nonzero()
    typical = (len(support) + rows.n_intercepts) / n_rows
    size = rows.shape[0] * len(support)
    if not 0 < size <= COPY_BYTES // 8 or not rows.most_rows or rows.is_out_of_core:
        return np.full(rows.shape[0], typical)
    entries = rows.entries(np.arange(rows.shape[0]), support)
    weighted = rows.weigh(entries.T)
    halves = Factor.of(weighted @ weighted.T, 0.0, np.arange(len(support))).half_solve_rows(entries)
    mean_weight = rows.total_weight / n_rows
    return mean_weight * np.einsum("ij,ij->i", halves, halves) + rows.centred / n_rows


def _convex_path(solver: Solver, model: MeanShift, price: float) -> Iterator[tuple[Floats, Mask]]:
    """Yield w and the outliers, as the threshold and the penalty halve down to the noise."""
    problem, rows = solver.problem, solver.problem.rows
    if not (typical := model.median_distance):
        return
    threshold = float(model.distances[model.is_telling].max())
    # With factors in proportion to the columns' lengths, the penalty is that on unit columns.
    lengths = problem.penalty.sizes(problem.column_norms) / problem.penalty.sizes(
        np.ones(rows.shape[1])
    )
    lengths *= math.sqrt(rows.total_weight / model.n_rows)
    factors = np.where(lengths > 0, lengths * ~problem.penalty.is_free, np.inf)
    lam = (
        10
        * norm(rows.weigh(problem.y - model.centre))
        / factors[factors > 0].min(initial=np.inf) ** 2
    )
    if not lam:
        return
    solver = solver.with_penalty(problem.penalty.with_factors(factors).with_lam(lam))
    fit = HuberFit(winsorised(solver.problem, model.centre, threshold).origin(), model.centre)
    for _ in range(MAX_POINTS):
        threshold /= 2
        fit = solve_huber(solver, threshold, price * threshold / lam, fit, slack=0.1)
        sizes = error_sizes(rows, problem.y - fit.fitted)
        noise = median(sizes, model.weights) / MEDIAN_SIZE[rows.form.complex_y]
        yield fit.solution.state.w, model.beyond(sizes, max(threshold, 2.5 * noise))
        n_terms = fit.solution.size + model.count(sizes > threshold)
        is_crowded = n_terms > 0.7 * model.n_rows and threshold < typical
        if is_crowded or threshold < max(_FAR_OUT * noise, _FAINT * typical):
            return
