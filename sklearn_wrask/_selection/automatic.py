"""alpha="auto": zero for noiseless data, and otherwise the minimum of GCV along a path."""

import math
from collections.abc import Callable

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
# With no more rows than this, it can also rise by chance before it has halved.
_FEW_ROWS = 500


class _Curve:
    """The logarithm of GCV at each point so far, and the best of them."""

    def __init__(self, n_rows: int) -> None:
        self.n_rows = n_rows
        self.best: Solution | None = None
        self._scores: list[float] = []
        self._best_score, self._best_df = math.inf, 0.0
        self.has_risen = False

    def add(self, solution: Solution, misfit: float, df: float) -> None:
        rows_left = max(self.n_rows - df, 1e-9)
        score = 2 * math.log(max(misfit, 1e-300) / rows_left)
        self._scores.append(score)
        if score < self._best_score - 1e-9:
            self.best, self._best_score, self._best_df = solution, score, df
        elif (extra_df := df - self._best_df) >= _FEWEST_EXTRA_DF:
            self.has_risen = score - self._best_score > _RISE * math.sqrt(extra_df) / rows_left

    def may_be_noiseless(self) -> bool:
        scores = self._scores
        if self.has_risen:
            return self.n_rows <= _FEW_ROWS and scores[0] - self._best_score < math.log(2)
        margin = 6 / math.sqrt(self.n_rows)
        return len(scores) < 3 or scores[-3] - scores[-1] > _NOISELESS_FALL - margin


def choose_alpha(
    test: NoiselessTest, visit: Callable[[Solution, int], None] | None = None
) -> Solution:
    """Return the chosen solution. `visit` sees each candidate, and the number of distinct rows."""
    solver, problem = test.solver, test.solver.problem
    if problem.target_norm == 0:
        return solver.solve(0.0)
    if exact := test.before_a_path():
        return exact

    m = test.n_distinct
    curve, last_misfit, next_search = _Curve(m), math.inf, 0
    for index, point in enumerate(descend(solver)):
        solution = point.solution
        df = problem.rows.centred + solver.degrees_of_freedom(solution.alpha)
        unsolved = solution.status == "max_iter" and solution.residual > _TRUSTED * point.misfit
        if curve.best is not None and (unsolved or df >= _LARGEST_DF_SHARE * m):
            break
        curve.add(solution, point.misfit, df)
        if visit is not None:
            visit(solution, m)
        if curve.has_risen:
            break
        # A misfit in proportion to alpha is all shrinkage: the support may be complete.
        if point.misfit < RATIO**0.9 * last_misfit and index >= next_search:
            if exact := test.quickly():
                return exact
            next_search = index + _POINTS_BETWEEN_SEARCHES
        last_misfit = point.misfit

    assert curve.best is not None
    if point.exhausted:
        may_be_exact = point.misfit <= problem.tolerance.at(solution.state.w)
    else:
        may_be_exact = curve.may_be_noiseless()
    if may_be_exact and solver.method.finish and solution.state.w.any():
        return test.thoroughly() or curve.best
    return return_to(solver, curve.best)
