"""The few columns that an exact fit needs, among many that are nearly dependent.

Such columns share a fit in ways that a residual within the tolerance cannot tell apart, which
leaves small coefficients on all of them. So a column is judged by what it adds to the others.
"""

import numpy as np

from .._kernels.cholesky import JITTER
from .._rows.columns import Columns
from .._types import Floats, Indices
from .problem import Problem, Solution, norm
from .systems import Factor

# A Gram matrix tracks a squared residual through this fall, and must then be given the true one.
_TRACKED_FALL = 1e-10


def fewest_columns(problem: Problem, dusty: Floats) -> Solution | None:
    """Fit the target by few of the columns in this support, or return None if they cannot."""
    columns, tolerance = problem.rows.columns(), problem.tolerance.at(dusty)
    columns.select(dusty != 0)
    size = len(columns)
    gram = columns.gram()[:size, :size]
    chosen: list[int] = []
    halves, outside = np.empty((size, size)), gram.diagonal().copy()
    w, residual = np.zeros(size), problem.target
    while (misfit := norm(residual)) > tolerance:
        correlation, left, n_before = columns.tdot(residual), misfit**2, len(chosen)
        while left > max(_TRACKED_FALL * misfit**2, tolerance**2):
            independent = outside > 10 * JITTER * gram.diagonal()
            gains = np.divide(correlation**2, outside, out=np.zeros(size), where=independent)
            best, known = int(gains.argmax()), halves[: len(chosen)]
            if not gains[best] > 0:
                break
            half = (gram[best] - known[:, best] @ known) / np.sqrt(outside[best])
            correlation -= correlation[best] / half[best] * half
            outside -= half**2
            halves[len(chosen)], outside[best], left = half, 0.0, left - gains[best]
            chosen.append(best)
        if len(chosen) == n_before:
            return None
        w, residual = _least_squares(problem, columns, np.array(chosen))
    if not chosen:
        return None
    kept = _without_needless(columns.gram(), np.array(chosen), w, tolerance**2 - misfit**2)
    w, residual = _least_squares(problem, columns, kept)
    found = problem.unproved(columns.expand(w), norm(residual))
    return found if found.fits and problem.penalty.pull(w).min() >= 0 else None


def _least_squares(problem: Problem, columns: Columns, chosen: Indices) -> tuple[Floats, Floats]:
    """Refine while that helps, since the Gram matrix squares the condition number."""
    factor = Factor.of(columns.gram(), 0.0, chosen)
    w, residual, before = np.zeros(len(columns)), problem.target, np.inf
    while (misfit := norm(residual)) < 0.5 * before:
        w[chosen] += factor.solve(columns.tdot(residual)[chosen])
        residual, before = problem.target - columns.dot(w), misfit
    return w, residual


def _without_needless(gram: Floats, chosen: Indices, w: Floats, spare: float) -> Indices:
    """Drop the column that is missed least, while the squared residual has room to grow."""
    inverse, w = Factor.of(gram, 0.0, chosen).inverse(), w[chosen]
    kept = np.ones(len(chosen), dtype=bool)
    while kept.any():
        losses = np.divide(w**2, inverse.diagonal(), out=np.full(len(w), np.inf), where=kept)
        least = losses.argmin()
        if (spare := spare - abs(losses[least])) < 0:
            break
        shares = inverse[least] / inverse[least, least]
        w -= w[least] * shares
        inverse -= np.outer(shares, inverse[least])
        kept[least] = False
    return chosen[kept]
