"""The proximal iteration that takes Newton steps down to any alpha, zero included.

Stage k solves Xw + alpha·u + (ridge - alpha)·(u - uₖ) = target. That is an elastic net with a
ridge that shrinks towards alpha, and its fixed point is the solution whatever the ridge.
"""

import math

import numpy as np

from .._types import EPS, Floats
from .active_set import pivot
from .method import Solver
from .newton import newton
from .problem import Problem, Solution, norm

_MAX_STAGES = 150
_SHRINK = 0.25
_PATIENCE = 3
# A stage that is not the last needs only this relative accuracy.
_STAGE_SLACK = 0.1
# Relative to the largest alpha: the ridge that suits coefficients that already fit.
_NEARLY_ZERO = 1e-4


def descend(solver: Solver, alpha: float, start: Solution) -> Solution:
    problem, state, largest = solver.problem, start.state, solver.problem.largest_alpha
    floor = alpha or _smallest_ridge(problem)
    ridge = min(start.alpha or _NEARLY_ZERO * largest, largest)
    last, strikes = math.inf, 0
    closest = start._replace(residual=math.inf)
    for _ in range(_MAX_STAGES):
        before, ridge = ridge, max(_SHRINK * ridge, floor)
        target = problem.target + (ridge - alpha) * state.u
        if pivoted := pivot(solver, state, target, ridge, min(ridge / before, 1.0)):
            (state, fitted), solved = pivoted, True
        else:
            slack = _STAGE_SLACK * (ridge > alpha)
            state, fitted, solved = newton(solver, state, target, ridge, slack)
        residual = fitted + alpha * state.u - problem.target
        reached = Solution(problem, state, alpha, "stalled", norm(residual))
        solver.monitor.record(problem.relative(reached.residual), reached.size)
        if reached.fits:
            return reached._replace(status="converged")
        is_stuck = reached.residual > 0.9 * last
        if alpha == 0 and is_stuck and _is_least_squares(reached, residual, bool(pivoted)):
            return reached._replace(status="least_squares")
        # After stages that Newton steps left unsolved, a smaller ridge is harder still.
        is_lost = not solved and reached.residual > closest.residual
        strikes = strikes + 1 if is_stuck and (before == floor or is_lost) else 0
        closest = reached if pivoted or not reached.residual >= closest.residual else closest
        if strikes >= _PATIENCE:
            break
        last = reached.residual
    return closest


def _smallest_ridge(problem: Problem) -> float:
    squares = problem.statistics.column_squares
    return 1e-15 * min(squares[squares > 0].min(initial=1e300), problem.largest_alpha)


def _is_least_squares(reached: Solution, residual: Floats, pivoted: bool) -> bool:
    """Whether no column can reduce the residual."""
    problem, w = reached.problem, reached.state.w
    gain = -problem.rows.tdot(residual) * problem.inverse_column_norms
    gain = np.where(w == 0, problem.penalty.signed_correlation(gain), np.abs(gain))
    # Dual Newton steps get w from z, and so less accurately than pivoting does.
    accuracy = 1e-11 if pivoted else 1e-9
    rounding = 16 * EPS * (problem.target_norm + problem.column_norms @ np.abs(w))
    return bool(gain.max() <= accuracy * reached.residual + rounding)
