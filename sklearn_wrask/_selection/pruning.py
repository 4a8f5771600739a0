"""Backward elimination of the columns that are not worth their price in the extended BIC."""

import math
from typing import NamedTuple

import numpy as np

from .._solver.problem import Problem, norm
from .._solver.systems import Factor
from .._types import EPS, Floats, Indices, Mask
from .bic import Bic
from .debias import refit


class _Refit(NamedTuple):
    """Least squares on some columns. The arrays have an entry for each."""

    columns: Indices
    w: Floats
    squares: float  # Of the residual.
    #: About what the BIC's first term would rise by, if the column's group alone were dropped.
    losses: Floats


class Pruner:
    def __init__(self, problem: Problem, n_rows: float) -> None:
        self.problem, self.bic = problem, Bic(n_rows, problem.penalty.n_groups)
        self._columns = problem.rows.columns()
        self._least_variance = math.inf  # That the residuals of its subsets have had.

    def best_subset(self, w: Floats, error: float = 0.0) -> tuple[Mask, float]:
        """Return what is left of the support of w, and its BIC. `error` is w's, on new rows."""
        problem, penalty, columns = self.problem, self.problem.penalty, self._columns
        support = penalty.active(w) & (problem.column_norms > 0)
        if np.count_nonzero(support) > max(self.bic.n_rows / 2, len(penalty.free)):
            if error >= self._least_variance:
                return support, math.inf  # It has found nothing that an earlier subset lacks.
            support &= self._strongest(w)
        columns.select(support)
        fit = self._pruned(self._refit(columns.indices)) if len(columns) else None
        w = np.zeros(len(w))
        if fit is not None:
            w[fit.columns] = fit.w
        columns.add(w.nonzero()[0])
        # A Gram matrix cannot tell the misfits of very close fits apart.
        misfit = max(
            norm(problem.target - columns.dot(w[columns.indices])), problem.tolerance.rounding
        )
        self._least_variance = min(self._least_variance, misfit**2 / problem.rows.total_weight)
        subset = penalty.active(w)
        return subset, self.bic.of(problem.relative(misfit), int(subset.sum()), penalty.count(w))

    def _strongest(self, w: Floats) -> Mask:
        """Least squares cannot judge more columns than half of the rows."""
        penalty, kept = self.problem.penalty, np.zeros(len(w), dtype=bool)
        kept[self.problem.strongest_columns(w)[: int(self.bic.n_rows / 2)]] = True
        kept[penalty.free] = True
        return penalty.whole_mask(kept)

    def _pruned(self, fit: _Refit) -> _Refit:
        """Drop the weakest groups, many at a time, while some are not worth their price."""
        labels = self.problem.penalty.groups.labels
        is_needed = np.zeros(len(labels), dtype=bool)
        is_needed[labels[self.problem.penalty.free]] = True
        most = len(fit.columns)
        for _ in range(4 * len(fit.columns)):
            groups, firsts, sizes = np.unique(
                labels[fit.columns], return_index=True, return_counts=True
            )
            size, losses = len(fit.columns), fit.losses[firsts]
            saving = self.bic.price(size, len(groups)) - self.bic.price(
                size - size // len(groups), len(groups) - 1
            )
            prices = saving + 2 * (sizes - size // len(groups))
            (weak,) = ((losses <= prices) & ~is_needed[groups]).nonzero()
            if not len(weak):
                break
            batch = weak[losses[weak].argsort()][: max(min(len(weak) // 4, most), 1)]
            smaller = self._refit(fit.columns[~np.isin(labels[fit.columns], groups[batch])])
            # Columns that stand in for each other each look weak, but must not all go.
            loss = self.bic.n_rows * math.log(smaller.squares / fit.squares)
            if loss <= losses[batch[1:]].sum() + prices[batch].max() or losses[batch].max() < 0:
                fit, most = smaller, 2 * most
            elif len(batch) > 1:
                most = len(batch) // 4
            else:
                is_needed[groups[batch]] = True
            if not len(fit.columns):
                break
        return fit

    def _refit(self, chosen: Indices) -> _Refit:
        problem, penalty, columns = self.problem, self.problem.penalty, self._columns
        wanted = np.zeros(problem.rows.shape[1], dtype=bool)
        wanted[chosen] = True
        if penalty.is_separable and len(columns) <= problem.rows.gram_limit:
            places = columns.places_of(wanted)
            chosen, factor = columns.indices[places], Factor.of(columns.gram(), 0.0, places)
            w = factor.solve(problem.statistics.correlation[chosen])
            gains = w**2 / factor.inverse_diagonal()
        else:  # As if no group resembled another.
            w = refit(problem, wanted, np.zeros(len(wanted)), columns)[chosen]
            gains = penalty.sizes(w * problem.column_norms[chosen], chosen) ** 2
        total = problem.target_norm**2
        squares = max(total - float(w @ problem.statistics.correlation[chosen]), 100 * EPS * total)
        losses = self.bic.n_rows * np.log1p(gains / squares)
        return _Refit(
            chosen, w, squares, np.where(penalty.bounds.allows_sign(w, chosen), losses, -1.0)
        )
