"""A solve: row steps open it, and block steps finish it."""

import math

import numpy as np

from .._types import Floats
from .exact import solve_exactly
from .gradient import glide
from .method import Solver
from .primal import settle_groups
from .problem import Problem, Solution, State, norm
from .proximal import descend
from .row_steps import RowSteps
from .sweeps import ROUGH, can_sweep, suits_newton_steps, sweep_to

# On fewer entries, Python's own work outweighs what sweeps save.
_WORTH_SWEEPING = 100_000
# Sweeps need a start that is not far off, so alpha falls by at most this factor at once.
_STRIDE = 0.3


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


def solve(
    solver: Solver, alpha: float, start: Solution, max_steps: int | None = None, rough: float = 0.0
) -> Solution:
    """Solve at one alpha. Row steps alone get `max_steps`, or else what the fit has left.

    With `rough` above zero, the fit may be off by that many noise variances.
    """
    problem = solver.problem
    if start.status == "callback":
        return start
    if _is_trivial(problem):
        return Solution(problem, problem.origin().state, alpha, "converged", 0.0)
    if not solver.method.finish:
        budget = solver.steps_left if max_steps is None else max_steps
        return RowSteps(solver, alpha, start.state).converge(budget)
    if alpha > 0 or problem.anchor is not None:
        return _solve_penalised(solver, alpha, start, rough)
    return solve_exactly(solver, start)


def _solve_penalised(solver: Solver, alpha: float, start: Solution, rough: float) -> Solution:
    """Cheap steps on w, Newton steps from where they stall, and those alone if that fails."""
    problem = solver.problem
    sweeps, is_small = can_sweep(problem), problem.rows.pass_work < _WORTH_SWEEPING
    if problem.anchor is not None or (is_small and sweeps):
        return descend(solver, alpha, start)
    found = (_sweep_down if sweeps else glide)(solver, alpha, start, 0.0 if is_small else rough)
    if found.status == "stalled" and not problem.penalty.is_separable:
        found = settle_groups(solver, found)
    if found.status == "stalled" and suits_newton_steps(found):
        found = descend(solver, alpha, found)
    if found.status != "stalled":
        return found
    return descend(solver, alpha, problem.origin() if start.status == "rough" else start)


def _sweep_down(solver: Solver, alpha: float, found: Solution, rough: float) -> Solution:
    while True:
        level = max(_STRIDE * min(found.alpha, solver.problem.largest_alpha), alpha)
        found = sweep_to(solver, level, found, ROUGH if level > alpha else rough)
        if level == alpha or found.status == "stalled":
            return found


def warm_start(problem: Problem, u: Floats, alpha: float) -> Solution:
    """Start from an earlier dual vector, unless zero is better on this problem."""
    u = problem.rows.balanced(u)
    with np.errstate(over="ignore", invalid="ignore"):
        z = problem.z_of(u)
        w = problem.penalty.shrink(z)
        dual_objective = 0.5 * (w @ w + alpha * (u @ u)) - problem.target @ u
    if dual_objective < 0:
        return Solution(problem, State(u, z, w), alpha, "stalled", math.inf)
    return problem.origin()


def carried_over(solver: Solver, earlier: Solution) -> Solution:
    """A start from the solution of a problem on the same X, with another y, weights or penalty."""
    problem, rows, (u, z, w) = solver.problem, earlier.problem.rows, earlier.state
    if not len(u):  # It is rough.
        u, z = np.zeros(rows.shape[0]), np.zeros(len(w))
    elif rows is not problem.rows:
        u = problem.rows.dual_from(rows, u)
    if not solver.method.finish:  # Row steps need a w that z shrinks to.
        return warm_start(problem, u, earlier.alpha if earlier.alpha < math.inf else 0.0)
    return Solution(problem, State(u, z, w), earlier.alpha, "stalled", problem.target_norm)


def _is_trivial(problem: Problem) -> bool:
    return problem.target_norm == 0 and problem.anchor is None
