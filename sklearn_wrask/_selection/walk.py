"""A walk down the path, until an estimate of the error has clearly passed its minimum."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._solver.solver import Solution, Solver
from .path import RATIO, Point, descend
from .scores import Score

# Estimates are unreliable, and fall to zero, as the degrees of freedom approach the rows.
_LARGEST_LEVERAGE = 0.75
# The walk ends once the estimate has risen by this many standard deviations of its own noise,
_RISE = 2.0
# over at least this many degrees of freedom.
_FEWEST_EXTRA_DF = 10.0
_POINTS_BETWEEN_SEARCHES = 5
# Where row steps leave a residual above this share of the misfit, an estimate means nothing.
_TRUSTED = 0.5
# At the limit of recovery, log GCV of noiseless data still falls this much over its last two
# steps, give or take 2/√m. With noise it is flat, and the dear solve at alpha = 0 is spared.
_NOISELESS_FALL = 0.25
# With no more rows than this, it can also rise by chance before it has halved.
_FEW_ROWS = 500

Scorer = Callable[[Point], Score]


class Choice(NamedTuple):
    solution: Solution
    score: Score


@dataclass(frozen=True)
class Walk:
    best: Choice
    exact: Solution | None = None
    may_be_noiseless: bool = False
    cut_short: bool = False


def walk(
    solver: Solver,
    scorer: Scorer,
    n_rows: float,
    search: Callable[[], Solution | None] = lambda: None,
    most_columns: float = math.inf,
    start: Solution | None = None,
) -> Walk:
    """`search` looks for an exact fit from the solver's state, and ends the walk with one."""
    logs: list[float] = []
    best: Choice | None = None
    last_misfit, next_search = math.inf, 0
    for index, point in enumerate(descend(solver, start)):
        solution = point.solution
        if best and np.count_nonzero(solution.state.w) > most_columns:
            return Walk(best, cut_short=True)
        score = scorer(point)
        if best is None:
            best = Choice(solution, score)
        elif score.leverage >= _LARGEST_LEVERAGE or (
            solution.status == "max_iter" and solution.residual > _TRUSTED * point.misfit
        ):
            break
        logs.append(math.log(max(score.error, 1e-300)))
        if score.error < (1 - 1e-9) * best.score.error:
            best = Choice(solution, score)
        elif _has_risen(best.score, score, n_rows):
            halved = logs[0] - min(logs) >= math.log(2)
            return Walk(best, may_be_noiseless=n_rows <= _FEW_ROWS and not halved)
        # A misfit in proportion to alpha is all shrinkage: the support may be complete.
        if point.misfit < RATIO**0.9 * last_misfit and index >= next_search:
            if exact := search():
                return Walk(best, exact)
            next_search = index + _POINTS_BETWEEN_SEARCHES
        last_misfit = point.misfit

    assert best is not None
    if point.exhausted:
        # Nearly dependent columns can hide the last half of the digits from a path.
        problem = solver.problem
        reach = math.sqrt(problem.tolerance.at(solution.state.w) * problem.target_norm)
        return Walk(best, None, point.misfit <= reach)
    falling = len(logs) < 3 or logs[-3] - logs[-1] > _NOISELESS_FALL - 6 / math.sqrt(n_rows)
    return Walk(best, None, falling)


def _has_risen(best: Score, score: Score, n_rows: float) -> bool:
    extra_df = n_rows * (score.leverage - best.leverage)
    if extra_df < _FEWEST_EXTRA_DF:
        return False
    noise = math.sqrt(extra_df) / (n_rows * (1 - score.leverage))
    return score.error - 3 * max(score.doubt - best.doubt, 0.0) > best.error * math.exp(
        _RISE * noise
    )
