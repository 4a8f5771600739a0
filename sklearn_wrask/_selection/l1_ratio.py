"""When the automatic lam is too small, so that the ½w² term has a say in the fit."""

import math

import numpy as np

from .._solver.degrees_of_freedom import factor_on_support
from .._solver.problem import Solution, State
from .._solver.solver import Solver

#: A lam this many times the automatic one leaves the ½w² term no say.
LAM_GROWTH = 100.0
# lam is raised once a coefficient, or a group's norm, is above this share of its threshold.
LARGEST_SHARE = 0.5
NOTICEABLE = 0.02
# Beyond this support the test for a spread costs more than the fit.
_MOST_COLUMNS = 800


def with_lam_times(solution: Solution, growth: float) -> Solution:
    """A start for that lam. The dual grows with it, and alpha·lam stays, as does the support."""
    problem, (u, z, w) = solution.problem, solution.state
    return solution._replace(
        problem=problem.with_penalty(problem.penalty.scaled(growth)),
        state=State(growth * u, growth * z, w),
        alpha=solution.alpha / growth,
        status="stalled",
    )


def needed_growth(solution: Solution) -> float:
    """The power of ten that takes lam well above the coefficients, or 1 if it is there."""
    penalty = solution.problem.penalty
    if not (solution.size and penalty.lam):
        return 1.0
    share = penalty.largest_relative_size(solution.state.w) / penalty.lam
    return 10.0 ** math.ceil(math.log10(10 * share)) if share > LARGEST_SHARE else 1.0


def is_spread(solver: Solver, solution: Solution) -> bool:
    """Whether, for want of a difference between columns, that term decides part of some wⱼ."""
    problem, alpha = solver.problem, solution.alpha
    most = min(_MOST_COLUMNS, problem.rows.gram_limit)
    if not (solver.options.finish and alpha and solution.n_fitted > 1 and solution.size <= most):
        return False
    factor, active = factor_on_support(solver, solution.state.w, alpha)
    share = alpha * factor.inverse_diagonal()
    if_orthogonal = alpha / (problem.statistics.column_squares[active] + alpha)
    return bool(np.max(share - if_orthogonal) > NOTICEABLE)
