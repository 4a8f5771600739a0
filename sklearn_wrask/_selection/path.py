"""A warm-started walk down the values of alpha."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from .._solver.problem import norm
from .._solver.solver import Solution, Solver

RATIO = 0.7
_MAX_POINTS = 300
# Without block steps, a point may take this share of the row steps that are left.
_STEP_SHARE = 0.05


@dataclass(frozen=True)
class Point:
    solution: Solution
    misfit: float  # ‖y - Xw‖, weighted.
    exhausted: bool  # No smaller alpha would fit noticeably better.


def solve_point(solver: Solver, alpha: float) -> Point:
    problem = solver.problem
    solution = solver.solve(alpha, int(_STEP_SHARE * solver.steps_left))
    state = solution.state
    if solution.status == "converged":
        misfit = alpha * norm(state.u)
    else:
        misfit = norm(problem.residual(state, 0.0))
    # alpha·z is Xᵀ(y - Xw), and a column of pure noise would have a cosine of 1/√m.
    cosine = alpha * (problem.pull(state.z) * problem.inverse_column_norms).max()
    exhausted = cosine <= 1e-3 * misfit / (problem.n_equations + 1) ** 0.5
    return Point(solution, misfit, exhausted or misfit <= problem.tolerance.at(state.w))


def descend(solver: Solver, start: Solution | None = None) -> Iterator[Point]:
    """Walk a geometric path from a solution, or from where w is zero, until all is fitted."""
    if start is None:
        solver.restart()
    first = solver.problem.largest_alpha if start is None else start.alpha
    for index in range(_MAX_POINTS):
        point = solve_point(solver, first * RATIO**index)
        yield point
        if point.exhausted or (solver.steps_left <= 0 and not solver.method.finish):
            return


def follow(solver: Solver, alphas: Iterable[float]) -> Iterator[Solution]:
    """Solve at given, falling values. Each has the whole budget of row steps."""
    for alpha in alphas:
        solver.renew_budget()
        yield solver.solve(float(alpha))


def return_to(solver: Solver, solution: Solution) -> Solution:
    """Spend the row steps that are left on a point that its share did not solve."""
    solver.change_lam(solution.lam)
    solver.resume(solution.state, solution.alpha)
    return solver.solve(solution.alpha) if solution.status == "max_iter" else solution
