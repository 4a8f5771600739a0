"""The fit of one target, from validated data to plain results."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._rows.columns import Columns
from .._rows.form import flat
from .._solver.method import Solver
from .._solver.monitor import Callback, Monitor
from .._solver.problem import Solution, Status
from .._solver.solve import open_fit, warm_start
from .._solver.sweeps import plan
from .._types import Floats, Mask, Matrix
from .choice import Selected
from .data import Data
from .debias import refit
from .noiseless import Evidence
from .reweighting import reweighted
from .robust import choose_under_loss, outliers, refit_robustly
from .settings import Settings


class Outcome(NamedTuple):
    """How a solve ended. The residual and the tolerance are relative to ‖y‖."""

    status: Status
    residual: float
    tolerance: float
    alpha: float


@dataclass(frozen=True)
class Fit:
    """As the user sees it: complex if the data is, and with a row for each of joint targets."""

    coef: Matrix
    intercept: Any
    dual: Matrix
    factors: Floats
    lam: float
    p: float
    outcome: Outcome
    n_iter: int
    n_newton_steps: int
    n_support_steps: int
    work: int
    history: dict[str, Any]
    scale: float | None = None
    outliers: Mask | None = None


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
            start = warm_start(problem, problem.rows.from_data_dual(flat(dual.T)), alpha)
        solver, start = open_fit(settings.solver(problem, monitor), alpha, start)
        if data.n_sharing > 1 and settings.finish:
            plan(solver, data.n_sharing)
        evidence = Evidence(problem)
        first = solver.with_share(0.25 if settings.reweight else 1.0)
        chosen = choose_under_loss(first, Selected(start), settings, evidence)
        selected, model = refined(solver, chosen, settings, evidence)
        solution = selected.solution
        monitor.conclude(solution.problem.relative(solution.residual), solution.size)
        fit = report(solver, solution, model)
    if selected.scale is not None:
        marked = outliers(problem, model, settings.epsilon * selected.scale)
        fit = replace(fit, scale=selected.scale, outliers=marked)
    return fit, solution


def refined(
    solver: Solver,
    selected: Selected,
    settings: Settings,
    evidence: Evidence,
    columns: Columns | None = None,
) -> tuple[Selected, Solution]:
    """Reweight and debias, if asked. Also return the model: its w and its problem's intercept."""
    if settings.reweight:
        selected = reweighted(solver, selected, settings, evidence)
    solution, support, scale = selected
    if not settings.debias:
        return selected, solution
    problem = solution.problem
    support = problem.penalty.active(solution.state.w) if support is None else support
    if scale:
        return selected, refit_robustly(solver, selected, support, settings.epsilon)
    return selected, problem.unproved(refit(problem, support, columns), math.inf)


def outcome_of(solution: Solution) -> Outcome:
    problem = solution.problem
    tolerance = problem.relative(problem.tolerance.at(solution.state.w))
    if solution.status == "rough":  # It is as accurate as was asked.
        return Outcome("converged", 0.0, tolerance, solution.alpha)
    return Outcome(solution.status, problem.relative(solution.residual), tolerance, solution.alpha)


def linear_model(model: Solution) -> tuple[Matrix, Any]:
    """The coefficients and the intercept."""
    problem, w = model.problem, model.state.w + 0.0  # No negative zeros.
    form, intercept = problem.rows.form, problem.intercept(w)
    if form.n_components == 1:
        return w, intercept
    intercepts = form.by_row(np.asarray(intercept))[0]
    return _by_target(form.by_feature(w)), intercepts if form.n_targets > 1 else intercepts[0]


def _by_target(columns: Matrix) -> Matrix:
    return columns[:, 0] if columns.shape[1] == 1 else np.ascontiguousarray(columns.T)


def report(solver: Solver, solution: Solution, model: Solution) -> Fit:
    problem, rows, monitor = solution.problem, solution.problem.rows, solver.monitor
    (coef, intercept), factors = linear_model(model), problem.penalty.factors
    return Fit(
        coef=coef,
        intercept=intercept,
        dual=_by_target(rows.form.by_row(rows.weigh(rows.balanced(solution.state.u)))),
        factors=np.ones(coef.shape[-1]) if factors is None else factors[:: rows.form.width].copy(),
        lam=problem.penalty.lam,
        p=solver.method.p,
        outcome=outcome_of(solution),
        n_iter=monitor.n_iter,
        n_newton_steps=monitor.n_newton_steps,
        n_support_steps=monitor.n_support_steps,
        work=monitor.work,
        history=monitor.history(),
    )
