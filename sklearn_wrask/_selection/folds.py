"""The work of cross-validation: a path on each fold, and the cost of a solve at each p."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._rows.prediction import predict
from .._rows.sources import is_remote
from .._solver.monitor import Monitor
from .._types import Floats, Indices, Matrix
from .data import Data
from .debias import refit
from .fit import Outcome, fit_target, outcome_of
from .path import follow
from .settings import Settings

#: Takes coefficients and intercepts, with one entry a target, then X, y and the weights.
Scorer = Callable[[Floats, Floats, Matrix, Floats, Floats | None], float]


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
    scorer: Scorer | None,
) -> FoldResult:
    """Solve along the alphas on the training rows, and score each on the test rows."""
    train, test = split
    training = data.subset(train)
    n_targets = len(data.targets)
    coefs = np.empty((len(alphas), n_targets, data.X.shape[1]))
    intercepts, outcomes = np.empty((len(alphas), n_targets)), []
    for target, single in enumerate(training.each_target()):
        problem = settings.problem(single)
        solver, columns = settings.solver(problem, Monitor()), problem.rows.columns()
        for index, solution in enumerate(follow(solver, alphas)):
            w = solution.state.w
            coefs[index, target] = refit(problem, w != 0, columns) if settings.debias else w
            intercepts[index, target] = problem.intercept(coefs[index, target])
            outcomes.append(outcome_of(solver, solution))

    y = data.targets[:, test].T
    weights = None if data.weights is None else data.weights[test]
    if scorer is None:
        scores = -_mean_squared_errors(data.X, test, y, weights, coefs, intercepts)
    else:
        X = data.X[test]
        models = zip(coefs, intercepts, strict=True)
        scores = np.array([scorer(coef, intercept, X, y, weights) for coef, intercept in models])
    return FoldResult(scores, outcomes, int(np.count_nonzero(coefs[-1])))


def _mean_squared_errors(
    X: Matrix, test: Indices, y: Floats, weights: Floats | None, coefs: Floats, intercepts: Floats
) -> Floats:
    """Score all models in one pass."""
    models = coefs.reshape(-1, X.shape[1]), intercepts.ravel()
    predicted = np.asarray(predict(X, *models))[test] if is_remote(X) else predict(X[test], *models)
    errors = predicted.reshape(len(test), *intercepts.shape) - y[:, None]
    return np.average(np.mean(errors**2, axis=2), axis=0, weights=weights)


def measure_solve(data: Data, settings: Settings) -> tuple[int, float]:
    """Return the counted work and the seconds of a cold fit of all targets."""
    started = time.perf_counter()
    settings = replace(settings, debias=False, verbose=0)
    fits = (fit_target(target, settings)[0] for target in data.each_target())
    return sum(fit.work for fit in fits), time.perf_counter() - started
