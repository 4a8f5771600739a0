"""The proximal point method on the dual, or the method of multipliers (Rockafellar, 1976).

Step k solves Xw + alpha·u + (ridge - alpha)·(u - uₖ) = target. That is an elastic net with a ridge
that shrinks towards alpha, and its fixed point is the solution whatever the ridge. It reaches any
alpha, zero included, so it ends every plan.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._types import EPS
from ..optimality import evaluate_dual
from ..problem import Problem, Solution, Tolerance, norm
from ..solver import Request, Solver
from .working_set import Stage, WorkingSet

_MAX_STEPS = 150
_SHRINK = 0.25
_PATIENCE = 3
_DIVERGED = 10.0
# Relative to the largest alpha: the ridge that suits coefficients that already fit.
_NEARLY_ZERO = 1e-4
# Below this one, a misfit that falls no faster than the ridge means that u grows without bound.
_TINY = 1e-10

#: Newton's method on a working set, and that on the dual for supports that are too large for it.
#: Without the second, the method stalls at such a support.
Steps = tuple[WorkingSet, Callable[[Solver, Stage, Solution], Solution] | None]


def proximal_point(solver: Solver, request: Request, found: Solution, steps: Steps) -> Solution:
    earlier = (found, request.start)
    usable = (start for start in earlier if _has_a_usable_dual(start, steps[0].max_support))
    return _iterate(
        solver, request.alpha, next(usable, solver.problem.origin()), steps, request.near_enough
    )


def least_penalty(solver: Solver, request: Request, found: Solution, steps: Steps) -> Solution:
    """Solve again with the fit as the target, which is consistent even if the data is not.

    It begins from the dual vector of the start, if that was an exact fit too.
    """
    problem, w = solver.problem, found.state.w
    fitted, state = problem.rows.dot(w), problem.origin().state
    if fitted.any():
        tight = min(problem.tolerance.requested, 1e-12 * norm(fitted))
        consistent = problem.with_target(fitted, Tolerance(tight, 64 * EPS * norm(fitted)))
        start = consistent.without_dual(w, 0.0)
        if request.start.alpha == 0 and _has_a_usable_dual(request.start, steps[0].max_support):
            start = request.start._replace(problem=consistent)
        reached = _iterate(solver.on(consistent), 0.0, start, steps, request.near_enough)
        if reached.alpha:
            return reached._replace(problem=problem)
        state = reached.state.copy()
        size = problem.penalty.sizes(state.w)
        state.w[(size * problem.column_norms <= 10 * tight) & (size <= 1e-10 * size.max())] = 0.0
    errors = problem.errors(state.w)
    best = evaluate_dual(problem, state, 0.0, errors)
    if best.status == "converged":
        return best
    keeps_the_fit = norm(errors + problem.target - fitted) <= problem.tolerance.at(state.w)
    if found.status == "least_squares" and keeps_the_fit:
        return best._replace(status="least_squares")
    # Better a good fit without a dual vector than a failed attempt to improve on it.
    return problem.without_dual(w, found.misfit)._replace(status=found.status)


def _has_a_usable_dual(start: Solution, max_support: float) -> bool:
    """Dual Newton steps take w from z, which magnifies the error that a primal method left."""
    problem, (u, z, w) = start.problem, start.state
    if not u.any():
        return False
    if start.size <= max_support:
        return True
    return norm(problem.rows.dot(problem.penalty.shrink(z) - w)) <= start.misfit


def _iterate(
    solver: Solver, alpha: float, start: Solution, steps: Steps, near_enough: float = 0.0
) -> Solution:
    problem = solver.problem
    largest = solver.problem.largest_alpha
    on_working_set, on_dual = steps
    floor = alpha or _smallest_ridge(problem)
    ridge = min(start.alpha or _NEARLY_ZERO * largest, largest)
    # ridge·u is added to the target, and must not drown it.
    ridge = min(ridge, problem.target_norm / (norm(start.state.u) or 1e-300) or math.inf)
    last, n_strikes = start._replace(residual=math.inf, status="stalled"), 0
    closest = None
    for _ in range(_MAX_STEPS):
        ridge_before, ridge = ridge, max(_SHRINK * ridge, floor)
        stage = Stage(alpha, ridge, problem.target + (ridge - alpha) * last.state.u)
        # The state is about that of a solution at the last ridge.
        found = on_working_set.run(
            solver, stage, last._replace(alpha=ridge_before, is_primal=False)
        )
        is_exact = found.size <= on_working_set.max_support
        if not is_exact:
            if on_dual is None:
                closest = closest or last
                break
            found = on_dual(solver, stage, last)
        if last.status == "converged":
            return found if found.status == "converged" else last
        # No refit on the support follows a fit that rests on bounds, so it gets one more step.
        if found.status == "converged" and (alpha or not found.rests_on_bounds):
            return found

        is_slow = found.misfit > _SHRINK * last.misfit and ridge <= _TINY * largest
        if is_slow and found.misfit <= near_enough:
            return found._replace(alpha=ridge, status="inexact")
        is_stuck = not found.residual <= 0.9 * last.residual
        if alpha == 0 and is_stuck and not found.fits and _is_least_squares(found, is_exact):
            return found._replace(status="least_squares")
        is_closest = closest is None or found.residual < closest.residual
        # After steps that were left unsolved, a smaller ridge is harder still.
        is_lost = found.status == "stalled" and not is_closest
        n_strikes = n_strikes + 1 if is_stuck and (ridge_before == floor or is_lost) else 0
        if is_closest or (is_exact and not is_lost):
            closest = found
        has_diverged = not found.misfit <= _DIVERGED * max(problem.target_norm, start.misfit)
        if n_strikes >= _PATIENCE or (has_diverged and is_exact):
            break
        last = found
    assert closest is not None
    return closest._replace(status="uncertified" if alpha == 0 and closest.fits else "stalled")


def _smallest_ridge(problem: Problem) -> float:
    squares = problem.statistics.column_squares
    return 1e-15 * min(squares[squares > 0].min(initial=1e300), problem.largest_alpha)


def _is_least_squares(found: Solution, is_exact: bool) -> bool:
    """Whether no column can reduce the misfit."""
    problem, w = found.problem, found.state.w
    gain = -problem.rows.tdot(problem.errors(w)) * problem.inverse_column_norms
    is_blocked = problem.penalty.bounds.is_at_bound(w) & (gain * w > 0)
    gain = np.where(w == 0, problem.penalty.signed_correlation(gain), np.abs(gain) * ~is_blocked)
    # Dual Newton steps get w from z, and so less accurately than those on a working set do.
    accuracy = 1e-11 if is_exact else 1e-9
    rounding = 16 * EPS * (problem.target_norm + problem.column_norms @ np.abs(w))
    return bool(gain.max() <= accuracy * found.misfit + rounding)
