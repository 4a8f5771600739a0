"""A warm-started walk down the values of alpha."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from .._solver.method import Solver
from .._solver.problem import Solution
from .._solver.solve import solve
from .._solver.sweeps import PATH_POINTS, ROUGH, plan
from .._types import Floats

RATIO = 0.7
_MAX_POINTS = 300
_MANY_ROWS = 2000
# After a misfit has fallen to these shares in a step, the best alpha is three or four steps away.
_HURRIED_FALLS = (0.77, 0.72)
# Without block steps, a point may take this share of the row steps that are left.
_STEP_SHARE = 0.05


@dataclass(frozen=True)
class Point:
    solution: Solution
    misfit: float  # ‖y - Xw‖, weighted.
    exhausted: bool  # No smaller alpha would fit noticeably better.


def solve_point(solver: Solver, alpha: float, start: Solution, rough: float = 0.0) -> Point:
    solution = solve(solver, alpha, start, int(_STEP_SHARE * solver.steps_left), rough)
    return _point(solution, start.misfit if rough and start.status == "rough" else math.inf)


def _point(solution: Solution, misfit_before: float = math.inf) -> Point:
    problem, (_, z, w), misfit = solution.problem, solution.state, solution.misfit
    noise, penalty = misfit / math.sqrt(problem.n_equations + 1), problem.penalty
    # alpha·z is Xᵀ(y - Xw), without what a rough solve left. Pure noise would give a pull of 1.
    pull = (
        solution.alpha
        * (penalty.signed_correlation(w + penalty.clip(z)) * problem.inverse_column_norms).max()
    )
    is_level = pull <= 0.1 * noise and misfit_before**2 - misfit**2 <= 0.1 * noise**2
    exhausted = is_level or pull <= 1e-3 * noise or misfit <= problem.tolerance.at(w)
    return Point(solution, misfit, exhausted)


def geometric_path(
    solver: Solver, start: Solution | None = None, hurry: bool = False
) -> Iterator[Point]:
    """From a solution, or from where w is zero, until nothing is left to fit.

    In a `hurry`, it skips values while the misfit is nearly all shrinkage.
    """
    if solver.method.finish:
        plan(solver, PATH_POINTS)
    # With few rows, a column more or less moves an estimate of the error far.
    rough = ROUGH * min(solver.problem.rows.n_present / _MANY_ROWS, 1.0) ** 3
    first = start.alpha if start else solver.problem.largest_alpha
    point = _point(start) if start else solve_point(solver, first, solver.problem.origin(), rough)
    index, stride = 0, 1
    while index < _MAX_POINTS:
        yield point
        if point.exhausted or (solver.steps_left <= 0 and not solver.method.finish):
            return
        index, before = index + stride, point.misfit
        point = solve_point(solver, first * RATIO**index, point.solution, rough)
        if hurry and solver.method.finish and 10 * point.solution.size < solver.problem.n_equations:
            stride = 1 + sum(point.misfit < before * fall**stride for fall in _HURRIED_FALLS)
        else:  # A fit with many columns follows alpha down whether or not that is wise.
            stride = 1


def follow(solver: Solver, alphas: Floats, rough: float = 0.0) -> Iterator[Solution]:
    """Solve at given, falling values. Each has the whole budget of row steps."""
    solution = solver.problem.origin()
    if solver.method.finish and alphas[0] > 0:
        plan(solver, len(alphas))
    for alpha in alphas:
        yield (solution := solve(solver, float(alpha), solution, solver.method.max_iter, rough))


def completed(solver: Solver, solution: Solution) -> Solution:
    """Solve a point that is rough, or for which its share of the row steps was not enough."""
    if solution.status not in ("max_iter", "rough"):
        return solution
    return solve(solver.on(solution.problem), solution.alpha, solution)
