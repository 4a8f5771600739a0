"""The work of cross-validation: a path on each fold, and the cost of a solve at each p."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._rows.prediction import predict
from .._solver.monitor import Monitor
from .._types import Floats, Indices
from .data import Data
from .debias import refit
from .fit import Fit, Outcome, fit_target, report
from .path import follow
from .settings import Settings

#: Takes the fit of each target.
Scorer = Callable[[Sequence[Fit]], float]


@dataclass(frozen=True)
class FoldResult:
    scores: Floats  # One for each alpha.
    outcomes: list[Outcome]
    support_size: int  # At the last alpha.


def score_fold(
    data: Data,
    split: tuple[Indices, Indices],
    settings: Settings,
    alphas: Floats,
    scorer_on: Callable[[Indices], Scorer] | None,
) -> FoldResult:
    """Solve along the alphas on the training rows, and score each on the test rows."""
    train, test = split
    scorer = None if scorer_on is None else scorer_on(test)
    paths = [_fits_along(target, settings, alphas) for target in data.subset(train).each_target()]
    scores, coefs, intercepts, outcomes = [], [], [], []
    for fits in zip(*paths, strict=True):
        outcomes += [fit.outcome for fit in fits]
        if scorer is None:
            coefs += [fit.coef for fit in fits]
            intercepts += [fit.intercept for fit in fits]
        else:
            scores.append(scorer(fits))
    if scorer is None:
        scores = list(-_mean_squared_errors(data, test, np.array(coefs), np.array(intercepts)))
    return FoldResult(np.array(scores), outcomes, int(np.count_nonzero([fit.coef for fit in fits])))


def _fits_along(data: Data, settings: Settings, alphas: Floats) -> Iterator[Fit]:
    problem = settings.problem(data)
    solver, columns = settings.opened_solver(problem, Monitor(), alphas[0]), problem.rows.columns()
    for solution in follow(solver, alphas):
        w = solution.state.w
        yield report(solver, solution, refit(problem, w != 0, columns) if settings.debias else w)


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
    """Return the counted work and the seconds of a cold fit of all targets."""
    started = time.perf_counter()
    settings = replace(settings, debias=False, verbose=0)
    fits = (fit_target(target, settings)[0] for target in data.each_target())
    return sum(fit.work for fit in fits), time.perf_counter() - started
