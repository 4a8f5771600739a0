"""When the automatic lam is too small: the ½w² term spreads a fit over similar columns."""

from .._solver.degrees_of_freedom import factor_on_support
from .._solver.problem import Solution
from .._solver.solver import Solver
from .scores import LEVERAGE_LIMIT

#: A lam this many times the automatic one leaves the ½w² term no say.
LAM_GROWTH = 100.0
_NOTICEABLE = 0.02


def with_larger_lam(solver: Solver) -> Solver:
    return solver.with_penalty(solver.problem.penalty.scaled(LAM_GROWTH))


def is_spread(solver: Solver, solution: Solution) -> bool:
    """Whether, for want of a difference between columns, that term decides part of some wⱼ."""
    problem, alpha = solver.problem, solution.alpha
    most = min(LEVERAGE_LIMIT, problem.rows.gram_limit)
    if not (solver.options.finish and alpha and 1 < solution.size <= most):
        return False
    factor, active = factor_on_support(solver, solution.state.w, alpha)
    share = alpha * factor.inverse_diagonal()
    if_orthogonal = alpha / (problem.statistics.column_squares[active] + alpha)
    return bool((share - if_orthogonal).max() > _NOTICEABLE)
