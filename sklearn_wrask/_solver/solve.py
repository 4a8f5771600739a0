"""A solve: row steps open it, and block steps finish it."""

import math

import numpy as np

from .._types import Floats
from .exact import solve_exactly
from .method import Solver
from .problem import Problem, Solution, State, norm
from .proximal import descend
from .row_steps import RowSteps


def open_fit(solver: Solver, alpha: float, start: Solution) -> tuple[Solver, Solution]:
    """Let row steps seed the support. Return their iterate too, if a callback stopped them."""
    problem = solver.problem
    solver.monitor.record(float(problem.target_norm > 0), 0)
    if not solver.method.finish or not problem.rows.takes_row_steps or _is_trivial(problem):
        return solver, start
    steps = RowSteps(solver, alpha, start.state)
    if steps.open() == "callback":
        residual = norm(problem.residual(steps.state, alpha))
        return solver, Solution(problem, steps.state, alpha, "callback", residual)
    seeds = problem.strongest_columns(steps.state.w)[: problem.n_equations // 4 + 1]
    return Solver(problem, solver.method, solver.rng, solver.monitor, seeds), start


def solve(solver: Solver, alpha: float, start: Solution, max_steps: int | None = None) -> Solution:
    """Solve at one alpha. Row steps alone get `max_steps`, or else what the fit has left."""
    problem = solver.problem
    if start.status == "callback":
        return start
    if _is_trivial(problem):
        return Solution(problem, problem.origin().state, alpha, "converged", 0.0)
    if not solver.method.finish:
        budget = solver.steps_left if max_steps is None else max_steps
        return RowSteps(solver, alpha, start.state).converge(budget)
    if alpha > 0 or problem.anchor is not None:
        return descend(solver, alpha, start)
    return solve_exactly(solver, start)


def warm_start(problem: Problem, u: Floats, alpha: float) -> Solution:
    """Start from an earlier dual vector, unless zero is better on this problem."""
    u = problem.balanced(u)
    with np.errstate(over="ignore", invalid="ignore"):
        z = problem.z_of(u)
        w = problem.penalty.shrink(z)
        dual_objective = 0.5 * (w @ w + alpha * (u @ u)) - problem.target @ u
    if dual_objective < 0:
        return Solution(problem, State(u, z, w), alpha, "stalled", math.inf)
    return problem.origin()


def _is_trivial(problem: Problem) -> bool:
    return problem.target_norm == 0 and problem.anchor is None
