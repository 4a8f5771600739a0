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
        is_plain = problem.penalty.is_uniform and problem.rows.n_components == 1
        self._stepper = problem.rows.stepper(
            Start(
                problem.target,
                problem.statistics.row_squares,
                alpha,
                problem.penalty.uniform_thresholds,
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
        problem, stepper, state = self.problem, self._stepper, self.state
        status: Status | None = None
        while True:
            residual = problem.residual(state, self.alpha)
            size = norm(residual)
            self.monitor.record(problem.relative(size), int(np.count_nonzero(state.w)))
            if size <= problem.tolerance.at(state.w):
                return Solution(problem, state, self.alpha, "converged", size)
            if status is None and stepper.steps and not self.monitor.callback_every:
                status = "callback" if self._asks_to_stop() else None
            if status is not None or stepper.steps >= max_steps:
                return Solution(problem, state, self.alpha, status or "max_iter", size)
            stepper.resynchronise(residual)
            # Checks grow apart, and never cost more than the steps between them.
            interval = min(max(_FIRST_CHECK, stepper.steps // 8), 10 * len(residual) + 10_000)
            paid_for = stepper.work + problem.rows.pass_work
            status = self._advance(min(stepper.steps + interval, max_steps), _UNLIMITED)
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
        stepper, monitor = self._stepper, self.monitor
        every = monitor.callback_every if monitor.callback else None
        while stepper.steps < steps and stepper.work < work:
            steps_before, work_before = stepper.steps, stepper.work
            until_callback = every - monitor.n_iter % every if every else _UNLIMITED
            if not stepper.advance(
                min(steps, steps_before + until_callback), min(work, work_before + _WORK_PER_CALL)
            ):
                return "stalled"
            monitor.n_iter += stepper.steps - steps_before
            monitor.work += stepper.work - work_before
            if every and monitor.n_iter % every == 0 and self._asks_to_stop():
                return "callback"
        return None
