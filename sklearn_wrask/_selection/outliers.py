"""The size of the noise where up to half of the errors may be gross, and the rows with those."""

import math

import numpy as np

from .._rows.base import Rows
from .._solver.huber import error_sizes
from .._solver.problem import Problem, Solution
from .._types import Floats, Mask
from .samples import Samples

#: In standard deviations. Normal noise gives a larger error once in 370 rows.
GROSS = 3.0
#: The median size of normal noise of unit variance: real, and complex.
MEDIAN_SIZE = 0.6745, math.sqrt(math.log(2))
# In units of a column's norm. One row gives at most 1, and two of one sign that own it give √2.
_AGREEING = 1.2
# Of the median size. Normal noise has one such value in 2,000, so a tenth of the rows is no chance.
_NEAR_TIE, _TIED_BY_CHANCE = 1e-3, 0.1
_MAX_ROUNDS = 20


class RobustScale:
    """Measures the errors of fits to one problem.

    Rows whose y is its median, or nearly, do not count. Where those are most rows, as with rare
    events, any nearly constant fit would otherwise seem to have no noise.
    """

    def __init__(self, problem: Problem) -> None:
        rows, self.problem = problem.rows, problem
        self.median, weights = np.zeros(len(problem.y)), rows.root_weight**2
        for first in range(rows.n_intercepts):
            component = slice(first, None, rows.n_components)
            self.median[component] = _median(problem.y[component], _if_uneven(weights[component]))
        sizes = error_sizes(rows, problem.y - self.median)
        counts = (weights > 0) & (sizes > 0)
        self.tied_share = float(1 - weights[counts].sum() / weights.sum())
        counts = _without_near_ties(counts, sizes, weights)
        self._counted = slice(None) if counts.all() else counts
        self._weights = _if_uneven(weights[counts])

    def of(self, errors: Floats) -> float:
        rows = self.problem.rows
        sizes = error_sizes(rows, errors)[self._counted]
        return robust_scale(sizes, self._weights, rows.form.complex_y)


def _without_near_ties(counts: Mask, sizes: Floats, weights: Floats) -> Mask:
    """The tails of a blurred spike fall through many powers of ten, and have no scale."""
    for _ in range(_MAX_ROUNDS if counts.any() else 0):
        typical = _median(sizes[counts], _if_uneven(weights[counts]))
        is_negligible = counts & (sizes < _NEAR_TIE * typical)
        if weights[is_negligible].sum() <= _TIED_BY_CHANCE * weights[counts].sum():
            break
        counts = counts & ~is_negligible
    return counts


def robust_scale(sizes: Floats, weights: Floats | None, is_complex: bool = False) -> float:
    """From the median size, taken again without the gross errors, which push it up."""
    if not len(sizes):
        return 0.0
    unit = MEDIAN_SIZE[is_complex]
    if weights is not None:
        is_kept = sizes <= GROSS * _median(sizes, weights) / unit
        return _median(sizes[is_kept], weights[is_kept]) / unit
    lower_half = _lower_half(sizes, len(sizes))  # It holds both medians.
    n_kept = int(np.count_nonzero(sizes <= GROSS * _middle(lower_half, len(sizes)) / unit))
    return _middle(_lower_half(lower_half, n_kept), n_kept) / unit


def _if_uneven(weights: Floats) -> Floats | None:
    return weights if len(weights) and np.ptp(weights) else None


def _median(values: Floats, weights: Floats | None) -> float:
    """Of two values that share the middle, the mean, however the weights were rounded."""
    if weights is None:  # This needs no sort.
        return _middle(_lower_half(values, len(values)), len(values))
    order = values.argsort()
    totals = weights[order].cumsum()
    ends = totals.searchsorted(totals[-1] * (0.5 + np.array([-1e-9, 1e-9])))
    return float(values[order[ends]].mean())


def _lower_half(values: Floats, count: int) -> Floats:
    """Of the `count` smallest values. It ends with their middle one, or the upper of two."""
    return np.partition(values, count // 2)[: count // 2 + 1]


def _middle(lower_half: Floats, count: int) -> float:
    return float(lower_half[-1] if count % 2 else (lower_half[:-1].max() + lower_half[-1]) / 2)


def signs_of(rows: Rows, errors: Floats, is_outlier: Mask) -> Floats:
    return is_outlier * errors / np.maximum(error_sizes(rows, errors), 1e-300)


def agreed_columns(problem: Problem, samples: Samples, signs: Floats) -> Mask:
    """Those with which these signs correlate more than the sign of any one row could."""
    rows, by_set = problem.rows, np.zeros(len(signs))
    by_set[samples.rows] = signs[samples.rows] * np.sqrt(samples.weights)
    correlation = problem.penalty.signed_correlation(rows.tdot(rows.from_data_dual(by_set)))
    return correlation * problem.inverse_column_norms > _AGREEING


def hidden_columns(problem: Problem, trimmed: Problem) -> Mask:
    """Those that lie mostly in the rows that were left out."""
    return trimmed.column_norms < 0.5 * problem.column_norms


def off_an_exact_fit(problem: Problem, exact: Solution) -> Mask:
    """The rows that were left out, and are off by more than all rows together may be."""
    rows = exact.problem.rows
    allowed = exact.problem.tolerance.at(exact.state.w) * math.sqrt(
        rows.n_present / rows.total_weight
    )
    return (error_sizes(rows, problem.y - exact.fitted) > allowed) & (rows.root_weight == 0)


def outliers(problem: Problem, model: Solution, threshold: float) -> Mask:
    """One for each of the user's rows."""
    rows = problem.rows
    if not threshold:
        return off_an_exact_fit(problem, model)[:: rows.n_components]
    return error_sizes(rows, problem.y - model.fitted)[:: rows.n_components] > threshold
