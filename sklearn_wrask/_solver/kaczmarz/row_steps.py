"""The sparse Kaczmarz method: Bregman projections onto one row at a time.

It solves the problem at any alpha, by ascent on the dual (Lorenz et al., 2014), with the sampling
rules of Zhang, Yuan, Wang and Zhang. With `finish=False` it is the only method. Its loop is in
`_kernels/kaczmarz.py`. Otherwise the few steps in `opening.py` open the fit.
"""

from collections.abc import Callable

from ..._rows.meter import WORK_PER_CALL, charge
from ..._rows.stepping import Averaging, RowStepper, Start
from ..monitor import StoppedError
from ..optimality import evaluate_dual
from ..problem import Solution, State
from ..solver import Request, Solver
from .block_steps import BlockSteps
from .opening import N_STEPS, OpeningSteps

# The kernels count their time. A projection takes this many times that of reading its row twice.
_TIME_PER_READ = 6
_UNLIMITED = 2**62
_FIRST_CHECK = 16

MakeStepper = Callable[[Solver, float, State], RowStepper]


def solve(solver: Solver, request: Request, start: Solution) -> Solution:
    """Project until the residual is within the tolerance, or the steps run out."""
    steps = Steps(solver, request.alpha, start.state)
    monitor = solver.monitor
    rows = start.problem.rows
    max_steps = solver.options.max_iter
    found = steps.check()
    while found.status != "converged" and steps.can_move:
        taken = steps.stepper.steps
        if taken and not monitor.callback_every:
            steps.call_back()
        if taken >= max_steps:
            return found._replace(status="max_iter")
        # Checks grow apart, and never cost more than the steps between them.
        interval = min(max(_FIRST_CHECK, taken // 8), 10 * rows.shape[0] + 10_000)
        paid_for = steps.stepper.work + rows.pass_work
        steps.advance(min(taken + interval, max_steps))
        steps.advance(max_steps, paid_for)
        found = steps.check()
    return found


def find_seeds(solver: Solver, request: Request, start: Solution) -> Solution:
    """Take a few steps, and leave their support for the methods that follow."""
    problem = solver.problem
    stepper: MakeStepper = BlockSteps if problem.rows.blocks else OpeningSteps
    steps = Steps(solver, request.alpha, problem.origin().state, stepper)
    steps.advance(min(N_STEPS, solver.options.max_iter))
    if not solver.monitor.callback_every:
        steps.call_back()
    solver.hints.has_opened = True
    solver.hints.seeds = problem.strongest_columns(steps.state.w)[: problem.n_equations // 4 + 1]
    return start


class Steps:
    """Steps on rows, or on blocks, with their counts and callbacks."""

    def __init__(
        self, solver: Solver, alpha: float, start: State, make: MakeStepper | None = None
    ) -> None:
        problem, state = solver.problem, start.copy()
        self.problem, self.alpha, self.state, self.monitor = problem, alpha, state, solver.monitor
        self.can_move = True
        self.stepper = (make or stepper_for)(solver, alpha, state)

    def check(self) -> Solution:
        errors = self.problem.errors(self.state.w)
        found = evaluate_dual(self.problem, self.state, self.alpha, errors)
        self.monitor.log(found)
        self.stepper.resynchronise(errors + self.alpha * self.state.u)
        return found

    def call_back(self) -> None:
        if self.monitor.asks_to_stop(self.state.w, self.problem.rows.form):
            raise StoppedError(self.check())

    def advance(self, steps: int, work: int = _UNLIMITED) -> None:
        """Go on until either total is reached."""
        stepper, monitor = self.stepper, self.monitor
        every = monitor.callback_every if monitor.callback else None
        while self.can_move and stepper.steps < steps and stepper.work < work:
            steps_before, work_before = stepper.steps, stepper.work
            until_callback = every - monitor.n_iter % every if every else _UNLIMITED
            # Half of what is left, so that a check still fits in.
            affordable = min(WORK_PER_CALL, _TIME_PER_READ * monitor.meter.left / 2 + 1)
            if stepper.charges_its_work:
                affordable = WORK_PER_CALL
            self.can_move = stepper.advance(
                min(steps, steps_before + until_callback), min(work, work_before + int(affordable))
            )
            monitor.n_iter += stepper.steps - steps_before
            if not stepper.charges_its_work:
                charge((stepper.work - work_before) / _TIME_PER_READ)
            if every and self.can_move and monitor.n_iter % every == 0:
                self.call_back()
            if affordable < WORK_PER_CALL and stepper.work >= work_before + int(affordable):
                self.check()


def stepper_for(
    solver: Solver, alpha: float, state: State, averaging: Averaging | None = None
) -> RowStepper:
    problem, options = solver.problem, solver.options
    if problem.rows.blocks:
        return BlockSteps(solver, alpha, state, averaging)
    is_plain = problem.penalty.is_uniform and problem.rows.n_components == 1
    start = Start(
        problem.target,
        problem.statistics.row_squares,
        alpha,
        problem.penalty.uniform_thresholds,
        options.step == "exact",
        options.sampling,
        options.p,
        options.pool_size,
        state.u,
        state.z,
        state.w,
        solver.rng,
        None if is_plain else problem.penalty.groups,
        averaging=averaging,
    )
    return problem.rows.stepper(start)
