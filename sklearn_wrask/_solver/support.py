"""The support solve: an exact fit on few columns, and a dual vector that proves it optimal."""

import math
from typing import NamedTuple

import numpy as np

from .._types import Floats, Indices, Mask
from .blocks import choose_rows
from .method import Solver
from .problem import Solution, State, norm
from .systems import NormalEquations

_MAX_ROUNDS = 40
# Columns enter above, and leave below, this many standard deviations of chance correlation.
_ENTER, _LEAVE = 3.0, 2.0
# After a round that leaves more than this share of the residual, columns enter at the lower level.
# Always doing so costs dense X a tenth more time, and never doing so tall CSR two fifths.
_SLOW_FALL = 0.5
# The search ends when such a round leaves more than this. Going on doubles a noisy fit's time.
_FAST_FALL = 0.8
# A pass over fewer entries costs less than the rounds that reading some rows adds. On dense
# 2000×10000, reading all rows takes 1.4 times as long.
_WORTH_CHOOSING = 10_000_000
# A residual that falls by about this factor in a round is only the error of the round.
_CLOSE = 1e-4


class _Effort(NamedTuple):
    """How far conjugate gradients go."""

    rough: float  # Their accuracy while the columns are still changing.
    needless: float  # They stop at this share of the tolerance.
    batch: float  # A round may double the columns, or add this many.
    reach: float  # A proof pins the columns whose z is beyond this share of the dead zone.


# An accuracy of 1e-10 costs CSR a sixth more, chasing rounding errors a twelfth, and no limit on
# the batch a third.
_ON_COPIES = _Effort(_CLOSE, 1e-4, 600, 1.0)
# Where each of their steps costs as much as a look at all columns, it pays to look often.
_BY_PRODUCTS = _Effort(0.1, 0.3, math.inf, 0.98)


def significant(contributions: Floats, tolerance: float) -> Mask:
    """Mask out the smallest contributions to a fit, while together they are within tolerance."""
    rising = np.sort(contributions)
    first = (np.maximum(rising, 0.0) ** 2).cumsum().searchsorted((0.5 * tolerance) ** 2, "right")
    return contributions >= (rising[first] if first < len(rising) else math.inf)


