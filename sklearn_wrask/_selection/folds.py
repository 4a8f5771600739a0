"""The work of cross-validation: a path on each fold, and the cost of a solve at each p."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._rows.prediction import predict
from .._solver.method import Solver
from .._solver.monitor import Monitor
from .._solver.problem import Solution
from .._solver.solve import solve
from .._solver.sweeps import ROUGH, plan
from .._types import Floats, Indices
from .data import Data
from .debias import refit
from .fit import Fit, Outcome, outcome_of, report
from .grid import Grid
from .path import follow
from .settings import Settings

#: Takes the fit of each target.
Scorer = Callable[[Sequence[Fit]], float]


@dataclass(frozen=True)
class FoldResult:
    scores: Floats  # One for each lam and alpha.
    outcomes: list[Outcome]
    support_size: int  # At the last alpha.


def score_fold(
    data: Data,
    split: tuple[Indices, Indices],
    settings: Settings,
    grid: Grid,
    scorer_on: Callable[[Indices], Scorer] | None,
) -> FoldResult:
    """Solve along each row of the grid on the training rows, and score on the test rows."""
    train, test = split
    scorer, targets = scorer_on and scorer_on(test), data.subset(train).each_target()
    scores: list[float] = []
    coefs, intercepts, outcomes = [], [], []
    for lam, alphas in zip(grid.lams, grid.alphas, strict=True):
        at_lam, n_points = replace(settings, lam=float(lam)), grid.alphas.size * len(targets)
        paths = [_along(target, at_lam, alphas, n_points, not scorer) for target in targets]
        for points in zip(*paths, strict=True):
            outcomes += [outcome_of(solution) for _, solution, _ in points]
            if scorer:
                scores.append(scorer([report(*point) for point in points]))
            else:
                coefs += [coef for _, _, coef in points]
                intercepts += [solver.problem.intercept(coef) for solver, _, coef in points]
    if not scorer:
        scores = list(-_mean_squared_errors(data, test, np.array(coefs), np.array(intercepts)))
    size = sum(solution.size for _, solution, _ in points)
    return FoldResult(np.reshape(scores, grid.alphas.shape), outcomes, size)


def _along(
    data: Data, settings: Settings, alphas: Floats, n_points: int, rough: bool
) -> Iterator[tuple[Solver, Solution, Floats]]:
    problem = settings.problem(data)
    solver, columns = settings.opened_solver(problem, Monitor(), alphas[0]), problem.rows.columns()
    if settings.finish and alphas[0] > 0:
        plan(solver, n_points)
    for solution in follow(solver, alphas, ROUGH if rough and not settings.debias else 0.0):
        w = solution.state.w
        yield solver, solution, refit(problem, w != 0, columns) if settings.debias else w


def _mean_squared_errors(data: Data, test: Indices, coefs: Floats, intercepts: Floats) -> Floats:
    """Score all models in one pass."""
    if data.in_memory:
        predicted = predict(data.X[test], coefs, intercepts)
    else:
        predicted = np.asarray(predict(data.X, coefs, intercepts))[test]
    errors = predicted.reshape(len(test), -1, len(data.targets)) - data.targets.T[test, None]
    weights = None if data.weights is None else data.weights[test]
    return np.average(np.mean(errors**2, axis=2), axis=0, weights=weights)


def measure_solve(data: Data, settings: Settings) -> tuple[int, float]:
    """Return the counted work and the seconds of a cold fit of all targets, rough if alpha > 0."""
    started, work = time.perf_counter(), 0
    for target in data.each_target():
        problem, alpha = settings.problem(target), settings.first_alpha
        solver = settings.opened_solver(problem, Monitor(), alpha)
        solve(solver, alpha, problem.origin(), rough=ROUGH)
        work += solver.monitor.work
    return work, time.perf_counter() - started
