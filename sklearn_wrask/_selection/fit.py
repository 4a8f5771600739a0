"""The fit of one target, from validated data to plain results."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._solver.method import Status
from .._solver.monitor import Callback, Monitor
from .._solver.solver import Solution, Solver
from .._types import Floats
from .automatic import choose_alpha
from .data import Data
from .debias import BestSubset, refit
from .noise_level import match_noise
from .noiseless import NoiselessTest
from .path import return_to
from .settings import Settings


class Outcome(NamedTuple):
    """How a solve ended. The residual and the tolerance are relative to ‖y‖."""

    status: Status
    residual: float
    tolerance: float
    alpha: float


@dataclass(frozen=True)
class Fit:
    coef: Floats
    intercept: float
    dual: Floats
    lam: float
    p: float
    outcome: Outcome
    n_iter: int
    n_newton_steps: int
    n_support_steps: int
    work: int
    history: dict[str, Any]


def fit_target(
    data: Data,
    settings: Settings,
    dual: Floats | None = None,
    callback: Callback | None = None,
    callback_every: int | None = None,
) -> tuple[Fit, Solver]:
    """Fit the one target in `data`, from the dual vector of an earlier fit if there is one."""
    with Monitor(settings.verbose, callback, callback_every) as monitor:
        solver = settings.solver(settings.problem(data), monitor)
        if dual is not None:
            u = solver.problem.rows.from_data_dual(dual)
            solver.start_from(u, 0.0 if isinstance(settings.alpha, str) else settings.alpha)
        solution, coef = _select(solver, settings)
        outcome = outcome_of(solver, solution)
        monitor.conclude(outcome.residual, int(np.count_nonzero(solution.state.w)))
        return report(solver, solution, coef), solver


def _select(solver: Solver, settings: Settings) -> tuple[Solution, Floats]:
    problem, test = solver.problem, NoiselessTest(solver, settings.lam == "auto")
    if settings.alpha == 0 or (settings.alpha == "auto" and settings.noise_level == 0):
        solution = test.sharpen(solver.solve(0.0))
    elif not isinstance(settings.alpha, str):
        solution = solver.solve(float(settings.alpha))
    elif settings.noise_level is not None:
        solution = match_noise(solver, settings.noise_level, test.lam_is_automatic)
    elif not settings.debias:
        solution = choose_alpha(test)
    else:
        subset = BestSubset(problem, lambda: test.samples.effective_count)
        solution = choose_alpha(test, subset.visit)
        if solution.alpha > 0 and subset.solution is not None:
            return return_to(solver, subset.solution), refit(problem, subset.support)
    w = solution.state.w
    return solution, refit(problem, w != 0) if settings.debias else w


def outcome_of(solver: Solver, solution: Solution) -> Outcome:
    problem = solver.problem
    tolerance = problem.relative(problem.tolerance.at(solution.state.w))
    return Outcome(solution.status, problem.relative(solution.residual), tolerance, solution.alpha)


def report(solver: Solver, solution: Solution, coef: Floats) -> Fit:
    problem, monitor = solver.problem, solver.monitor
    return Fit(
        coef=coef + 0.0,  # No negative zeros.
        intercept=problem.intercept(coef),
        dual=problem.rows.weigh(problem.balanced(solution.state.u)),
        lam=problem.lam,
        p=solver.method.p,
        outcome=outcome_of(solver, solution),
        n_iter=monitor.n_iter,
        n_newton_steps=monitor.n_newton_steps,
        n_support_steps=monitor.n_support_steps,
        work=monitor.work,
        history=monitor.history(),
    )
