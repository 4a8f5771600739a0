"""Newton steps while the support is small: exact pivoting on the Gram matrix of a working set."""

import numpy as np

from .._kernels.pivoting import Face, minimise
from .._types import EPS, Floats, Indices
from .monitor import Monitor
from .problem import Problem, State
from .screening import exceeding, largest
from .systems import Factor

_MAX_ROUNDS = 100
_MAX_REFINEMENTS = 4
_FEWEST_CANDIDATES, _MOST_CANDIDATES = 32, 400
# Bounds one call of the kernel to a fraction of a second, for Ctrl-C.
_WORK_PER_CALL = 100_000_000


class ActiveSet:
    """Keeps its working set and Gram matrix from one solve to the next."""

    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self.problem, self.monitor = problem, monitor
        self.columns = problem.rows.columns()
        # Well beyond the number of rows, the Newton system is smaller on the side of the rows.
        self.capacity = min(problem.rows.gram_limit, max(5 * problem.n_equations // 4, 300))
        self._factor: Factor | None = None
        self._active: Indices = np.empty(0, dtype=np.intp)

    def nominate(self, z: Floats, offset: float, slope: float, n_active: int) -> int:
        """Add the outside columns whose z most exceeds offset + slope·norm. Say how many do."""
        norms, positive = self.problem.column_norms, self.problem.positive
        outside, margins = exceeding(z, norms, self.columns.is_member, positive, offset, slope)
        count = min(max(n_active, _FEWEST_CANDIDATES), _MOST_CANDIDATES)
        self.columns.add(largest(outside, margins, count))
        return len(outside)

    def solve(self, state: State, target: Floats, ridge: float, reach: float) -> Floats | None:
        """Solve Xw + ridge·u = target in place, and return Xw; None if the support grows too large.

        Columns with |z| above `reach`·lam are expected to enter. Every round solves for the
        *change* in w and u, so it also corrects the rounding errors of the round before.
        """
        problem, columns = self.problem, self.columns
        support = (state.w != 0).nonzero()[0]
        if len(support) > self.capacity:
            return None
        self._forget_idle(state, len(support))
        columns.add(support)
        self.nominate(state.z, reach * problem.lam, 0.0, len(support))
        fitted, refinements = columns.dot(state.w[columns.indices]), 0
        for _ in range(_MAX_ROUNDS):
            gap = target - fitted - ridge * state.u
            change = self._pivot(state, gap, ridge)
            state.w[columns.indices] += change
            state.u = state.u + (gap - columns.dot(change)) / ridge
            state.z = problem.z_of(state.u)
            fitted = columns.dot(state.w[columns.indices])
            self.monitor.work += problem.rows.pass_work
            if len(self._active) > self.capacity:
                return None

            offset, slope = problem.z_rounding(state.u)
            self._forget_idle(state, len(self._active))
            if self.nominate(state.z, problem.lam + offset, slope, len(self._active)):
                continue
            members = columns.indices
            mismatch = np.abs(problem.shrink(state.z[members]) - state.w[members])
            refinements += 1
            rounding = offset + slope * problem.column_norms[members]
            if (mismatch <= rounding).all() or refinements > _MAX_REFINEMENTS:
                break
        return fitted

    def certify(self, w: Floats) -> State | None:
        """Find the shortest u that proves w optimal, however nearly dependent the columns are.

        It is -Xv, for the direction v in which w would move if alpha rose from zero. No
        coefficient of w can reach zero in so short a move, so they count as infinite.
        """
        problem, columns = self.problem, self.columns
        state, v = problem.initial_state(), np.where(w != 0, np.copysign(np.inf, w), 0.0)
        columns.select(w != 0)
        worst, strikes = np.inf, 0
        while strikes < _MAX_REFINEMENTS and len(columns) <= problem.rows.gram_limit:
            members = columns.indices
            change = self._minimise(v[members], (w - state.z)[members], 0.0, problem.lam)
            v[members] += change
            state.u -= columns.dot(change)
            state.z = problem.z_of(state.u)
            offset, slope = problem.z_rounding(state.u)
            rounding = offset + slope * problem.column_norms
            # Where there is no proof, v grows without bound and rounding would excuse anything.
            blurred = rounding[w != 0].max(initial=0.0) > 1e-6 * (problem.lam + np.abs(w).max())
            if blurred or len(self._active) > problem.n_equations:
                break
            if self.nominate(state.z, problem.lam + offset, slope, len(self._active)):
                continue
            miss = (np.abs(problem.shrink(state.z) - w) - rounding).max()
            if miss <= 1e-11 * np.abs(w).max():
                return State(state.u, state.z, w)
            worst, strikes = min(worst, miss), strikes + (not miss < 0.5 * worst)
        return None

    def degrees_of_freedom(self) -> float:
        assert self._factor is not None
        return self._factor.degrees_of_freedom(self._active)

    def _forget_idle(self, state: State, n_active: int) -> None:
        columns = self.columns
        n_idle = min(max(n_active, 2 * _FEWEST_CANDIDATES), _MOST_CANDIDATES)
        if len(columns) > n_active + 2 * n_idle:
            pull = self.problem.pull(state.z[columns.indices])
            pull[state.w[columns.indices] != 0] = np.inf
            keep = np.zeros(len(columns), dtype=bool)
            keep[largest(np.arange(len(columns)), pull, n_active + n_idle)] = True
            columns.keep(keep)

    def _pivot(self, state: State, gap: Floats, ridge: float) -> Floats:
        """Return the change in w that is optimal on the working set."""
        members = self.columns.indices
        w = state.w[members]
        gradient = ridge * (w - state.z[members]) - self.columns.tdot(gap)
        return self._minimise(w, gradient, ridge, ridge * self.problem.lam)

    def _minimise(self, w: Floats, gradient: Floats, ridge: float, penalty: float) -> Floats:
        problem, members, gram = self.problem, self.columns.indices, self.columns.gram()
        n_members = len(members)
        # Large coefficients first: the last columns of the factor are the cheapest to remove.
        size = int(np.count_nonzero(w))
        norms = problem.column_norms[members]
        active = (np.abs(w) * (-1e-150 - norms)).argsort()
        factor = Factor.of(gram, ridge, active[:size], room=n_members)
        scale = np.abs(gradient * problem.inverse_column_norms[members]).max(initial=0.0)
        tolerance = 32 * EPS * (penalty + scale * norms)
        change = np.zeros(n_members)
        scratch = np.empty((4, n_members))
        face = Face(
            gram, ridge, penalty, problem.positive, w, change, gradient, tolerance, np.sign(w),
            active, factor.R, scratch[0], scratch[1], scratch[2], scratch[3], np.empty_like(active),
        )  # fmt: skip
        steps_left, done = 10 * n_members + 20, False
        while steps_left > 0 and not done:
            size, steps, done = minimise(
                face, size, min(steps_left, _WORK_PER_CALL // (n_members**2 + 1) // 8 + 2)
            )
            steps_left -= steps
            self.monitor.n_newton_steps += steps
            self.monitor.work += steps * size**2
        self._factor, self._active = Factor(factor.R, size, ridge), members[active[:size]]
        return change
