"""Row projections: the paper's iteration, with its stopping test."""

from random import Random

import numpy as np

from .._rows.walkers import Start
from .method import Method, Status
from .monitor import Monitor
from .problem import Problem, State, norm

# Python regains control, and so notices Ctrl-C, after this much work: about 50 ms.
_WORK_PER_CALL = 50_000_000
_UNLIMITED = 2**62
_FIRST_CHECK = 16
# When block steps follow, row steps get the work of one pass over X. The steps that the support
# needs do not grow with the rows, so at most n/2 rows count, unless that leaves less than this.
_LEAST_SEED_WORK = 100_000


class RowSteps:
    def __init__(
        self,
        problem: Problem,
        method: Method,
        alpha: float,
        state: State,
        rng: Random,
        monitor: Monitor,
    ) -> None:
        self.problem, self.alpha, self.state, self.monitor = problem, alpha, state, monitor
        self._walker = problem.rows.walker(
            Start(
                problem.target,
                problem.statistics.row_squares,
                alpha,
                problem.dead_zone,
                method.step == "exact",
                method.sampling,
                method.p,
                method.pool_size,
                state.u,
                state.z,
                state.w,
                rng,
            )
        )

    def converge(self, max_steps: int) -> tuple[Status, float]:
        """Project until the residual is within the tolerance. Return the status and its norm."""
        problem, walker, state = self.problem, self._walker, self.state
        status: Status | None = None
        while True:
            residual = problem.residual(state, self.alpha)
            size = norm(residual)
            self.monitor.record(problem.relative(size), int(np.count_nonzero(state.w)))
            if size <= problem.tolerance.at(state.w):
                return "converged", size
            if status is None and walker.steps and not self.monitor.callback_every:
                status = "callback" if self.monitor.asks_to_stop(state.w) else None
            if status is not None or walker.steps >= max_steps:
                return status or "max_iter", size
            walker.resynchronise(residual)
            # Checks grow apart, and never cost more than the steps between them.
            interval = min(max(_FIRST_CHECK, walker.steps // 8), 10 * len(residual) + 10_000)
            paid_for = walker.work + problem.rows.pass_work
            status = self._advance(min(walker.steps + interval, max_steps), _UNLIMITED)
            status = status or self._advance(max_steps, paid_for)

    def seed(self, max_steps: int) -> Status | None:
        """Project for one pass's work, which is enough to find the largest coefficients."""
        n_rows, n_columns = self.problem.rows.shape
        whole = self.problem.rows.pass_work
        status = self._advance(
            max_steps, min(whole, max(whole * n_columns // (2 * n_rows), _LEAST_SEED_WORK))
        )
        if not self.monitor.callback_every and self.monitor.asks_to_stop(self.state.w):
            return "callback"
        return status

    def _advance(self, steps: int, work: int) -> Status | None:
        walker, monitor = self._walker, self.monitor
        every = monitor.callback_every if monitor.callback else None
        while walker.steps < steps and walker.work < work:
            steps_before, work_before = walker.steps, walker.work
            until_callback = every - monitor.n_iter % every if every else _UNLIMITED
            if not walker.advance(
                min(steps, steps_before + until_callback), min(work, work_before + _WORK_PER_CALL)
            ):
                return "stalled"
            monitor.n_iter += walker.steps - steps_before
            monitor.work += walker.work - work_before
            if every and monitor.n_iter % every == 0 and monitor.asks_to_stop(self.state.w):
                return "callback"
        return None
