"""The fit of one target, from validated data to plain results."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._robust.final import marked_outliers
from .._robust.huber import clipped
from .._rows.meter import OutOfWorkError
from .._solver.monitor import Callback, Monitor, StoppedError
from .._solver.plan import expect_solves
from .._solver.problem import Problem, Solution, Status
from .._solver.solver import Options
from .._types import Floats, Mask, Matrix
from .budget import attempts, cut_short, ranking
from .data import Data
from .settings import Settings
from .stages import run_stages
from .warm import Guess

_PUBLIC_STATUS: dict[Status, Status] = {"inexact": "converged", "uncertified": "stalled"}


class Outcome(NamedTuple):
    """How a solve ended. The residual and the tolerance are relative to ‖y‖."""

    status: Status
    residual: float
    tolerance: float
    alpha: float
    fits: bool = False  # Whether Xw is y, to the tolerance.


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
    history: dict[str, Any]
    criterion: str = "given"
    scale: float | None = None
    outliers: Mask | None = None


def fit_target(
    data: Data,
    settings: Settings,
    guess: Guess | None = None,
    callback: Callback | None = None,
    callback_every: int | None = None,
) -> tuple[Fit, Solution]:
    """Fit the one target in `data`, or its joint targets."""
    settings = settings.for_data(data)
    monitor = Monitor(settings.verbose, callback, callback_every, settings.max_passes)
    with monitor, monitor.meter.running():
        stopped_at, stages = None, None
        for problem in attempts(data, settings, monitor):
            solver = settings.solver(problem, monitor)
            if settings.max_passes:
                monitor.keep_best(ranking(problem, settings))
            try:
                if data.n_sharing > 1:
                    expect_solves(solver, data.n_sharing)
                stages = run_stages(solver, settings, guess)
            except StoppedError as stop:
                stopped_at = stop.solution
            except OutOfWorkError:
                continue
            break
        monitor.meter.limit = math.inf
        if stages is None:
            found = stopped_at or monitor.best or problem.origin()
            stages = cut_short(problem, found, settings, "callback" if stopped_at else "max_passes")
        (solution, criterion, _, curve), model, scale = stages
        monitor.conclude(solution)
    fit = report(solver.options, monitor, solution, model, criterion)
    fit = _with_dual_on_zero_rows(fit, data, problem, settings.epsilon, scale)
    if data.adjoint_gap:
        fit = replace(fit, dual=np.zeros_like(fit.dual))
    if curve:
        fit = replace(fit, history=curve[0], n_iter=curve[1])
    if curve or (criterion == "noise_level" and not (solution.alpha or solution.state.u.any())):
        fit = replace(fit, p=settings.p_under_noise)
    if scale is not None:
        outliers = marked_outliers(problem, model, settings.epsilon * scale)
        fit = replace(fit, scale=scale, outliers=outliers)
    return fit, solution


def _with_dual_on_zero_rows(
    fit: Fit, data: Data, problem: Problem, epsilon: float, scale: float | None
) -> Fit:
    """They were left out, and cannot change w. But Xw + alpha·u/s = y holds for them too."""
    rows = problem.rows
    if rows.centred or not fit.outcome.alpha or rows.n_present == rows.shape[0]:
        return fit
    errors = clipped(rows, problem.y, epsilon * scale) if scale else problem.y
    weights = (rows.root_weight[:: rows.n_components] == 0) * data.row_weights
    dual = _by_target(weights[:, None] * rows.form.by_row(errors)) / fit.outcome.alpha
    return replace(fit, dual=fit.dual + dual)


def outcome_of(solution: Solution) -> Outcome:
    problem = solution.problem
    tolerance = problem.relative(solution.tolerance)
    status = _PUBLIC_STATUS.get(solution.status, solution.status)
    residual = problem.relative(solution.residual)
    return Outcome(status, residual, tolerance, solution.alpha, solution.fits)


def linear_model(model: Solution) -> tuple[Matrix, Any]:
    """The coefficients and the intercept."""
    problem = model.problem
    w = problem.penalty.bounds.project(model.state.w) + 0.0  # No negative zeros.
    form, intercept = problem.rows.form, problem.intercept(w)
    if form.is_plain:
        return w, intercept
    intercepts = form.by_row(np.asarray(intercept))[0]
    return _by_target(form.by_feature(w)), intercepts if form.n_targets > 1 else intercepts[0]


def _by_target(columns: Matrix) -> Matrix:
    return columns[:, 0] if columns.shape[1] == 1 else np.ascontiguousarray(columns.T)


def report(
    options: Options,
    monitor: Monitor,
    solution: Solution,
    model: Solution,
    criterion: str = "given",
) -> Fit:
    problem, rows = solution.problem, solution.problem.rows
    (coef, intercept), factors = linear_model(model), problem.penalty.factors
    return Fit(
        coef=coef,
        intercept=intercept,
        dual=_by_target(rows.form.by_row(rows.weigh(rows.balanced(solution.state.u)))),
        factors=np.ones(coef.shape[-1]) if factors is None else factors[:: rows.form.width].copy(),
        lam=problem.penalty.lam,
        p=options.p,
        outcome=outcome_of(solution),
        n_iter=monitor.n_iter,
        n_newton_steps=monitor.n_newton_steps,
        n_support_steps=monitor.n_support_steps,
        history=monitor.history(),
        criterion=criterion,
    )
