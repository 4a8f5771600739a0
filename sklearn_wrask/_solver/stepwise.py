"""The few columns that an exact fit needs, among many that are nearly dependent.

Such columns share a fit in ways that a residual within the tolerance cannot tell apart, which
leaves small coefficients on all of them. So a column is judged by what it adds to the others.
"""

import numpy as np

from .._kernels.forward import select_forward
from .._rows.columns import Columns
from .._types import Floats, Indices
from .problem import Problem, Solution, norm
from .systems import Factor

# A Gram matrix tracks a squared residual through this fall, and must then be given the true one.
_TRACKED_FALL = 1e-10
# The work grows with the square of this, and is lost on noisy data.
_MOST_AT_ONCE = 100


def fewest_columns(problem: Problem, dusty: Floats) -> Solution | None:
    """Fit the target by few of the columns in this support, or return None if they cannot."""
    columns, tolerance = problem.rows.columns(), problem.tolerance.at(dusty)
    columns.select(dusty != 0)
    gram, size, count = columns.gram(), len(columns), 0
    state = gram.diagonal()[:size].copy(), np.empty((size, size)), np.empty(size, np.intp)
    w, residual, chosen = np.zeros(size), problem.target, state[2]
    while (misfit := norm(residual)) > tolerance:
        before, wanted = count, misfit**2 - max(_TRACKED_FALL * misfit**2, tolerance**2)
        count, _ = select_forward(gram, columns.tdot(residual), *state, count, wanted)
        if count == before:
            return None
        w, residual = _least_squares(problem, columns, chosen[:count])
    if not count:
        return None
    kept = _without_needless(gram, chosen[:count], w, tolerance**2 - misfit**2)
    w, residual = _least_squares(problem, columns, kept)
    found = problem.unproved(columns.expand(w), norm(residual))
    return found if found.fits and problem.penalty.has_allowed_sign(w).all() else None


def sufficient_columns(problem: Problem, gram: Floats) -> Indices | None:
    """A few columns that seem to fit the target, if the Gram matrix of all shows such at once."""
    most = min(problem.n_equations // 2, _MOST_AT_ONCE)
    state = problem.column_norms**2, np.empty((most, len(gram)))
    chosen, wanted = np.empty(most, np.intp), (1 - _TRACKED_FALL) * problem.target_norm**2
    correlation = problem.statistics.correlation.copy()
    count, fits = select_forward(gram, correlation, *state, chosen, 0, wanted)
    return chosen[:count] if fits else None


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
