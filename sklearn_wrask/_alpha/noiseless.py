"""The sign of noiseless data: an exact fit with clearly fewer non-zeros than rows."""

import numpy as np
import scipy.linalg

from .._rows.columns import COPY_BYTES
from .._solver.exact.support import significant
from .._solver.problem import Problem, Solution
from .._types import Mask
from .samples import Samples

SPARSE_SHARE = 0.95


def is_sparse_fit(found: Solution, samples: Samples) -> bool:
    problem = samples.problem
    if found.alpha or not found.fits:
        return False
    if predicts_many_values(problem, found.n_fitted):
        return True
    w = found.problem.penalty.bounds.interior(found.state.w)
    contributions = (np.abs(w) * problem.column_norms)[w != 0]
    size = int(significant(contributions, 100 * problem.tolerance.at(w)).sum())
    n_components = problem.rows.n_components
    return _is_few(
        problem, size, n_components * _telling(problem)[n_components * samples.rows].sum()
    )


def is_convincing(fit: Solution, samples: Samples) -> bool:
    """With a coarse y, noise leaves many rows as they were, and rare columns fit the rest."""
    problem, size = samples.problem, fit.n_fitted
    if not size or predicts_many_values(problem, size):
        return True
    if _is_few(problem, size, len(np.unique(problem.y[_telling(problem)]))):
        return True
    return _each_row_follows_from_the_others(fit, samples)


def predicts_many_values(problem: Problem, size: int) -> bool:
    """Judge by a few of the targets, which usually settles it."""
    # On sparse X most targets may be one value, the intercept. Look where they change.
    y = problem.y
    (changes,) = ((y[:-1] != y[1:]) & _telling(problem)[:-1]).nonzero()
    return _is_few(problem, size, len(set(y[changes[: 3 * size + 40]].tolist())))


def _each_row_follows_from_the_others(fit: Solution, samples: Samples) -> bool:
    """On the fit's columns. A row of leverage 1 would be fitted whatever its target."""
    rows, (support,) = fit.problem.rows, fit.state.w.nonzero()
    if not rows.most_rows or len(samples.rows) * len(support) > COPY_BYTES // 8:
        return False
    columns = rows.entries(samples.rows, support) * fit.problem.inverse_column_norms[support]
    intercept = np.ones((len(columns), rows.n_intercepts))
    basis = scipy.linalg.orth(np.hstack([columns, intercept]), rcond=1e-9)
    return bool(np.einsum("ij,ij->i", basis, basis).max() < 1 - 1e-6)


def _telling(problem: Problem) -> Mask:
    """The rows that weigh enough for an exact fit to have to fit them."""
    floor = max(problem.tolerance.requested, problem.tolerance.rounding)
    root_weight = problem.rows.root_weight
    return root_weight > min(100 * problem.relative(floor), 0.01) * root_weight.max()


def _is_few(problem: Problem, size: int, n_rows: int) -> bool:
    return bool(size <= SPARSE_SHARE * (n_rows - problem.rows.n_intercepts))
