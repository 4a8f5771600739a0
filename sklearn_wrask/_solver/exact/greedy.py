"""A greedy search for a sparse exact fit: stagewise OMP (Donoho et al., 2012), with pruning.

Each round fits some columns by least squares, drops those that only fit chance, and adds those that
correlate with the residual beyond chance. It goes first at alpha = 0, and gives up as soon as the
residual falls slowly. A fit that it finds still needs a certificate.
"""

import math

import numpy as np

from ..._rows.meter import allowed_passes
from ..._types import Floats, Indices
from ..problem import Solution, norm
from ..solver import Request, Solver
from ..systems import MAX_CG_STEPS
from .support import Effort, Support

_MAX_ROUNDS = 40
# Columns enter above, and leave below, this many standard deviations of chance correlation.
_ENTER, _LEAVE = 3.0, 2.0
# After a round that leaves more than this share of the residual, columns enter at the lower level.
# Always doing so costs dense X a tenth more time, and never doing so tall CSR two fifths.
_SLOW_FALL = 0.5
# The search ends when such a round leaves more than this. Going on doubles a noisy fit's time.
_FAST_FALL = 0.8
# A round's least squares is solved to this share of the residual.
_CLOSE = 1e-4
# In a round, where products count. Columns that need more are too similar for a greedy search.
_MOST_CG_STEPS = 15

# An accuracy of 1e-10 costs CSR a sixth more, chasing rounding errors a twelfth, and no limit on
# the batch a third.
ON_STORED_COLUMNS = Effort(_CLOSE, needless=1e-4, batch=600, reach=1.0, counts_products=False)
# Where each step of conjugate gradients costs as much as a look at all columns, look often.
BY_PRODUCTS = Effort(0.1, needless=0.3, batch=math.inf, reach=0.98, counts_products=True)


def greedy_search(support: Support, solver: Solver, request: Request, start: Solution) -> Solution:
    search = GreedySearch(support, is_recorded=True)
    return search.run(search.seeds_from(start), start.state.w)


class GreedySearch:
    def __init__(self, support: Support, is_recorded: bool = False) -> None:
        self.support, self.problem, self.columns = support, support.problem, support.columns
        self._is_recorded = is_recorded
        n_rows, n_columns = self.problem.n_equations, self.problem.rows.shape[1]
        is_tall = n_columns < n_rows
        self._most_columns = n_columns if is_tall else int(0.6 * self.problem.rows.n_present)
        self._batch = max(int(min(n_rows // 8, support.effort.batch)), 1)

    def seeds_from(self, start: Solution) -> Indices:
        """Those at hand, or its support, or else those that correlate and the row steps' seeds."""
        problem, seeds = self.problem, self.support.solver.hints.seeds
        if len(self.columns):
            return self.columns.indices
        if start.size:
            return problem.strongest_columns(start.state.w)
        chance = problem.target_norm / math.sqrt(max(problem.n_equations, 1))
        strong, margins = self._beyond_chance(problem.statistics.correlation, _ENTER, chance)
        n_columns = problem.rows.shape[1]
        if len(strong) > max(self._batch, n_columns // 2):
            return seeds  # They show only what all columns have in common.
        strong = strong[margins.argsort()[::-1][: self._batch]]
        is_taken = np.zeros(n_columns, dtype=bool)
        is_taken[strong] = True
        return np.concatenate([strong, seeds[~is_taken[seeds]]])

    def run(self, seeds: Indices, guess: Floats) -> Solution:
        problem, support, effort = self.problem, self.support, self.support.effort
        self.columns.add(problem.penalty.whole(seeds[: self._most_columns]))
        w = guess * self.columns.is_member
        misfit, correlation = problem.target_norm, problem.statistics.correlation
        if effort.counts_products and w.any():
            residual = support.residual(w)
            misfit, correlation = norm(residual), problem.rows.tdot(residual)
        last_misfit, fall, level = problem.target_norm, 1.0, _ENTER
        for index in range(_MAX_ROUNDS):
            # The faster the residual falls, the fewer columns are missing.
            rtol = min(effort.rtol, max(fall**2, _CLOSE))
            residual = self._refit(w, rtol, misfit, correlation)
            misfit = norm(residual)
            if misfit <= problem.tolerance.at(w):
                return self._recorded(support.polish(w, misfit))
            if self._is_recorded:
                self._recorded(support.solution(w, misfit))

            fall, last_misfit = misfit / last_misfit, misfit
            if fall > _FAST_FALL and level == _LEAVE:
                break
            # The seeds did not have the full view that a slow fall would count against.
            level = _LEAVE if fall > _SLOW_FALL and index else _ENTER
            if index + 1 < _MAX_ROUNDS:
                correlation = self._exchange(w, misfit, residual, level)
        return support.solution(w, misfit)

    def _recorded(self, found: Solution) -> Solution:
        return self.support.solver.monitor.record(found) if self._is_recorded else found

    def _refit(self, w: Floats, rtol: float, misfit: float, correlation: Floats) -> Floats:
        if not self.support.effort.counts_products:
            affordable = min(max(_MOST_CG_STEPS, allowed_passes() / 10), MAX_CG_STEPS)
            return self.support.refit(w, rtol, int(affordable))
        # Pruning before the residual is taken keeps its correlations valid: two products less.
        gradient = correlation[self.columns.indices]
        change = self.support.step(w, gradient, misfit, rtol, _MOST_CG_STEPS)
        self._prune(w, math.sqrt(max(misfit**2 - float(gradient @ change), 0.0)))
        return self.support.residual(w)

    def _exchange(self, w: Floats, misfit: float, residual: Floats, level: float) -> Floats:
        """Add the columns that correlate with the residual, and return all correlations."""
        problem, columns = self.problem, self.columns
        correlation = problem.rows.tdot(residual)
        # Chance is lower than for independent columns once the fit holds what they have in common.
        typical = 1.2 * norm(correlation) / (problem.frobenius_norm or 1.0)
        entering, margins = self._beyond_chance(
            correlation, level, min(self._chance(misfit), typical)
        )
        if not self.support.effort.counts_products:
            self._prune(w, misfit)
        room = min(self._most_columns - len(columns), max(len(columns), self._batch))
        columns.add(problem.penalty.strongest(entering, margins, room))
        return correlation

    def _prune(self, w: Floats, misfit: float) -> None:
        chance = self._chance(misfit)
        self.support.keep(w, self.support.contributions(w, chance) > _LEAVE * chance)

    def _chance(self, misfit: float) -> float:
        """The correlation that an unrelated column of unit norm has with such a residual."""
        return misfit / math.sqrt(max(self.problem.rows.n_present - len(self.columns), 1))

    def _beyond_chance(
        self, correlation: Floats, level: float, chance: float
    ) -> tuple[Indices, Floats]:
        norms, is_member = self.problem.column_norms, self.columns.is_member
        return self.problem.penalty.beyond_chance(correlation, norms, is_member, level, chance)
