"""Huber's loss, by a sequence of solves with squared errors (Huber, 1981, section 7.8).

The first steps move each outlier in to the threshold, and keep X as it is. Once those are slow,
damped Newton steps give the outliers little weight. At the solution, moving the outliers in changes
nothing. So the result solves that winsorised problem too, and passes the usual optimality test.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from .._rows.base import Rows
from .._solver.optimality import evaluate, evaluate_dual
from .._solver.problem import Problem, Solution, norm
from .._solver.solve import solve
from .._solver.solver import Solver
from .._solver.starts import carried_over
from .._types import Floats

_MAX_STEPS = 300
# They have stalled after this many in which the gap was never smaller than before.
_PATIENCE = 20
# Newton steps take over once a step leaves more than this share of the gap.
_SLOW = 0.6
# An outlier weighs damping·threshold/|error|. At 1 every step descends, and at 0 it is Newton's.
_FIRST_DAMPING, _LEAST_DAMPING = 0.1, 1e-3
# A lighter row would need so distant a target that its rounding would show.
_LEAST_WEIGHT = 1e-10
# An inexact solve may leave this share of the clipped errors.
_INEXACT_GAP = 0.05

#: Solves a problem with squared errors, from the solution of a similar one.
Inner = Callable[[Solver, Solution], Solution]


class HuberFit(NamedTuple):
    solution: Solution
    fitted: Floats  # Xw + c on every row.


def error_sizes(rows: Rows, errors: Floats) -> Floats:
    """For each real component, the length of the error of its whole row."""
    if rows.n_components == 1:
        return np.abs(errors)
    return np.linalg.norm(errors.reshape(-1, rows.n_components), axis=1).repeat(rows.n_components)


def clipped(rows: Rows, errors: Floats, threshold: float) -> Floats:
    """The derivative of the loss."""
    if rows.n_components == 1:
        return errors.clip(-threshold, threshold)
    return errors * (threshold / np.maximum(error_sizes(rows, errors), threshold or 1.0))


def winsorised(problem: Problem, fitted: Floats, threshold: float) -> Problem:
    """With every y moved to within the threshold of its fitted value."""
    return problem.posed_anew(fitted + clipped(problem.rows, problem.y - fitted, threshold))


def solve_huber(
    solver: Solver, threshold: float, alpha: float, start: HuberFit, slack: float = 0.0
) -> HuberFit:
    """With `slack`, the solution may be inexact, and of a problem winsorised a step earlier."""

    def inner(on: Solver, near: Solution) -> Solution:
        return solve(on, alpha, near, slack=slack)

    return minimise(solver, threshold, start, inner, is_exact=not slack)


def minimise(
    solver: Solver, threshold: float, start: HuberFit, inner: Inner, is_exact: bool = True
) -> HuberFit:
    problem, rows, (found, fitted) = solver.problem, solver.problem.rows, start
    # Row steps may run out within any solve, so each of theirs must be safe to stop at.
    least_damping = _LEAST_DAMPING if solver.options.finish else 1.0
    damping: float | None = None
    gap, least_gap, least_at = math.inf, math.inf, 0
    for index in range(_MAX_STEPS):
        errors = problem.y - fitted
        slopes = clipped(rows, errors, threshold)
        shares = 1.0 if damping is None else _shares(rows, errors, threshold, damping)
        on = solver.on(_quadratic_model(solver, fitted, slopes, shares, gap))
        found = inner(on, carried_over(on, found))

        move = found.fitted - fitted
        new_slopes = clipped(rows, errors - move, threshold)
        fast_enough = _SLOW * (gap if index else norm(rows.weigh(move)))
        gap = norm(rows.weigh(slopes - shares * move - new_slopes))
        if found.status in ("converged", "max_iter") and not found.is_primal:
            gap += found.residual
        is_slow = gap > fast_enough
        is_close = not (is_exact or is_slow) and gap <= _INEXACT_GAP * norm(rows.weigh(slopes))
        is_solved = not is_close and gap <= 10 * found.tolerance
        if is_solved:  # Only now is the tolerance of the winsorised problem worth its cost.
            is_solved = gap <= problem.tolerance_for(fitted + move + new_slopes).at(found.state.w)
        if gap < least_gap:
            least_gap, least_at = gap, index
        if is_solved or is_close or found.status == "max_iter" or index > least_at + _PATIENCE:
            fitted = fitted + move
            break

        if damping is None:
            fitted = fitted + move
            damping = max(least_damping, _FIRST_DAMPING) if is_slow else None
        else:
            length = _step_length(rows, errors, move, shares, threshold)
            fitted = fitted + length * move
            damping = (
                max(damping / 10, least_damping) if length == 1 else min(damping / length, 1.0)
            )
    else:
        fitted = found.fitted
    if damping is not None or is_exact:
        found = _on_the_winsorised_problem(problem, found, fitted, threshold, gap)
    if not is_solved and found.status in ("converged", "inexact"):
        found = found._replace(status="inexact" if is_close else "stalled")
    return HuberFit(found, fitted)


def _shares(rows: Rows, errors: Floats, threshold: float, damping: float) -> Floats:
    """Of its weight that each row keeps in a Newton step."""
    sizes = error_sizes(rows, errors)
    light = np.maximum(damping * threshold / np.maximum(sizes, threshold), _LEAST_WEIGHT)
    return np.where(sizes > threshold, light, 1.0)


def _quadratic_model(
    solver: Solver, fitted: Floats, slopes: Floats, shares: Floats | float, gap: float
) -> Problem:
    """It has the slope of the loss at these fitted values, and its tolerance leaves room."""
    problem, rows = solver.problem, solver.problem.rows
    if isinstance(shares, float):
        is_inside = slopes == problem.y - fitted
        model = problem.posed_anew(np.where(is_inside, problem.y, fitted + slopes))
        needed = model.tolerance.scaled(0.5)
    else:
        model = problem.posed_anew(fitted + slopes / shares, shares * rows.root_weight**2)
        needed = problem.tolerance_for(fitted + slopes).scaled(0.5)
    if not solver.options.finish:  # Row steps pay for every digit.
        enough = 0.05 * min(gap, norm(rows.weigh(slopes)))
        needed = needed._replace(requested=max(needed.requested, enough))
    return replace(model, tolerance=needed)


def _on_the_winsorised_problem(
    problem: Problem, found: Solution, fitted: Floats, threshold: float, gap: float
) -> Solution:
    rows, reached = problem.rows, winsorised(problem, fitted, threshold)
    errors = rows.weigh(fitted - reached.y)
    u = found.state.u
    u = rows.from_data_dual(found.problem.rows.weigh(u)) if len(u) else -errors / found.alpha
    state = found.state._replace(u=u)
    if found.status in ("converged", "inexact"):
        measured = evaluate(reached, state, found.alpha, norm(errors), gap)
    else:
        measured = evaluate_dual(reached, state, found.alpha, rows.balanced(errors))
    return measured._replace(status=found.status)


def _step_length(
    rows: Rows, errors: Floats, move: Floats, shares: Floats | float, threshold: float
) -> float:
    """Up to one. The model's minimum bounds the penalty's slope, so only the loss is evaluated."""
    weighted = rows.root_weight**2 * move
    at_start = weighted @ (clipped(rows, errors, threshold) - shares * move)

    def slope(length: float) -> float:
        return float(at_start - weighted @ clipped(rows, errors - length * move, threshold))

    if slope(1.0) <= 0 or slope(0.0) >= 0:
        return 1.0
    return max(brentq(slope, 0.0, 1.0, xtol=1e-8, rtol=1e-6), 1e-8)
