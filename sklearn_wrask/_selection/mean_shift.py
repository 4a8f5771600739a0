"""Stepwise selection of columns and outliers together (Menjoge and Welsch, 2010).

In the mean-shift model an outlier is a coefficient, on a column that is 1 in its row alone. On few
rows a convex fit can mistake the one kind of term for the other, since it pays for each by its
size. This search pays by their number, under the extended BIC.
"""

import math
from typing import NamedTuple

import numpy as np

from .._solver.problem import Problem, norm
from .._types import Floats, Indices, Mask
from .bic import Bic
from .samples import Samples

# A term of unit length lies within the span of the others if less than this square is outside it.
_WITHIN_THE_SPAN = 1e-9
# Terms whose gains differ by less than this share are tied, and the first is taken.
_TIED = 1e-6


class Subset(NamedTuple):
    """Least squares on some columns, without some rows."""

    w: Floats
    outliers: Mask
    n_terms: int
    misfit: float


class _Terms(NamedTuple):
    chosen: Indices  # Rows are numbered first, and then columns.
    coefficients: Floats
    squares: float  # Of the residual.


class MeanShift:
    """It works on a dense copy of the distinct rows, with columns of unit length."""

    def __init__(self, problem: Problem, samples: Samples, least_misfit: float) -> None:
        self._problem, self._samples, self._least_misfit = problem, samples, least_misfit
        root_weight, n_columns = np.sqrt(samples.weights), problem.rows.shape[1]
        self._X = problem.rows.entries(samples.rows, np.arange(n_columns))
        self._X *= root_weight[:, None]
        self._X *= problem.inverse_column_norms
        self._target = root_weight * (problem.y[samples.rows] - problem.target_mean)
        self._intercept = np.tile(root_weight / norm(root_weight), (problem.rows.n_intercepts, 1))
        self.bic = Bic(samples.effective_count, len(samples.rows) + n_columns)

    def best_subset(self, most_terms: int) -> Subset:
        """Add the terms that gain most, and then drop those that are missed least."""
        terms, (n_rows, n_columns) = self._backward(*self._forward(most_terms)), self._X.shape
        coefficients = np.zeros(n_rows + n_columns)
        coefficients[terms.chosen] = terms.coefficients
        w = coefficients[n_rows:] * self._problem.inverse_column_norms
        outliers = coefficients[self._samples.set_of_row] != 0
        return Subset(w, outliers, len(terms.chosen), math.sqrt(terms.squares))

    def _forward(self, most_terms: int) -> tuple[_Terms, Floats]:
        """By Gram-Schmidt. Also return the inverse of its triangular factor."""
        X, n_rows, n_fixed = self._X, len(self._X), len(self._intercept)
        basis = np.vstack([self._intercept, np.zeros((most_terms, n_rows))])
        inverse, chosen = np.zeros((most_terms, most_terms)), []
        residual = self._target.copy()
        correlation = np.append(residual, residual @ X)
        outside = np.append(1 - (self._intercept**2).sum(axis=0), self._problem.column_norms > 0)
        for size in range(most_terms):
            term = self._most_useful(correlation, outside)
            if term is None or norm(residual) <= self._least_misfit:
                break
            column = np.eye(1, n_rows, term)[0] if term < n_rows else X[:, term - n_rows]
            known = basis[: n_fixed + size]
            inside = known @ column
            direction = column - inside @ known
            direction -= (known @ direction) @ known  # Once leaves too much of a similar column.
            length = norm(direction)
            direction /= length
            basis[n_fixed + size] = direction
            inverse[:size, size] = inverse[:size, :size] @ inside[n_fixed:] / -length
            inverse[size, size] = 1 / length
            chosen.append(term)

            shares, step = np.concatenate([direction, direction @ X]), direction @ residual
            residual -= step * direction
            correlation -= step * shares
            outside -= shares**2
        inverse = inverse[: len(chosen), : len(chosen)]
        coefficients = inverse @ (basis[n_fixed : n_fixed + len(chosen)] @ self._target)
        return _Terms(np.array(chosen, dtype=np.intp), coefficients, norm(residual) ** 2), inverse

    def _most_useful(self, correlation: Floats, outside: Floats) -> int | None:
        n_rows, bounds = len(self._X), self._problem.penalty.bounds
        gains = correlation**2 / np.where(outside > _WITHIN_THE_SPAN, outside, np.inf)
        gains[n_rows:] *= bounds.allows_sign(correlation[n_rows:])
        most = gains.max()
        return int((gains >= (1 - _TIED) * most).argmax()) if most else None

    def _backward(self, terms: _Terms, inverse: Floats) -> _Terms:
        """Return the best of the subsets on the way to none."""
        subsets = [terms]
        for _ in terms.chosen:
            chosen, coefficients, squares = subsets[-1]
            variances = np.einsum("ij,ij->i", inverse, inverse)
            losses = coefficients**2 / variances
            weakest = losses.argmin()
            kept = chosen != chosen[weakest]
            shares = inverse[kept] @ inverse[weakest] / variances[weakest]
            inverse = inverse[kept] - shares[:, None] * inverse[weakest]
            coefficients = coefficients[kept] - shares * coefficients[weakest]
            subsets.append(_Terms(chosen[kept], coefficients, squares + losses[weakest]))
        return min(subsets, key=self._score)

    def _score(self, terms: _Terms) -> float:
        misfit, size = max(math.sqrt(terms.squares), self._least_misfit), len(terms.chosen)
        return self.bic.of(misfit, size, size)
