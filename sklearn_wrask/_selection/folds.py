"""The work of cross-validation: a path on each fold, and the cost of a solve at each p."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._rows.prediction import predict
from .._solver.monitor import Monitor
from .._solver.penalised.working_set import RANKING_SLACK
from .._solver.plan import expect_solves
from .._solver.problem import Solution
from .._solver.solve import solve
from .._solver.solver import Solver
from .._types import Floats, Indices
from .choice import debiased, make_path, reweighted
from .data import Data
from .fit import Fit, Outcome, linear_model, outcome_of, report
from .grid import Grid
from .path import Selected
from .pilot import Plan
from .settings import Settings

#: Takes the fit of each target.
Scorer = Callable[[Sequence[Fit]], float]


@dataclass(frozen=True)
class FoldResult:
    scores: Floats  # One for each lam and alpha.
    outcomes: list[Outcome]
    support_size: int  # At the last alpha.


def score_fold(
    plan: Plan,
    split: tuple[Indices, Indices],
    grid: Grid,
    scorer_on: Callable[[Indices], Scorer] | None,
) -> FoldResult:
    """Solve along each row of the grid on the training rows, and score on the test rows."""
    train, test = split
    scorer, targets = scorer_on and scorer_on(test), plan.data.subset(train).each_target()
    scores: list[float] = []
    models, outcomes = [], []
    for lam, alphas in zip(grid.lams, grid.alphas, strict=True):
        n_points = grid.alphas.size * len(targets)
        paths = [
            _along(target, replace(settings, lam=float(lam)), alphas, n_points, not scorer)
            for target, settings in zip(targets, plan.settings, strict=True)
        ]
        for points in zip(*paths, strict=True):
            outcomes += [outcome_of(solution) for _, solution, _ in points]
            if scorer:
                scores.append(scorer([report(on.options, on.monitor, *fit) for on, *fit in points]))
            else:
                models += [linear_model(model) for _, _, model in points]
    if not scorer:
        coefs, intercepts = zip(*models, strict=True)
        scores = list(-_mean_squared_errors(plan, test, np.vstack(coefs), np.hstack(intercepts)))
    size = sum(solution.size for _, solution, _ in points)
    return FoldResult(np.reshape(scores, grid.alphas.shape), outcomes, size)


def _along(
    data: Data, settings: Settings, alphas: Floats, n_points: int, only_ranked: bool
) -> Iterator[tuple[Solver, Solution, Solution]]:
    """Yield the solver, the solution and the model at each alpha."""
    solver = settings.solver(settings.problem(data), Monitor())
    if alphas[0] > 0:
        expect_solves(solver, n_points)
    path, columns = make_path(solver, settings), solver.problem.rows.columns()
    if not (settings.debias or settings.reweight):
        for point in path.follow(alphas, RANKING_SLACK if only_ranked else 0.0):
            yield solver, point.solution, point.solution
        return
    for point in path.follow(alphas):
        selected, afresh = Selected(point, "given"), replace(path, solver=solver.afresh())
        if settings.reweight:
            at_alpha = replace(settings, alpha=point.solution.alpha)
            selected = Selected(
                afresh.completed(reweighted(afresh, selected, at_alpha).point), "given"
            )
        solution = selected.point.solution
        yield solver, solution, debiased(afresh, selected, columns) if settings.debias else solution


def _mean_squared_errors(plan: Plan, test: Indices, coefs: Floats, intercepts: Floats) -> Floats:
    """Score all models in one pass."""
    data = plan.data
    if data.in_memory:
        predicted = predict(data.X[test], coefs, intercepts)
    else:
        predicted = np.asarray(predict(data.X, coefs, intercepts))[test]
    errors = predicted.reshape(len(test), -1, len(data.targets)) - plan.truth.T[test, None]
    weights = data.weights_in_the_fit
    weights = None if weights is None else weights[test]
    return np.average(np.mean(errors**2, axis=2), axis=0, weights=weights)


def measure_solve(data: Data, settings: Settings) -> tuple[int, float]:
    """Return the counted work and the seconds of a cold fit, as inexact as a fold's."""
    started, work = time.perf_counter(), 0
    for target in data.each_target():
        solver = settings.solver(settings.problem(target), Monitor())
        with solver.monitor.meter.running():
            solve(solver, settings.first_alpha, solver.problem.origin(), slack=RANKING_SLACK)
        work += round(solver.monitor.meter.work)
    return work, time.perf_counter() - started
