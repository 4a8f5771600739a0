"""PDHG: gradient steps on w and u in turn (Chambolle and Pock, 2011).

The steps are reflected, anchored as Halpern's are, and restarted (Lu and Yang, 2024). It solves the
problem at alpha = 0 on wide X, if the support may be too large to factorise. Newton steps need tens
of times more products there.
"""

import math

import numpy as np

from ..._types import Floats
from ..optimality import evaluate_dual
from ..penalised.fista import LONG_PATIENCE, step_squares
from ..problem import Problem, Solution, State, norm
from ..solver import Request, Solver

_MAX_STEPS = 1_000_000
_CHECK_EVERY = 10
# It restarts when a step has shrunk to this share, or after this share of all steps so far.
_SHRUNK, _LONGEST_RUN = 0.2, 0.36
_POWER_STEPS, _MARGIN = 15, 0.95


def pdhg(solver: Solver, request: Request, given: Solution) -> Solution:
    """Return the solution, or else what it was given."""
    problem, start = solver.problem, request.start
    has_dual = start.alpha == 0 and len(start.state.u)
    steps = _Steps(problem, given.state.w, start.state.u if has_dual else problem.origin().state.u)
    least_residual, halved_at, first_move = math.inf, 0, math.inf
    for n_steps in range(1, _MAX_STEPS):
        state, fitted = steps.take()
        solver.monitor.n_newton_steps += 1
        if steps.age % _CHECK_EVERY != 1:
            steps.reflect()
            continue
        found = solver.monitor.record(evaluate_dual(problem, state, 0.0, fitted - problem.target))
        if found.status == "converged":
            return found
        if found.residual < 0.5 * least_residual:
            least_residual, halved_at = found.residual, n_steps
        # It has stalled if the error has not halved in the last nine tenths of the steps. On text,
        # the first halving takes over a thousand.
        if n_steps >= max(LONG_PATIENCE, 10 * halved_at):
            break
        move = steps.last_move()
        first_move = move if steps.age == 1 else first_move
        if steps.age > 1 and (move < _SHRUNK * first_move or steps.age > _LONGEST_RUN * n_steps):
            steps.restart()
        else:
            steps.reflect()
    return given


class _Steps:
    """A point holds w, Xᵀu, u and Xw in one vector, so that combining points takes no product."""

    def __init__(self, problem: Problem, w: Floats, u: Floats) -> None:
        rows, (n_rows, n_columns) = problem.rows, problem.rows.shape
        self.problem, self._squares = problem, step_squares(problem)
        self._length = _MARGIN / _spectral_norm(problem, self._squares)
        # About ‖u‖/‖w‖, with each column's norm taken into w.
        typical = float(np.mean(self._squares))
        u_size = problem.penalty.typical_threshold * math.sqrt(n_rows / typical)
        self._balance = u_size / problem.target_norm + 1 / typical
        self._cuts = np.cumsum([n_columns, n_columns, n_rows])
        self._point = np.concatenate([w, rows.tdot(u), u, rows.dot(w)])
        self._anchor = self._stepped = self._point
        self.age = 0  # Steps since the last restart.

    def take(self) -> tuple[State, Floats]:
        """Return the state after a step, and Xw."""
        problem = self.problem
        w, z, u, fitted = np.split(self._point, self._cuts)
        stride = self._length / self._balance / self._squares
        new_w = problem.penalty.shrink_and_scale(w / stride + z, stride / (1 + stride))
        new_fitted = problem.rows.dot(new_w)
        new_u = u + self._length * self._balance * (problem.target + fitted - 2 * new_fitted)
        new_z = problem.rows.tdot(new_u)
        self._stepped = np.concatenate([new_w, new_z, new_u, new_fitted])
        self.age += 1
        return State(new_u, new_z, new_w), new_fitted

    def last_move(self) -> float:
        w_move, u_move = self._moves_since(self._point)
        return math.hypot(self._balance * w_move, u_move)

    def reflect(self) -> None:
        share = self.age / (self.age + 1)
        self._point = share * (2 * self._stepped - self._point) + (1 - share) * self._anchor

    def restart(self) -> None:
        w_move, u_move = self._moves_since(self._anchor)
        if w_move and u_move:
            self._balance = math.sqrt(self._balance * u_move / w_move)
        self._point = self._anchor = self._stepped
        self.age = 0

    def _moves_since(self, earlier: Floats) -> tuple[float, float]:
        w, _, u, _ = np.split(self._stepped - earlier, self._cuts)
        return norm(np.sqrt(self._squares) * w), norm(u)


def _spectral_norm(problem: Problem, squares: Floats | float) -> float:
    """Of X with its columns scaled, by the power method."""
    rows, u = problem.rows, np.random.default_rng(0).standard_normal(len(problem.target))
    for _ in range(_POWER_STEPS):
        u = rows.dot(rows.tdot(u / (norm(u) or 1.0)) / squares)
    return math.sqrt(norm(u)) or 1.0
