"""The mean-shift model (She and Owen, 2011): columns and outliers under one extended BIC."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from .._alpha.folds import by_subtraction
from .._refit.stepwise import best_subset, strongest
from .._solver.pivoting import DEPENDENT
from .._solver.plan import subtracts_gram
from .._solver.solver import Solver
from .._types import Floats, Indices, Mask
from .huber import error_sizes
from .leverage import leverages
from .targets import Targets

#: The studentised residual beyond which a row is an outlier.
CUTOFF = 3.5
#: Relative to y. Stepwise selection drops nearly dependent columns, and so may not come closer.
LEAST_MISFIT = math.sqrt(DEPENDENT)
#: A row is no outlier if the others predict it to within this share of its error. It is one if they
#: cannot predict it at all, and are within this share of its distance from the median.
NEGLIGIBLE = 0.01
_MAX_ROUNDS, _EXCHANGES = 8, 3


class Screening(NamedTuple):
    score: float
    outliers: Mask  # For each real equation.
    w: Floats
    errors: Floats  # Their sizes.
    noise: float = 0.0
    is_exact: bool = False
    unchecked: Mask | bool = False  # The rows of leverage 1, which it would fit whatever their y.


def without_rows(solver: Solver, left_out: Mask, centre: Floats) -> Solver:
    """Their targets are replaced, since a huge one would cost digits even at weight zero."""
    problem, rows = solver.problem, solver.problem.rows
    if not left_out.any():
        return solver
    y, weights = np.where(left_out, centre, problem.y), ~left_out * rows.root_weight**2
    if not subtracts_gram(solver):
        return solver.on(problem.posed_anew(y, weights))
    tamed = problem.posed_anew(y)
    (moments,) = rows.moments(y - tamed.target_mean, 1 - left_out, 1)
    kept = solver.on(by_subtraction(tamed, weights, moments))
    kept.columns.complete()
    return kept


class MeanShift:
    def __init__(self, solver: Solver, targets: Targets) -> None:
        self._solver, self._targets = solver, targets
        self._least_held_out_errors = np.full(len(solver.problem.y), np.inf)
        self._seen: dict[bytes, tuple[Screening, Mask]] = {}

    def improve(self, w: Floats, outliers: Mask) -> Screening:
        """Choose columns on the rows kept, and rows by their studentised residuals, in turn."""
        targets = self._targets
        best = Screening(math.inf, outliers, w, targets.distances)
        for _ in range(_MAX_ROUNDS):
            key = np.packbits(outliers).tobytes() + np.packbits(w != 0).tobytes()
            is_kept = targets.is_telling & ~outliers
            if not is_kept.any() or 2 * targets.count(outliers) >= targets.n_rows:
                break
            if key not in self._seen:
                self._seen[key] = self._fit(w, outliers)
            found, next_outliers = self._seen[key]
            if (implausible := self._implausible_effects(found)).any():
                w, outliers = found.w, outliers | implausible
                continue
            if not found.score < best.score - 1e-6:
                break
            best, w, outliers = found, found.w, next_outliers
        return best

    def unpredictable(self, best: Screening) -> Mask:
        """Its outliers, but for those that another fit so far would predict if they were held out.

        Under a blur without noise, leaving out a whole spike lets the other rows fit more closely,
        which the score rewards without limit. But nothing predicts a gross error.
        """
        allowed = NEGLIGIBLE * np.minimum(best.errors, self._targets.distances)
        return best.outliers & (self._least_held_out_errors >= allowed)

    def _implausible_effects(self, fit: Screening) -> Mask:
        """The rows of leverage 1 whose targets are far beyond those of all other rows kept.

        A rare column fits such a row whatever its target, and the criterion ignores the size.
        """
        targets = self._targets
        is_checked = targets.is_telling & ~fit.outliers & ~fit.unchecked
        largest = targets.distances[is_checked].max(initial=targets.median_distance)
        return fit.unchecked & (NEGLIGIBLE * targets.distances > largest)

    def _fit(self, start: Floats, outliers: Mask) -> tuple[Screening, Mask]:
        """The best columns near a start for the other rows, and the outliers that they imply."""
        problem, rows, targets = self._solver.problem, self._solver.problem.rows, self._targets
        solver = without_rows(self._solver, outliers, targets.centre)
        kept, n_rows, n_outliers = solver.problem, targets.n_rows, targets.count(outliers)
        n_kept = n_rows - n_outliers
        floor = max(kept.tolerance.at(start), LEAST_MISFIT * kept.target_norm) ** 2 + 1e-300

        def extended_bic(squares: Floats, sizes: Indices, n_groups: Indices) -> Floats:
            price = self._price(sizes, n_groups, n_outliers)
            return n_rows * np.log(np.maximum(squares, floor)) + price

        start = strongest(kept, start, int(0.7 * n_kept))
        w = best_subset(kept, start, extended_bic, n_kept, _EXCHANGES, solver.columns).w
        errors = error_sizes(rows, problem.y - kept.rows.unweighted_dot(w) - kept.target_mean)
        (support,), is_kept = w.nonzero(), targets.is_telling & ~outliers
        squares = float(targets.weights[is_kept] @ errors[is_kept] ** 2)
        is_exact = squares <= floor
        # Exact fits differ only in their price, whatever rounding leaves of their squares.
        scored = 1e-300 if is_exact else squares * targets.spread_correction(outliers)
        price = self._price(len(support), problem.penalty.count(w), n_outliers)
        score = n_rows * math.log(scored) + float(price)

        left_over = max(1 - (len(support) + rows.n_intercepts) / n_kept, 1 / n_rows)
        noise = math.sqrt(max(squares, floor) / targets.weights[is_kept].sum() / left_over)
        alone, with_ties = leverages(kept, support, targets.ties, n_kept)
        held_out = np.maximum(errors, noise) / np.maximum(1 - with_ties, 1e-12)
        held_out[outliers] = np.inf
        self._least_held_out_errors = np.fmin(self._least_held_out_errors, held_out)
        unchecked = ~outliers & (with_ties > 1 - 1e-6) & targets.could_be_outliers
        variances = np.where(outliers, 1 + alone, np.maximum(1 - alone, 1e-6))
        found = Screening(score, outliers, w, errors, noise, is_exact, unchecked)
        return found, targets.beyond(errors, CUTOFF * noise * np.sqrt(variances))

    def _price(self, size: Indices | int, n_groups: Indices | int, n_outliers: float) -> Floats:
        """It rises as the rows are used up, since fewer are left to measure the noise.

        The data is as likely to be clean as not, and every other count of outliers is as likely as
        the next. So a feature may explain a single row where no other row is in doubt.

        An outlier has Akaike's price of 2, since more rows add nothing to its evidence. At a
        column's price, a fixed share of outliers would go unseen as the rows grow in number.
        """
        n_rows, n_terms = self._targets.n_rows, np.add(size, n_outliers + 1)
        choices = _log_binomial(self._solver.problem.penalty.n_groups, n_groups)
        if n_outliers:
            choices += _log_binomial(n_rows, n_outliers) + math.log(n_rows / 2)
        few_rows = -np.log(np.maximum(1 - n_terms / n_rows, 1e-9)) * n_rows / n_terms
        return few_rows * ((size + 1) * math.log(n_rows) + 2 * n_outliers + 2 * choices)


def _log_binomial(n: float, k: Indices | float) -> Floats:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
