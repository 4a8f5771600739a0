"""Forward selection on the Gram matrix of all columns, as in Batch-OMP (Rubinstein et al., 2008).

It is chosen at alpha = 0 where that matrix is at hand or soon needed: on tall X, and for many
targets. It reads no rows to find the support of a very sparse fit, or to show that there is no
exact fit at all. Unlike the greedy search, it tells apart the terms of a polynomial of degree 8.
"""

import math

import numpy as np

from ..._kernels.forward import TRACKED_FALL, select_forward
from ..._types import Indices
from ..problem import Solution
from ..solver import Request, Solver
from ..systems import Factor
from .support import Support

# The work grows with the square of this, and is lost on noisy data.
_MOST_COLUMNS = 100


def forward_selection(
    support: Support, solver: Solver, request: Request, found: Solution
) -> Solution:
    """Leave the columns of a fit in `support`, for the greedy search to finish."""
    problem = solver.problem
    solver.columns.complete()
    if not solver.columns.is_complete:
        return found
    chosen = _select(solver, min(problem.n_equations // 2, _MOST_COLUMNS))
    if chosen is not None:
        support.columns.add(problem.penalty.whole(chosen))
    elif is_inconsistent(solver):
        return problem.without_dual(found.state.w, math.inf)._replace(status="inconsistent")
    return found


def _select(solver: Solver, most: int) -> Indices | None:
    """Return columns that fit the target, if at most so many do."""
    problem, gram = solver.problem, solver.columns.gram()
    squares, correlation = problem.column_norms**2, problem.statistics.correlation.copy()
    halves, chosen = np.empty((most, len(gram))), np.empty(most, np.intp)
    wanted = (1 - TRACKED_FALL) * problem.target_norm**2
    count, wanted = select_forward(gram, correlation, squares, halves, chosen, 0, wanted)
    return chosen[:count] if wanted <= 0 else None


def is_inconsistent(solver: Solver) -> bool:
    """Whether even least squares on all columns leaves a clear misfit."""
    problem, columns = solver.problem, solver.columns
    if not columns.is_complete or len(columns) >= problem.n_equations:
        return False
    _, squares, correlation = problem.statistics
    factor = Factor.of(columns.gram(), 0.0, columns.indices)
    # Nearly dependent columns can hide a closer fit from the factor.
    is_clear = (factor.R.diagonal() ** 2 >= 1e-4 * squares).all()
    hidden = math.sqrt(TRACKED_FALL) if is_clear else 1e-3
    w = factor.solve(correlation)
    allowed = max(hidden * problem.target_norm, 10 * problem.tolerance.at(w))
    return bool(problem.target_norm**2 - correlation @ w > allowed**2)
