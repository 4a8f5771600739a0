"""alpha="auto": zero for noiseless data, and otherwise the minimum of GCV along a path."""

import math
from collections.abc import Callable

import numpy as np

from .._solver.solver import Solution
from .noiseless import NoiselessTest
from .path import RATIO, descend, return_to

# GCV is unreliable, and falls to zero, as the degrees of freedom approach the rows.
_LARGEST_DF_SHARE = 0.75
# The walk ends once GCV has risen by this many standard deviations of its own noise,
_RISE = 2.0
# over at least this many degrees of freedom.
_FEWEST_EXTRA_DF = 10.0
_POINTS_BETWEEN_SEARCHES = 5
# Where row steps leave a residual above this share of the misfit, GCV means nothing.
_TRUSTED = 0.5
# At the limit of recovery, log GCV of noiseless data still falls this much over its last two
# steps, give or take 2/√m. With noise it is flat, and the dear solve at alpha = 0 is spared.
_NOISELESS_FALL = 0.25


def choose_alpha(
    test: NoiselessTest, visit: Callable[[Solution, int], None] | None = None
) -> Solution:
    """Return the chosen solution. `visit` sees each candidate, and the number of distinct rows."""
    solver, problem = test.solver, test.solver.problem
    if problem.target_norm == 0:
        return solver.solve(0.0)
    if exact := test.quickly() if solver.method.finish else test.thoroughly():
        return exact

    m = test.n_distinct
    best: Solution | None = None
    best_score, best_df, last_misfit, next_search = math.inf, 0.0, math.inf, 0
    scores = []
    for index, point in enumerate(descend(solver)):
        solution = point.solution
        df = problem.rows.centred + solver.degrees_of_freedom(solution.alpha)
        freedom = 1 - df / m
        unsolved = solution.status == "max_iter" and solution.residual > _TRUSTED * point.misfit
        if best is not None and (unsolved or freedom <= 1 - _LARGEST_DF_SHARE):
            break
        score = 2 * math.log(max(point.misfit, 1e-300) / max(freedom, 1e-9))
        scores.append(score)
        if visit is not None:
            visit(solution, m)
        if score < best_score - 1e-9:
            best, best_score, best_df = solution, score, df
        elif df - best_df >= _FEWEST_EXTRA_DF and (
            score - best_score > _RISE * math.sqrt(df - best_df) / (m * freedom)
        ):
            return return_to(solver, best or solution)
        # A misfit in proportion to alpha is all shrinkage: the support may be complete.
        if point.misfit < RATIO**0.9 * last_misfit and index >= next_search:
            if exact := test.quickly():
                return exact
            next_search = index + _POINTS_BETWEEN_SEARCHES
        last_misfit = point.misfit

    assert best is not None
    if point.exhausted:
        may_be_exact = point.misfit <= problem.tolerance.at(solution.state.w)
    else:
        may_be_exact = len(scores) < 3 or scores[-3] - scores[-1] > _NOISELESS_FALL - 6 / m**0.5
    if may_be_exact and solver.method.finish and np.any(solution.state.w):
        return test.thoroughly() or best
    return return_to(solver, best)
