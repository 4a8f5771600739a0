"""The fit of one target, from validated data to plain results."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from .._solver.method import Solver
from .._solver.monitor import Callback, Monitor
from .._solver.problem import Solution, Status
from .._solver.solve import open_fit, solve, warm_start
from .._solver.sweeps import plan
from .._types import Floats
from .automatic import choose_alpha, fit_exactly
from .data import Data
from .debias import BestSubset, refit
from .noise_level import match_noise
from .noiseless import Evidence
from .path import completed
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
) -> tuple[Fit, Solution]:
    """Fit the one target in `data`, from the dual vector of an earlier fit if there is one."""
    with Monitor(settings.verbose, callback, callback_every) as monitor:
        problem, alpha = settings.problem(data), settings.first_alpha
        start = problem.origin()
        if dual is not None:
            start = warm_start(problem, problem.rows.from_data_dual(dual), alpha)
        solver, start = open_fit(settings.solver(problem, monitor), alpha, start)
        if data.n_sharing > 1 and settings.finish:
            plan(solver, data.n_sharing)
        solution, coef = _select(solver, start, settings)
        monitor.conclude(problem.relative(solution.residual), solution.size)
        return report(solver, solution, coef), solution


def _select(solver: Solver, start: Solution, settings: Settings) -> tuple[Solution, Floats]:
    problem, evidence, lam_is_free = (
        solver.problem,
        Evidence(solver.problem),
        settings.lam == "auto",
    )
    if settings.alpha == 0 or (settings.alpha == "auto" and settings.noise_level == 0):
        solution = fit_exactly(solver, start, evidence, lam_is_free)
    elif not isinstance(settings.alpha, str):
        solution = solve(solver, float(settings.alpha), start)
    elif settings.noise_level is not None:
        solution = match_noise(solver, settings.noise_level, lam_is_free)
    elif not settings.debias:
        solution = choose_alpha(solver, start, evidence, lam_is_free, lambda _: None)
    else:
        subset = BestSubset(problem, lambda: evidence.samples.effective_count)
        solution = choose_alpha(solver, start, evidence, lam_is_free, subset.visit)
        if solution.alpha > 0 and subset.solution is not None:
            return completed(solver, subset.solution), refit(problem, subset.support)
    w = solution.state.w
    return solution, refit(problem, w != 0) if settings.debias else w


def outcome_of(solution: Solution) -> Outcome:
    problem = solution.problem
    tolerance = problem.relative(problem.tolerance.at(solution.state.w))
    if solution.status == "rough":  # It is as accurate as was asked.
        return Outcome("converged", 0.0, tolerance, solution.alpha)
    return Outcome(solution.status, problem.relative(solution.residual), tolerance, solution.alpha)


def report(solver: Solver, solution: Solution, coef: Floats) -> Fit:
    problem, monitor = solution.problem, solver.monitor
    return Fit(
        coef=coef + 0.0,  # No negative zeros.
        intercept=problem.intercept(coef),
        dual=problem.rows.weigh(problem.balanced(solution.state.u)),
        lam=problem.penalty.lam,
        p=solver.method.p,
        outcome=outcome_of(solution),
        n_iter=monitor.n_iter,
        n_newton_steps=monitor.n_newton_steps,
        n_support_steps=monitor.n_support_steps,
        work=monitor.work,
        history=monitor.history(),
    )
