"""Stepwise selection (Efroymson, 1960) of the few columns that an exact fit needs.

Nearly dependent columns share a fit in ways that a residual within the tolerance cannot tell apart,
which leaves spurious non-zeros on all of them. So each column is judged by what it adds to the
others. It follows any solve at alpha = 0 that a greedy search did not settle.
"""

import math

import numpy as np

from ..._kernels.forward import TRACKED_FALL, select_forward
from ..._rows.columns import Columns
from ..._types import Floats, Indices
from ..pivoting import backward_steps
from ..problem import Problem, Solution, norm
from ..solver import Request, Solver
from ..systems import Factor
from .certificates import certify_by_active_set, certify_by_least_squares
from .support import MAX_POLISHES, Effort, Support


def stepwise_selection(
    solver: Solver, request: Request, found: Solution, gram_limit: int, effort: Effort
) -> Solution:
    """Prefer an exact fit on fewer of the columns, unless that would lose the certificate.

    Beyond `gram_limit`, it drops only the coefficients that are too small to matter alone.
    """
    problem, w = solver.problem, found.state.w
    if not 0 < found.size < problem.n_equations or found.rests_on_bounds:
        return found
    if found.size <= gram_limit:
        sparse = _fewest_columns(problem, w)
        certified = sparse and certify_by_active_set(solver, sparse)
    else:
        support = Support(solver, effort)
        support.columns.select(problem.penalty.active(w))
        sparse = support.polish(w.copy(), math.inf)
        certified = certify_by_least_squares(support, sparse) if sparse.fits else None
    if certified:
        return solver.monitor.record(certified)
    return solver.monitor.record(sparse) if sparse and sparse.fits and not found.fits else found


def _fewest_columns(problem: Problem, dense: Floats) -> Solution | None:
    """Fit the target by few of the columns in this support, or return None if they cannot."""
    columns, tolerance = problem.rows.columns(), problem.tolerance.at(dense)
    columns.select(dense != 0)
    gram, size, count = columns.gram(), len(columns), 0
    outside, halves = gram.diagonal()[:size].copy(), np.empty((size, size))
    chosen, w, residual = np.empty(size, np.intp), np.zeros(size), problem.target
    misfit = norm(residual)
    while misfit > tolerance and count < size:
        wanted = misfit**2 - max(TRACKED_FALL * misfit**2, tolerance**2)
        before = count
        count, _ = select_forward(
            gram, columns.tdot(residual), outside, halves, chosen, count, wanted
        )
        if count == before:
            break
        w, residual = _least_squares(problem, columns, chosen[:count])
        misfit = norm(residual)
    if not count or not misfit <= tolerance:
        return None
    kept = _without_needless(problem, columns, chosen[:count], w, tolerance**2 - misfit**2)
    w, residual = _least_squares(problem, columns, kept)
    if ((within := problem.penalty.bounds.project(w, columns.indices)) != w).any():
        w, residual = within, problem.target - columns.dot(within)
    found = problem.without_dual(columns.expand(w), norm(residual))
    return found if found.fits else None


def _least_squares(problem: Problem, columns: Columns, chosen: Indices) -> tuple[Floats, Floats]:
    """Refine while that helps, since the Gram matrix squares the condition number."""
    factor = Factor.of(columns.gram(), 0.0, chosen)
    w, residual, before = np.zeros(len(columns)), problem.target, np.inf
    for _ in range(MAX_POLISHES):
        if not (misfit := norm(residual)) < 0.5 * before:
            break
        w[chosen] += factor.solve(columns.tdot(residual)[chosen])
        residual, before = problem.target - columns.dot(w), misfit
    return w, residual


def _without_needless(
    problem: Problem, columns: Columns, chosen: Indices, w: Floats, spare: float
) -> Indices:
    """Drop the columns that are missed least, while the squared residual has room to grow."""
    inverse, members = Factor.of(columns.gram(), 0.0, chosen).inverse(), columns.indices[chosen]
    steps = backward_steps(problem, members, inverse, w[chosen])
    return chosen[~np.isin(members, steps.groups[steps.changes.cumsum() <= spare])]
