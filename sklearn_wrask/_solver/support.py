"""The support solve: an exact fit on few columns, and a dual vector that proves it optimal."""

import math
from dataclasses import dataclass

import numpy as np

from .._rows.base import Rows
from .._types import Floats, Indices, Mask
from .problem import Problem, State, Tolerance, norm
from .screening import ENTER, LEAVE, batch_size, exceeding, largest, significant, skimmed
from .systems import NormalEquations

_MAX_ROUNDS = 40
# The search ends when a round at the lower level leaves more than this share of the residual.
_FAST_FALL = 0.8
# After a round that leaves more than this share of the residual, columns enter at the lower level.
_SLOW_FALL = 0.5
# Violators are pinned this far out, so that those just inside need no round of their own.
_PIN = 0.93
# The relative accuracy of conjugate gradients while the support is still open.
_ROUGH = 1e-4
# They stop at this share of the tolerance, where they would begin to chase rounding errors.
_NEEDLESS = 1e-4
# On fewer entries than this, a whole pass costs less than the extra round that skimming may need.
_WORTH_SKIMMING = 200_000
# A round skims the rows if the last one left at most this share of the residual.
_SKIM_FALL = 0.6


@dataclass
class Finding:
    """The coefficients that a search ended with, and what is known about them."""

    w: Floats
    residual: float
    exact: bool
    proof: State | None = None


