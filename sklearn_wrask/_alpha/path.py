"""The path: solutions at falling values of alpha, each from the one before."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from .._solver.optimality import TIGHT_TOL
from .._solver.plan import PATH_POINTS, expect_solves
from .._solver.problem import Problem, Solution
from .._solver.solve import solve
from .._solver.solver import Solver
from .._types import Floats

RATIO = 0.7
#: They take alpha down by a factor of 1e18.
MAX_POINTS = 120
#: Where no noise says how far to go, a grid of alphas ends at this share of its start.
GRID_LENGTH = 1e-3
# On this many rows, a fit that is only ranked may be off by the variance of the noise.
_MANY_ROWS = 2000


class Selected(NamedTuple):
    solution: Solution
    criterion: str  # What chose its alpha.
    #: Where a search found fewer columns that fit than the solution has: those coefficients.
    sparser: Floats | None = None
    #: After early stopping: the history of the checks, and the steps of the final run.
    curve: tuple[dict[str, Any], int] | None = None


def for_choosing(solver: Solver) -> Solver:
    """A loose tol must not change the choice of alpha, or it could cost more than it saves."""
    if solver.problem.tol <= TIGHT_TOL:
        return solver
    return solver.on(solver.problem.with_tol(TIGHT_TOL))


def solve_roughly(solver: Solver, alpha: float, near: Solution) -> Solution:
    """Well enough to be ranked. With few rows, every kind of X must rank it alike."""
    slack = min(solver.problem.rows.n_present / _MANY_ROWS, 1.0) ** 3
    return solve(solver, alpha, near, slack=slack)


def descend(
    solver: Solver, start: Solution | None = None, ratio: float = RATIO
) -> Iterator[Solution]:
    """From a solution, or from the top, until no smaller alpha would fit noticeably better."""
    point, last = start, None
    if point is None:
        expect_solves(solver, PATH_POINTS)
        point = solve_roughly(solver, solver.problem.largest_alpha, solver.problem.origin())
    for _ in range(MAX_POINTS):
        yield point
        if is_exhausted(point, last):
            return
        point, last = solve_roughly(solver, ratio * point.alpha, point), point


def is_exhausted(point: Solution, last: Solution | None = None) -> bool:
    """Whether no smaller alpha would fit noticeably better."""
    noise = point.misfit / math.sqrt(point.problem.n_equations + 1)
    is_level = last is not None and abs(last.misfit**2 - point.misfit**2) <= 0.1 * noise**2
    return _strongest_correlation(point) <= (0.1 if is_level else 1e-3) * noise or point.fits


def has_signal_left(point: Solution, n_rows: float) -> bool:
    """Whether some column correlates with the residual beyond the universal threshold.

    An error can be level or rise before the columns that matter have entered: short ones, or those
    among many similar ones.
    """
    chance = math.sqrt(2 * math.log(2 * len(point.state.w))) + 1
    return _strongest_correlation(point) > chance * point.misfit / math.sqrt(n_rows)


def _strongest_correlation(point: Solution) -> float:
    """That of the residual with any column, at unit norm."""
    problem, (_, z, w) = point.problem, point.state
    # alpha·z is Xᵀ(y - Xw), and this leaves out what an inexact solve left.
    correlations = problem.penalty.signed_correlation(w + problem.penalty.clip(z))
    return point.alpha * (correlations * problem.inverse_column_norms).max()


def degrees_of_freedom(point: Solution) -> float:
    """As if the columns were orthogonal (Zou et al., 2007; Yuan and Lin, 2006)."""
    problem: Problem = point.problem
    w = problem.penalty.bounds.interior(point.state.w)
    (active,) = w.nonzero()
    squares = problem.statistics.column_squares[active]
    shares = squares / (squares + point.alpha)
    if len(active) and (curvature := problem.penalty.curvature(w[active], active)):
        across = squares / (squares + point.alpha * (1 + curvature.ridges))
        shares = across + curvature.unit**2 * (shares - across)
    return float(shares.sum()) + problem.rows.n_intercepts
