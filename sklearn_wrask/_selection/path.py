"""A warm-started walk down the values of alpha."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from .._solver.method import Solver
from .._solver.problem import Solution, norm
from .._solver.solve import solve

RATIO = 0.7
_MAX_POINTS = 300
# Without block steps, a point may take this share of the row steps that are left.
_STEP_SHARE = 0.05


@dataclass(frozen=True)
class Point:
    solution: Solution
    misfit: float  # ‖y - Xw‖, weighted.
    exhausted: bool  # No smaller alpha would fit noticeably better.


def solve_point(solver: Solver, alpha: float, start: Solution) -> Point:
    problem = solver.problem
    solution = solve(solver, alpha, start, int(_STEP_SHARE * solver.steps_left))
    state = solution.state
    if solution.status == "converged":
        misfit = alpha * norm(state.u)
    else:
        misfit = norm(problem.residual(state, 0.0))
    # alpha·z is Xᵀ(y - Xw), and a column of pure noise would have a cosine of 1/√m.
    cosine = alpha * (problem.penalty.pull(state.z) * problem.inverse_column_norms).max()
    exhausted = cosine <= 1e-3 * misfit / (problem.n_equations + 1) ** 0.5
    return Point(solution, misfit, exhausted or misfit <= problem.tolerance.at(state.w))


def geometric_path(solver: Solver, start: Solution | None = None) -> Iterator[Point]:
    """From a solution, or from where w is zero, until nothing is left to fit."""
    solution = start or solver.problem.origin()
    first = start.alpha if start else solver.problem.largest_alpha
    for index in range(_MAX_POINTS):
        point = solve_point(solver, first * RATIO**index, solution)
        solution = point.solution
        yield point
        if point.exhausted or (solver.steps_left <= 0 and not solver.method.finish):
            return


def follow(solver: Solver, alphas: Iterable[float]) -> Iterator[Solution]:
    """Solve at given, falling values. Each has the whole budget of row steps."""
    solution = solver.problem.origin()
    for alpha in alphas:
        yield (solution := solve(solver, float(alpha), solution, solver.method.max_iter))


def completed(solver: Solver, solution: Solution) -> Solution:
    """Spend the row steps that are left on a point that its share did not solve."""
    if solution.status != "max_iter":
        return solution
    return solve(solver.on(solution.problem), solution.alpha, solution)