class SupportSolver:
    """Works on all rows or on a sample, and so holds only what a sample can be given."""

    def __init__(
        self,
        rows: Rows,
        target: Floats,
        norms: Floats,
        *,
        tolerance: Tolerance,
        lam: float,
        positive: bool,
    ) -> None:
        self.rows, self.target, self.norms, self.tolerance = rows, target, norms, tolerance
        self.lam, self.positive = lam, positive
        self._most_columns = (
            len(norms) if len(norms) < rows.n_present else int(0.6 * rows.n_present)
        )
        self._total_norm = norm(norms) or 1.0
        self._may_skim = not rows.remote and rows.pass_work >= _WORTH_SKIMMING
        self.columns = rows.columns()
        self.n_steps = 0
        self._factorised: tuple[Indices, NormalEquations] | None = None

    def search(self, seeds: Indices) -> Finding:
        """Fit the seeds by least squares, and add correlated columns while that helps fast."""
        columns, n_rows = self.columns, self.rows.n_present
        columns.add(seeds[: self._most_columns])
        w, level, skim = np.zeros(len(self.norms)), ENTER, False
        size = last_size = norm(self.target)
        for index in range(_MAX_ROUNDS):
            residual = self._refit(w, _ROUGH)
            size = norm(residual)
            if size <= self.tolerance.at(w):
                return self._polished(w, size)
            fall, last_size = size / last_size, size
            if fall > _FAST_FALL and level == LEAVE:
                break
            # Neither the seeds nor a skim had the full view that a slow fall would count against.
            level = LEAVE if fall > _SLOW_FALL and index and not skim else ENTER
            skim = self._may_skim and fall < _SKIM_FALL and level == ENTER
            if fall < 10 * _ROUGH and len(columns) > self.rows.quick_gram_limit:
                # What is left may be only the error of conjugate gradients: refine before adding.
                self._keep(w, significant(self._contributions(w), 20 * size))
                residual = self._refit(w, _ROUGH**2)
                if (size := norm(residual)) <= self.tolerance.at(w):
                    return self._polished(w, size)
            self._exchange(w, size, skimmed(residual, n_rows, fall) if skim else residual, level)
        return Finding(w, size, exact=False)

    def polish(self, w: Floats) -> Finding:
        """Make exact zeros of the coefficients that only fit rounding error, and refit the rest."""
        self.columns.select(w != 0)
        return self._polished(w.copy(), math.inf)

    def certify(self, w: Floats) -> State | None:
        """Find u with z = w + lam·sign(w) on the support of w, and z in the dead zone off it."""
        columns, lam = self.columns, self.lam
        columns.select(w != 0)
        support = w[columns.indices]
        goal = support + np.copysign(lam, support)  # For z at each member, pins included.
        u, z = np.zeros(self.rows.shape[0]), np.zeros(len(w))
        accuracy, last_miss = 1e-11 * np.abs(goal).max(initial=0.0), math.inf
        most_pins = n_rows = self.rows.n_present
        for index in range(_MAX_ROUNDS):
            self.n_steps += 1
            gap = goal - z[columns.indices]
            # The first round is there to find the violators, and the next may be the last.
            rtol = accuracy / max(norm(gap), 10 * accuracy, 1e-300) if index else _ROUGH
            u += columns.dot(self._equations().solve(gap, rtol))
            z = self.rows.tdot(u)
            if len(self._outsiders(z, lam + accuracy, 0.0)[0]):
                pinned, _ = self._outsiders(z, _PIN * lam + accuracy, 0.0)
                # Where each round needs far more pins than the last, there is no proof to find.
                if len(pinned) > min(most_pins, n_rows - len(columns)):
                    break
                most_pins = 2 * len(pinned) + 10
                goal = np.concatenate([goal, _PIN * lam * np.sign(z[pinned])])
                columns.add(pinned)
                last_miss = math.inf
                continue
            reached = z[columns.indices]
            miss = np.abs(goal - reached)[: len(support)].max(initial=0.0)
            if miss <= accuracy and (self._pull(reached[len(support) :]) <= lam + accuracy).all():
                return State(u, z, w)
            if not miss < 0.1 * last_miss:
                break
            last_miss = miss
        return None

    def _exchange(self, w: Floats, misfit: float, probe: Floats, level: float) -> None:
        """Drop the columns that only fit chance, and add those that correlate with the probe."""
        columns, n_rows = self.columns, self.rows.n_present
        spread = math.sqrt(max(n_rows - len(columns), 1))
        correlation = self.rows.tdot(probe)
        # Chance is lower than for independent columns once the fit holds what they have in common.
        chance = min(norm(probe) / spread, 1.2 * norm(correlation) / self._total_norm)
        entering, margins = self._outsiders(correlation, 0.0, level * chance)
        self._keep(w, self._contributions(w) > LEAVE * misfit / spread)
        room = min(self._most_columns - len(columns), max(len(columns), batch_size(n_rows)))
        columns.add(largest(entering, margins, room))

    def _polished(self, w: Floats, misfit: float) -> Finding:
        columns, tolerance = self.columns, self.tolerance.at(w)
        if len(columns) > self.rows.quick_gram_limit and misfit > _NEEDLESS * tolerance:
            self._refit(w, _ROUGH)
        self._keep(w, significant(self._contributions(w), tolerance))
        size = norm(self._residual(w)) if misfit <= self.tolerance.rounding else math.inf
        while size > self.tolerance.rounding:
            size = norm(self._refit(w, 1e-6))
            # A closer fit can show more coefficients to be rounding error.
            if (kept := significant(self._contributions(w), tolerance)).all():
                break
            self._keep(w, kept)
            size = math.inf
        feasible = not self.positive or w.min() >= 0
        return Finding(w, size, exact=feasible and size <= self.tolerance.at(w))

    def _outsiders(self, values: Floats, offset: float, slope: float) -> tuple[Indices, Floats]:
        return exceeding(values, self.norms, self.columns.is_member, self.positive, offset, slope)

    def _residual(self, w: Floats) -> Floats:
        return self.target - self.columns.dot(w[self.columns.indices])

    def _equations(self) -> NormalEquations:
        if self._factorised is None or self._factorised[0] is not self.columns.indices:
            equations = NormalEquations(self.columns, self.norms, self.rows.quick_gram_limit)
            self._factorised = self.columns.indices, equations
        return self._factorised[1]

    def _refit(self, w: Floats, rtol: float) -> Floats:
        """Move w to the least-squares fit on the columns, and return the residual."""
        columns = self.columns
        self.n_steps += 1
        residual = self._residual(w)
        needless = _NEEDLESS * self.tolerance.at(w) / (norm(residual) or 1.0)
        w[columns.indices] += self._equations().solve(columns.tdot(residual), max(rtol, needless))
        return self._residual(w)

    def _pull(self, values: Floats) -> Floats:
        return values if self.positive else np.abs(values)

    def _contributions(self, w: Floats) -> Floats:
        return self._pull(w[self.columns.indices]) * self.norms[self.columns.indices]

    def _keep(self, w: Floats, mask: Mask) -> None:
        w[self.columns.indices[~mask]] = 0.0
        self.columns.keep(mask)


def support_solver(problem: Problem) -> SupportSolver:
    return SupportSolver(
        problem.rows,
        problem.target,
        problem.column_norms,
        tolerance=problem.tolerance,
        lam=problem.lam,
        positive=problem.positive,
    )
