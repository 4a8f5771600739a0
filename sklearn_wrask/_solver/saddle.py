"""Gradient steps on w and u in turn, for alpha = 0 on a support too large to factorise.

This is Chambolle and Pock's iteration, reflected, anchored as Halpern's is, and restarted. Where
the support is as large as the rows allow, Newton steps need tens of times more products.
"""

import math

import numpy as np

from .._types import Floats
from .gradient import step_squares
from .method import Solver
from .problem import Problem, Solution, State, norm

# They have stalled after this many, if the error has not halved in the last nine tenths of them.
_PATIENCE = 1000
_CHECK_EVERY = 10
# They restart when a step has shrunk to this share, or after this share of all steps so far.
_SHRUNK, _LONGEST_RUN = 0.2, 0.36
_POWER_STEPS, _MARGIN = 15, 0.95


def seesaw(solver: Solver, start: Solution) -> Solution:
    """The status is "converged", or "stalled" if Newton steps must go on."""
    problem, rows, penalty = solver.problem, solver.problem.rows, solver.problem.penalty
    squares, (n_rows, n_columns) = step_squares(problem), rows.shape
    length = _MARGIN / _spectral_norm(problem, squares)
    # About ‖u‖/‖w‖, with each column's norm taken into w.
    typical = float(np.mean(squares))
    u_size = penalty.lam * penalty.typical_width * math.sqrt(n_rows / typical)
    balance = u_size / problem.target_norm + 1 / typical
    cuts, (u, _, w) = np.cumsum([n_columns, n_columns, n_rows]), start.state
    u = u if start.alpha == 0 and len(u) else np.zeros(n_rows)
    point = np.concatenate([w, rows.tdot(u), u, rows.dot(w)])
    anchor, age, first_move, least, halved, index = point.copy(), 0, math.inf, math.inf, 0, 0
    while index < max(_PATIENCE, 10 * halved):
        index, age = index + 1, age + 1
        w, z, u, fitted = np.split(point, cuts)
        stride = length / balance / squares
        new_w = penalty.shrink(w / stride + z) * (stride / (1 + stride))
        new_fitted = rows.dot(new_w)
        new_u = u + length * balance * (problem.target + fitted - 2 * new_fitted)
        state = State(new_u, rows.tdot(new_u), new_w)
        stepped = np.concatenate([new_w, state.z, new_u, new_fitted])
        solver.monitor.n_newton_steps += 1
        solver.monitor.work += 2 * rows.pass_work
        if age % _CHECK_EVERY == 1:
            found = Solution(problem, state, 0.0, "stalled", norm(new_fitted - problem.target))
            solver.monitor.record(problem.relative(found.residual), found.size)
            if (error := _error(found)) <= 1:
                return found._replace(status="converged")
            if error < 0.5 * least:
                least, halved = error, index
            move = math.hypot(balance * norm(np.sqrt(squares) * (new_w - w)), norm(new_u - u))
            if age == 1:
                first_move = move
            elif move < _SHRUNK * first_move or age > _LONGEST_RUN * index:
                w_moved, _, u_moved, _ = np.split(stepped - anchor, cuts)
                if w_moved.any() and u_moved.any():
                    balance = math.sqrt(balance * norm(u_moved) / norm(np.sqrt(squares) * w_moved))
                point, anchor, age = stepped, stepped.copy(), 0
                continue
        point = (2 * stepped - point) * (age / (age + 1)) + anchor / (age + 1)
    return found


def _error(found: Solution) -> float:
    """The larger of the residual and of the distance from z's shrinkage to w, in tolerances."""
    problem, (_, z, w) = found.problem, found.state
    mismatch = norm(problem.penalty.shrink(z) - w) / math.sqrt(found.size + 1)
    return max(mismatch / problem.z_accuracy(w), found.residual / problem.tolerance.at(w))


def _spectral_norm(problem: Problem, squares: Floats | float) -> float:
    """Of X with its columns scaled, by the power method."""
    rows, u = problem.rows, np.random.default_rng(0).standard_normal(len(problem.target))
    for _ in range(_POWER_STEPS):
        u = rows.dot(rows.tdot(u / (norm(u) or 1.0)) / squares)
    return math.sqrt(norm(u)) or 1.0