class SupportSolver:
    def __init__(self, solver: Solver) -> None:
        self.solver, self.problem, self.rows = solver, solver.problem, solver.problem.rows
        self.norms, self.penalty = self.problem.column_norms, self.problem.penalty
        self.columns = self.rows.columns()
        n_rows, n_columns = self.problem.n_equations, len(self.norms)
        self._most_columns = n_columns if n_columns < n_rows else int(0.6 * self.rows.n_present)
        self._effort = _ON_COPIES if self.rows.holds_columns else _BY_PRODUCTS
        self._batch = max(int(min(n_rows // 8, self._effort.batch)), 1)
        self._may_skim = self.rows.holds_columns and self.rows.pass_work >= _WORTH_CHOOSING
        self._factorised: tuple[Indices, NormalEquations] | None = None

    def first_guess(self) -> Indices:
        """The columns that the scan found to correlate with the target, then the row steps'."""
        problem, seeds = self.problem, self.solver.seeds
        chance = problem.target_norm / math.sqrt(max(problem.n_equations, 1))
        strong, margins = self._beyond_chance(problem.statistics.correlation, _ENTER, chance)
        if len(strong) > max(self._batch, len(self.norms) // 2):
            return seeds  # They show only what all columns have in common.
        strong = strong[margins.argsort()[::-1][: self._batch]]
        taken = np.zeros(len(self.norms), dtype=bool)
        taken[strong] = True
        return np.concatenate([strong, seeds[~taken[seeds]]])

    def search(self, seeds: Indices) -> Solution:
        """Fit the seeds by least squares, and add correlated columns while that helps fast."""
        columns, tolerance = self.columns, self.problem.tolerance
        columns.add(self.penalty.whole(seeds[: self._most_columns]))
        w, level, skim = np.zeros(len(self.norms)), _ENTER, False
        size = last_size = self.problem.target_norm
        correlation, fall = self.problem.statistics.correlation, 1.0
        for index in range(_MAX_ROUNDS):
            # The faster the residual falls, the fewer columns are missing.
            rtol = min(self._effort.rough, max(fall**2, _CLOSE))
            if self.rows.holds_columns:
                residual = self._refit(w, rtol)
            else:
                residual = self._refit_and_prune(w, rtol, size, correlation)
            if (size := norm(residual)) <= tolerance.at(w):
                return self._polished(w, size)
            fall, last_size = size / last_size, size
            # A residual that collapsed and then stuck is noise. Make sure only if passes are cheap.
            is_stuck = (
                fall > _SLOW_FALL and 10 * size < self.problem.target_norm and level == _LEAVE
            )
            if (fall > _FAST_FALL and level == _LEAVE) or (is_stuck and self.rows.is_out_of_core):
                break
            # Neither the seeds nor a skim had the full view that a slow fall would count against.
            level = _LEAVE if fall > _SLOW_FALL and index and not skim else _ENTER
            skim = self._may_skim and fall < _SLOW_FALL
            if fall < 10 * _CLOSE and len(columns) > self.rows.quick_gram_limit:
                # What is left may be only the error of conjugate gradients: refine before adding.
                self._keep(w, significant(self._contributions(w), 20 * size))
                residual = self._refit(w, _CLOSE**2)
                if (size := norm(residual)) <= tolerance.at(w):
                    return self._polished(w, size)
            probe = self._on_some_rows(residual, fall) if skim else residual
            correlation = self._exchange(w, size, probe, level)
        return self.problem.unproved(w, size)

    def polish(self, w: Floats) -> Solution:
        """Make exact zeros of the coefficients that only fit rounding error, and refit the rest."""
        self.columns.select(self.penalty.active(w))
        return self._polished(w.copy(), math.inf)

    def certify(self, found: Solution) -> Solution | None:
        """Find u with z = w + slope on the support of w, and z in the dead zone off it."""
        columns, penalty, w = self.columns, self.penalty, found.state.w
        columns.select(penalty.active(w))
        support = w[columns.indices]
        goal = support + penalty.slope(support, columns.indices)  # At each member, pins included.
        u, z = np.zeros(self.rows.shape[0]), np.zeros(len(w))
        accuracy, last_miss = 1e-11 * np.abs(goal).max(initial=0.0), math.inf
        if not self.rows.holds_columns:
            accuracy = max(accuracy, self.problem.z_accuracy(w))
        most_pins = n_rows = self.rows.n_present
        effort, is_rough = self._effort, True
        for _ in range(_MAX_ROUNDS):
            self._count_step()
            gap = goal - z[columns.indices]
            # Rough rounds are there to find the violators, and the next may be the last.
            largest = max(4 * np.abs(gap).max(initial=0.0), 10 * accuracy, 1e-300)
            rtol = effort.rough / 3 if is_rough else accuracy / largest
            u += columns.dot(self._equations().solve(gap, rtol))
            z = self.rows.tdot(u)
            rule = effort.reach if is_rough else 1.0, accuracy, 0.0
            pinned, _ = penalty.violators(z, self.norms, columns.is_member, *rule)
            # A few more pins move z too little to make others cross from outside their reach.
            is_rough = is_rough and effort.reach < 1 and 100 * len(pinned) > len(columns)
            if len(pinned):
                # Where each round needs far more pins than the last, there is no proof to find.
                if len(pinned) > min(most_pins, n_rows - len(columns)):
                    break
                most_pins = n_rows if n_rows > len(w) else 2 * len(pinned) + 10
                columns.add(pinned)
                goal = penalty.dual_of(w[columns.indices], z[columns.indices], columns.indices)
                last_miss = math.inf
                continue
            miss = np.abs(goal - z[columns.indices])[: len(support)].max(initial=0.0)
            pins = columns.indices[len(support) :]
            if max(miss, np.abs(penalty.shrink(z[pins], pins)).max(initial=0.0)) <= accuracy:
                return found._replace(state=State(u, z, w), status="converged")
            if not miss < 0.1 * last_miss:
                break
            last_miss = miss
        return None

    def _on_some_rows(self, residual: Floats, fall: float) -> Floats:
        """Zero the residual outside the rows that the rule chooses, so that a pass skips them.

        A normal residual has four fifths of its square in the third of the rows above its root mean
        square. The lower the last `fall`, the fewer columns are missing and the fewer rows do.
        """
        depth = -math.log(max(fall, 0.2)) / math.sqrt(self.rows.n_present)
        count = int(np.count_nonzero(np.abs(residual) > depth * norm(residual)))
        chosen, probe = (
            choose_rows(self.solver, residual, count or 1, None),
            np.zeros(len(residual)),
        )
        probe[chosen] = residual[chosen]
        return probe

    def _exchange(self, w: Floats, misfit: float, probe: Floats, level: float) -> Floats:
        """Add the columns that correlate with the probe, and return every column's correlation."""
        columns = self.columns
        spread = math.sqrt(max(self.rows.n_present - len(columns), 1))
        correlation = self.rows.tdot(probe)
        # Chance is lower than for independent columns once the fit holds what they have in common.
        chance = min(norm(probe) / spread, 1.2 * norm(correlation) / (norm(self.norms) or 1.0))
        entering, margins = self._beyond_chance(correlation, level, chance)
        if self.rows.holds_columns:
            self._prune(w, misfit)
        room = min(self._most_columns - len(columns), max(len(columns), self._batch))
        columns.add(self.penalty.strongest(entering, margins, room))
        return correlation

    def _prune(self, w: Floats, misfit: float) -> None:
        """Drop the columns that only fit chance."""
        chance = misfit / math.sqrt(max(self.rows.n_present - len(self.columns), 1))
        self._keep(w, self._contributions(w, chance) > _LEAVE * chance)

    def _refit_and_prune(
        self, w: Floats, rtol: float, misfit: float, correlation: Floats
    ) -> Floats:
        """Pruning before the residual is taken keeps its correlations valid: two products less."""
        self._count_step()
        gradient = correlation[self.columns.indices]
        needless = self._effort.needless * self.problem.tolerance.at(w) / (misfit or 1.0)
        change = self._equations().solve(gradient, max(rtol, needless))
        w[self.columns.indices] += change
        self._prune(w, math.sqrt(max(misfit**2 - float(gradient @ change), 0.0)))
        return self._residual(w)

    def _polished(self, w: Floats, misfit: float) -> Solution:
        tolerance, rounding = self.problem.tolerance.at(w), self.problem.tolerance.rounding
        needless = self._effort.needless * tolerance
        if len(self.columns) > self.rows.quick_gram_limit and misfit > needless:
            self._refit(w, self._effort.rough)
        self._keep(w, significant(self._contributions(w), tolerance))
        # Dependent columns can hide dust under a residual, but not of 1e8 times its size.
        least = self._contributions(w).min(initial=math.inf)
        enough = max(rounding, min(needless, 1e-8 * least))
        size = norm(self._residual(w)) if misfit <= enough else math.inf
        while size > enough:
            size = norm(self._refit(w, 1e-6))
            # A closer fit can show more coefficients to be rounding error.
            if (kept := significant(self._contributions(w), tolerance)).all():
                break
            self._keep(w, kept)
            size = math.inf
        return self.problem.unproved(
            w, size if self.penalty.has_allowed_sign(w).all() else math.inf
        )

    def _beyond_chance(self, correlation: Floats, *rule: float) -> tuple[Indices, Floats]:
        return self.penalty.beyond_chance(correlation, self.norms, self.columns.is_member, *rule)

    def _residual(self, w: Floats) -> Floats:
        return self.problem.target - self.columns.dot(w[self.columns.indices])

    def _equations(self) -> NormalEquations:
        if self._factorised is None or self._factorised[0] is not self.columns.indices:
            equations = NormalEquations(self.columns, self.norms, self.rows.quick_gram_limit)
            self._factorised = self.columns.indices, equations
        return self._factorised[1]

    def _refit(self, w: Floats, rtol: float) -> Floats:
        """Move w to the least-squares fit on the columns, and return the residual."""
        columns, residual = self.columns, self._residual(w) if w.any() else self.problem.target
        self._count_step()
        needless = self._effort.needless * self.problem.tolerance.at(w) / (norm(residual) or 1.0)
        w[columns.indices] += self._equations().solve(columns.tdot(residual), max(rtol, needless))
        return self._residual(w)

    def _count_step(self) -> None:
        self.solver.monitor.n_support_steps += 1
        self.solver.monitor.work += self.rows.pass_work

    def _contributions(self, w: Floats, chance: float = 0.0) -> Floats:
        members = self.columns.indices
        return self.penalty.contributions(w[members] * self.norms[members], members, chance)

    def _keep(self, w: Floats, mask: Mask) -> None:
        w[self.columns.indices[~mask]] = 0.0
        self.columns.keep(mask)
