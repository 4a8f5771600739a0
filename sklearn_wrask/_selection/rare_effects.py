"""Columns that the rows which were kept say nothing about, and on which the outliers agree.

Such a column is zero on those rows, or equals there a sum of columns in the fit: a rare level of a
factor, or a marker that differs from another in a few rows. If most of the rows in which it shows
ask for one coefficient, to within the noise, they are an effect and not outliers.
"""

import numpy as np
from scipy.linalg.lapack import dpstrf

from .._rows.columns import Columns
from .._solver.problem import Problem
from .._solver.systems import Factor
from .._types import Floats, Indices, Mask
from .outliers import GROSS

# Relative to a column's size. It allows for data in single precision.
_VANISHING = 1e-5
_MOST_CANDIDATES = 500


def rare_effects(
    trimmed: Problem, y: Floats, support: Mask, outliers: Indices, noise: float
) -> tuple[Indices, Indices]:
    """Return such columns, and the outliers that they explain. `trimmed` gives those no weight."""
    rows, columns = trimmed.rows, trimmed.rows.columns()
    columns.add(support.nonzero()[0])
    columns.keep(_independent(trimmed, columns))
    factor = Factor.of(columns.gram(), 0.0, np.arange(len(columns)))
    candidates = _within_the_span(trimmed, columns, factor)
    if not 0 < len(candidates) <= _MOST_CANDIDATES:
        return candidates[:0], outliers[:0]

    in_support, entries = (rows.entries(outliers, each) for each in (columns.indices, candidates))
    refitted = in_support @ factor.solve(columns.tdot(trimmed.target))
    errors = (y - trimmed.target_mean)[outliers] - refitted
    columns.add(candidates)
    shares = factor.solve_rows(columns.gram()[factor.size : len(columns), : factor.size])
    differences = entries - in_support @ shares.T
    differences[np.abs(differences) <= 100 * _VANISHING * np.abs(entries).max(axis=0)] = 0.0
    explains = np.array([_explained_by(column, errors, noise) for column in differences.T])

    # Several columns can explain the same rows, and one is enough.
    chosen, is_explained = [], np.zeros(len(outliers), dtype=bool)
    for k in np.argsort(-explains.sum(axis=1), kind="stable"):
        if explains[k].any() and not differences[is_explained, k].any():
            chosen.append(k)
            is_explained |= explains[k]
    return candidates[chosen], outliers[is_explained]


def _independent(problem: Problem, columns: Columns) -> Mask:
    """A basis, by pivoted Cholesky. A group brings in columns that the kept rows cannot resolve."""
    size, norms = len(columns), problem.column_norms[columns.indices]
    cosines = columns.gram()[:size, :size] / np.outer(norms, norms)
    _, pivots, rank, _ = dpstrf(cosines, tol=_VANISHING**2)
    return np.isin(np.arange(size), pivots[:rank] - 1)


def _within_the_span(problem: Problem, columns: Columns, factor: Factor) -> Indices:
    """Those are the other columns that are orthogonal to a random vector outside it."""
    rows = problem.rows
    probe = rows.balanced(rows.weigh(np.random.default_rng(0).standard_normal(rows.shape[0])))
    probe -= columns.dot(factor.solve(columns.tdot(probe)))
    norms = np.sqrt(problem.statistics.column_squares)
    return ((np.abs(rows.tdot(probe)) <= _VANISHING * norms) & ~columns.is_member).nonzero()[0]


def _explained_by(column: Floats, errors: Floats, noise: float) -> Mask:
    """No row, unless one coefficient suits at least two, and most of those in which it shows."""
    shows = column != 0
    if not shows.any():
        return shows
    coefficient = np.median(errors[shows] / column[shows])
    agree = shows & (np.abs(errors - coefficient * column) <= GROSS * noise)
    return agree & (agree.sum() >= 2 and 2 * agree.sum() > shows.sum())
