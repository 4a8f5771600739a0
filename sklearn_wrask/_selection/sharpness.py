"""When the automatic lam is too small: the ½w² term spreads a fit over similar columns."""

import numpy as np

from .._solver.solver import Solution, Solver
from .._solver.systems import Factor
from .scores import LEVERAGE_LIMIT

#: A lam this many times the automatic one leaves the ½w² term no say.
SHARPER = 100.0
_NOTICEABLE = 0.02


def is_spread(solver: Solver, solution: Solution) -> bool:
    """Whether, for want of a difference between columns, that term decides part of some wⱼ."""
    support, alpha = solution.state.w != 0, solution.alpha
    if not (solver.method.finish and alpha and 1 < np.count_nonzero(support) <= LEVERAGE_LIMIT):
        return False
    columns = solver.problem.rows.columns()
    columns.select(support)
    share = alpha * Factor.of(columns.gram(), alpha, np.arange(len(columns))).inverse_diagonal()
    if_orthogonal = alpha / (solver.problem.statistics.column_squares[columns.indices] + alpha)
    return bool((share - if_orthogonal).max() > _NOTICEABLE)
