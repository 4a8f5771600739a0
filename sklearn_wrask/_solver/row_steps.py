"""Row projections: the paper's iteration, with its stopping test."""

import numpy as np

from .._rows.stepping import Start
from .method import Solver
from .problem import Solution, State, Status, norm

# Python regains control, and so notices Ctrl-C, after this much work: about 50 ms.
_WORK_PER_CALL = 50_000_000
_UNLIMITED = 2**62
_FIRST_CHECK = 16
# When block steps follow, row steps get this share of a pass over at most n rows, and a few steps
# in any case. A whole pass made fits 6 to 20% slower.
_OPENING_SHARE, _FEWEST_STEPS = 1 / 32, 3


class RowSteps:
    def __init__(self, solver: Solver, alpha: float, start: State) -> None:
        problem, method, state = solver.problem, solver.method, start.copy()
        self.problem, self.alpha, self.state, self.monitor = problem, alpha, state, solver.monitor
        self._max_iter = method.max_iter
        is_plain = problem.penalty.is_uniform and problem.rows.layers == 1
        self._walker = problem.rows.walker(
            Start(
                problem.target,
                problem.statistics.row_squares,
                alpha,
                problem.penalty.dead_zone,
                method.step == "exact",
                method.sampling,
                method.p,
                method.pool_size,
                state.u,
                state.z,
                state.w,
                solver.rng,
                None if is_plain else problem.penalty.groups,
            )
        )

    def converge(self, max_steps: int) -> Solution:
        """Project until the residual is within the tolerance."""
        problem, walker, state = self.problem, self._walker, self.state
        status: Status | None = None
        while True:
            residual = problem.residual(state, self.alpha)
            size = norm(residual)
            self.monitor.record(problem.relative(size), int(np.count_nonzero(state.w)))
            if size <= problem.tolerance.at(state.w):
                return Solution(problem, state, self.alpha, "converged", size)
            if status is None and walker.steps and not self.monitor.callback_every:
                status = "callback" if self._asks_to_stop() else None
            if status is not None or walker.steps >= max_steps:
                return Solution(problem, state, self.alpha, status or "max_iter", size)
            walker.resynchronise(residual)
            # Checks grow apart, and never cost more than the steps between them.
            interval = min(max(_FIRST_CHECK, walker.steps // 8), 10 * len(residual) + 10_000)
            paid_for = walker.work + problem.rows.pass_work
            status = self._advance(min(walker.steps + interval, max_steps), _UNLIMITED)
            status = status or self._advance(max_steps, paid_for)

    def open(self) -> Status | None:
        """Take the few steps that find the largest coefficients."""
        n_rows, n_columns = self.problem.rows.shape
        work = _OPENING_SHARE * self.problem.rows.pass_work * min(n_columns / n_rows, 1.0)
        status = self._advance(min(_FEWEST_STEPS, self._max_iter), _UNLIMITED)
        status = status or self._advance(self._max_iter, int(work))
        if not self.monitor.callback_every and self._asks_to_stop():
            return "callback"
        return status

    def _asks_to_stop(self) -> bool:
        return self.monitor.asks_to_stop(self.state.w, self.problem.rows.form)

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
            if every and monitor.n_iter % every == 0 and self._asks_to_stop():
                return "callback"
        return None
