"""Huber's loss, by Newton steps on the rows: each is a solve in which outliers weigh little.

At the solution, moving every outlier in to the threshold changes nothing. So what is returned is
a solution of that problem, whose loss is the squared error, and it has the usual proof.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from .._rows.base import Rows
from .._types import Floats
from .optimality import evaluate, evaluate_dual
from .problem import Problem, Solution, norm
from .solve import solve
from .solver import Solver
from .starts import carried_over

_MAX_STEPS = 300
# They have stalled after this many in which the residual was never smaller than before.
_PATIENCE = 20
# An outlier weighs damping·threshold/|error|. At 1 every step descends, and at 0 it is Newton's.
_LEAST_DAMPING = 1e-3
# A lighter row would need so distant a target that its rounding would show.
_LEAST_WEIGHT = 1e-10

#: Solves a problem with squared errors, from the solution of a similar one.
Inner = Callable[[Solver, Solution], Solution]


def error_sizes(rows: Rows, errors: Floats) -> Floats:
    """In each component, the length of the error over the components of its row."""
    if rows.n_components == 1:
        return np.abs(errors)
    return np.linalg.norm(errors.reshape(-1, rows.n_components), axis=1).repeat(rows.n_components)


def clipped(rows: Rows, errors: Floats, threshold: float) -> Floats:
    """The derivative of the loss."""
    return errors * (threshold / np.maximum(error_sizes(rows, errors), threshold or 1.0))


def winsorised(problem: Problem, fitted: Floats, threshold: float) -> Problem:
    """With every y moved to within the threshold of its fitted value."""
    return problem.posed_anew(fitted + clipped(problem.rows, problem.y - fitted, threshold))


def solve_huber(
    solver: Solver, threshold: float, alpha: float, start: Solution, slack: float = 0.0
) -> Solution:
    """With `slack`, the residual may be that share of the clipped errors."""
    return minimise(solver, threshold, start, lambda on, near: solve(on, alpha, near), slack)


def minimise(
    solver: Solver, threshold: float, start: Solution, inner: Inner, slack: float = 0.0
) -> Solution:
    problem, rows, found = solver.problem, solver.problem.rows, start
    # Row steps may run out within any solve, so each of theirs must be safe to stop at.
    least = _LEAST_DAMPING if solver.options.finish else 1.0
    fitted, damping, gap = start.fitted, max(least, 0.1), math.inf
    tolerance = winsorised(problem, fitted, threshold).tolerance
    smallest, reached_at = math.inf, 0
    for index in range(_MAX_STEPS):
        sizes = error_sizes(rows, problem.y - fitted)
        light = np.maximum(damping * threshold / np.maximum(sizes, threshold), _LEAST_WEIGHT)
        shares = np.where(sizes > threshold, light, 1.0)
        slopes = clipped(rows, problem.y - fitted, threshold)
        size = norm(rows.weigh(slopes))
        model = problem.posed_anew(fitted + slopes / shares, shares * rows.root_weight**2)
        needed = tolerance.scaled(0.5)
        if not solver.options.finish:  # Row steps pay for every digit.
            needed = needed._replace(requested=max(needed.requested, 0.05 * min(gap, size)))
        on = solver.on(replace(model, tolerance=needed))
        found = inner(on, carried_over(on, found))
        move = found.fitted - fitted
        new_slopes = clipped(rows, problem.y - fitted - move, threshold)
        gap = norm(rows.weigh(slopes - shares * move - new_slopes))
        if found.status in ("converged", "max_iter") and not found.is_primal:
            gap += found.residual
        reached = winsorised(problem, fitted + move, threshold)
        tolerance = reached.tolerance
        is_solved = gap <= tolerance.at(found.state.w)
        if is_solved or gap <= slack * size or found.status == "max_iter":
            break
        smallest, reached_at = min((smallest, reached_at), (gap, index))
        if index > reached_at + _PATIENCE:
            break
        length = _step_length(rows, problem.y - fitted, move, shares, threshold)
        fitted = fitted + length * move
        damping = max(damping / 10, least) if length == 1 else min(damping / length, 1.0)

    state = found.state._replace(u=rows.from_data_dual(found.problem.rows.weigh(found.state.u)))
    status = found.status if is_solved or found.status != "converged" else "stalled"
    if found.status != "converged":
        return evaluate_dual(reached, state, found.alpha, reached.errors(state.w))._replace(
            status=status
        )
    misfit = norm(rows.weigh(new_slopes))
    return evaluate(reached, state, found.alpha, misfit, gap)._replace(status=status)


def _step_length(
    rows: Rows, errors: Floats, move: Floats, shares: Floats, threshold: float
) -> float:
    """Up to one. The model's minimum bounds the penalty's slope, so only the loss is evaluated."""
    weighted = rows.root_weight**2 * move
    at_start = weighted @ (clipped(rows, errors, threshold) - shares * move)

    def slope(length: float) -> float:
        return float(at_start - weighted @ clipped(rows, errors - length * move, threshold))

    if slope(1.0) <= 0 or slope(0.0) >= 0:
        return 1.0
    return max(brentq(slope, 0.0, 1.0, xtol=1e-8, rtol=1e-6), 1e-8)
