"""The scores of the candidates on one fold. No model is kept once it has been scored."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from .._alpha.folds import Fold
from .._alpha.path import Selected
from .._alpha.samples import Samples
from .._fit.fit import Fit, Outcome, outcome_of, report
from .._fit.settings import Settings
from .._fit.stages import debiased, refine
from .._solver.monitor import Monitor
from .._solver.penalised.working_set import RANKING_SLACK
from .._solver.plan import expect_solves
from .._solver.problem import Solution
from .._solver.solve import solve
from .._solver.solver import Solver
from .._types import Floats

Scorer = Callable[[Fit], float]


class Path(NamedTuple):
    lam: float
    p: float
    alphas: Floats


class Score(NamedTuple):
    """Of one candidate on one fold."""

    value: float
    support_size: int
    work: float
    seconds: float
    outcome: Outcome


def score_paths(
    fold: Fold, scorer: Scorer | None, paths: list[Path], settings: Settings
) -> list[Score]:
    """Solve along each path. With the default score, only well enough to rank the points."""
    shared = replace(settings, finish=True).solver(fold.training, Monitor())
    if paths[0].alphas[0] > 0:
        expect_solves(shared, sum(len(path.alphas) for path in paths))
    samples, scores = Samples(fold.training), []
    is_refined = settings.asks_for_few_features
    slack = 0.0 if scorer or is_refined else RANKING_SLACK
    with (meter := shared.monitor.meter).running():
        for lam, p, alphas in paths:
            solver = shared.with_penalty(fold.training.penalty.with_lam(lam)).with_options(p=p)
            point = solver.problem.origin()
            for alpha in alphas.tolist():
                started, work = time.perf_counter(), meter.work
                fit = model = point = solve(solver, fold.alpha_scale * alpha, point, slack=slack)
                if is_refined:
                    at_alpha = replace(settings, lam=lam, alpha=point.alpha, finish=True)
                    fit, model = _refined(solver, samples, at_alpha, point)
                cost = meter.work - work, time.perf_counter() - started
                scores.append(score_model(fold, scorer, solver, fit, model, cost))
    return scores


def _refined(
    solver: Solver, samples: Samples, settings: Settings, point: Solution
) -> tuple[Solution, Solution]:
    selected = refine(solver, samples, settings, Selected(point, "given"))
    model = debiased(samples, settings, selected) if settings.debias else selected.solution
    return selected.solution, model


def score_model(
    fold: Fold,
    scorer: Scorer | None,
    solver: Solver,
    fit: Solution,
    model: Solution,
    cost: tuple[float, float],
) -> Score:
    if scorer:
        solver.monitor.conclude(fit)
        value = scorer(report(solver.options, solver.monitor, fit, model))
    else:
        value = -fold.error(model.state.w)
    return Score(value, model.size, *cost, outcome_of(fit))
