"""The path: solutions at falling values of alpha, each from the one before."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from .._solver.plan import PATH_POINTS, expect_solves
from .._solver.problem import Solution
from .._solver.solve import solve
from .._solver.solver import Solver
from .._solver.working_set import RANKING_SLACK
from .._types import Floats

RATIO = 0.7
_MAX_POINTS = 300
_MANY_ROWS = 2000
# Without block steps, a point may take this share of the row steps that are left.
_STEP_SHARE = 0.05


@dataclass(frozen=True)
class Point:
    solution: Solution
    exhausted: bool  # No smaller alpha would fit noticeably better.


def solve_point(solver: Solver, alpha: float, start: Solution, slack: float = 0.0) -> Point:
    solution = solve(
        solver, alpha, start, max_steps=int(_STEP_SHARE * solver.steps_left), slack=slack
    )
    return _point(solution, start.misfit if slack and start.status == "inexact" else math.inf)


def _point(solution: Solution, misfit_before: float = math.inf) -> Point:
    problem, (_, z, w), misfit = solution.problem, solution.state, solution.misfit
    noise, penalty = misfit / math.sqrt(problem.n_equations + 1), problem.penalty
    # alpha·z is Xᵀ(y - Xw), without what an inexact solve left. Pure noise gives about `noise`.
    correlations = penalty.signed_correlation(w + penalty.clip(z)) * problem.inverse_column_norms
    strongest = solution.alpha * correlations.max()
    is_level = strongest <= 0.1 * noise and misfit_before**2 - misfit**2 <= 0.1 * noise**2
    return Point(solution, is_level or strongest <= 1e-3 * noise or solution.fits)


def path_slack(solver: Solver) -> float:
    """With few rows, a column more or less moves an estimate of the error far."""
    return RANKING_SLACK * min(solver.problem.rows.n_present / _MANY_ROWS, 1.0) ** 3


def geometric_path(solver: Solver, start: Solution | None = None) -> Iterator[Point]:
    """From a solution, or from where w is zero, until nothing is left to fit."""
    expect_solves(solver, PATH_POINTS)
    first, slack = start.alpha if start else solver.problem.largest_alpha, path_slack(solver)
    point = _point(start) if start else solve_point(solver, first, solver.problem.origin(), slack)
    for index in range(1, _MAX_POINTS):
        yield point
        if point.exhausted or (solver.steps_left <= 0 and not solver.options.finish):
            return
        point = solve_point(solver, first * RATIO**index, point.solution, slack)


def follow(solver: Solver, alphas: Floats, slack: float = 0.0) -> Iterator[Solution]:
    """Solve at given, falling values. Each has the whole budget of row steps."""
    solution = solver.problem.origin()
    if alphas[0] > 0:
        expect_solves(solver, len(alphas))
    for alpha in alphas:
        solution = solve(solver.afresh(), float(alpha), solution, slack=slack)
        yield solution


def completed(solver: Solver, solution: Solution) -> Solution:
    """Solve a point that is inexact, or for which its share of the row steps was not enough."""
    if solution.status not in ("max_iter", "inexact"):
        return solution
    is_posed = solution.problem.target is solver.problem.target
    solver = (
        solver.with_penalty(solution.problem.penalty) if is_posed else solver.on(solution.problem)
    )
    return solve(solver, solution.alpha, solution)
