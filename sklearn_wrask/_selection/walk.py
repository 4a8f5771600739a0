"""A walk down the path, until an estimate of the error has clearly passed its minimum."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._solver.problem import Solution
from .._solver.solver import Solver
from .path import RATIO, Point, geometric_path
from .scores import Score

# Estimates are unreliable, and fall to zero, as the degrees of freedom approach the rows.
_LARGEST_LEVERAGE = 0.75
# Walking on to the end takes a noisy fit on 500×1000 about ten times as long.
# It ends once the estimate has risen by this many standard deviations of its own noise,
_RISE = 2.0
# over at least this many degrees of freedom.
_FEWEST_EXTRA_DF = 10.0
# On many rows, GCV is smooth and each point is dear. Any rise over this many then ends the walk.
_MANY_DF = 150.0
_POINTS_BETWEEN_SEARCHES = 5
# Where row steps leave a residual above this share of the misfit, an estimate means nothing.
_TRUSTED = 0.5
# At the limit of recovery, log GCV of noiseless data still falls this much over its last two
# steps, give or take 2/√m. With noise it is flat, and the dear solve at alpha = 0 is spared.
_NOISELESS_FALL = 0.25
# With no more rows than this, it can also rise by chance before it has halved.
_FEW_ROWS = 500

Scorer = Callable[[Solver, Point], Score]
#: Looks for an exact fit near a solution.
Search = Callable[[Solution], Solution | None]


class Choice(NamedTuple):
    solution: Solution
    score: Score


class PathResult(NamedTuple):
    best: Choice
    last: Solution  # The last that was scored.
    scorer: Scorer | None  # If it can judge other walks on the same rows.
    may_be_noiseless: bool = False
    exact: Solution | None = None
    cut_short: bool = False


def walk(
    solver: Solver,
    scorer: Scorer,
    n_rows: float,
    search: Search | None = None,
    most_columns: float = math.inf,
    start: Solution | None = None,
) -> PathResult:
    points = geometric_path(solver, start)
    point = next(points)
    best = Choice(point.solution, scorer(solver, point))
    last, errors, next_search = point, [best.score.error], 0
    for index, point in enumerate(points):
        solution = point.solution
        score = scorer(solver, point)
        unsolved = (
            solution.status == "max_iter" and solution.residual > _TRUSTED * point.solution.misfit
        )
        if unsolved or score.leverage >= _LARGEST_LEVERAGE:
            break
        errors.append(score.error)
        if score.error < (1 - 1e-9) * best.score.error:
            best = Choice(solution, score)
        elif _has_risen(best.score, score, n_rows):
            by_chance = n_rows <= _FEW_ROWS and errors[0] < 2 * best.score.error
            return PathResult(best, solution, scorer, may_be_noiseless=by_chance)
        # A misfit in proportion to alpha is all shrinkage: the support may be complete.
        if (
            search
            and point.solution.misfit < RATIO**0.9 * last.solution.misfit
            and index >= next_search
        ):
            if exact := search(solution):
                return PathResult(best, solution, scorer, exact=exact)
            next_search = index + _POINTS_BETWEEN_SEARCHES
        if solution.size > most_columns:
            return PathResult(best, solution, scorer, cut_short=True)
        last = point

    problem, w = solver.problem, point.solution.state.w
    if point.exhausted:  # Nearly dependent columns can hide half of the digits from a path.
        maybe = point.solution.misfit**2 <= problem.tolerance.at(w) * problem.target_norm
    else:
        fall = math.exp(_NOISELESS_FALL - 6 / math.sqrt(n_rows))
        maybe = len(errors) < 3 or errors[-3] > fall * errors[-1]
    return PathResult(best, point.solution, scorer, may_be_noiseless=maybe and bool(w.any()))


def _has_risen(best: Score, score: Score, n_rows: float) -> bool:
    extra_df = n_rows * (score.leverage - best.leverage)
    if extra_df < _FEWEST_EXTRA_DF:
        return False
    if extra_df > _MANY_DF and n_rows > _FEW_ROWS and not score.doubt:
        return True
    noise = math.sqrt(extra_df) / (n_rows * (1 - score.leverage))
    return score.error - 3 * max(score.doubt - best.doubt, 0.0) > best.error * math.exp(
        _RISE * noise
    )
