"""The values of lam and alpha that cross-validation tries."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._solver.problem import Problem
from .._types import Floats
from .data import Data
from .fit import fit_target
from .settings import Settings

# Multiples of the automatic lam: from ridge regression to the Lasso.
_LAM_FACTORS = (0.0, 0.01, 0.1, 1.0, 100.0)
#: The leading ones give dense fits. These vary less from sample to sample, and so win ties.
N_DENSE_LAMS = 2
# A path reaches this far below the alpha that is chosen without folds,
_BEYOND_PILOT = 1 / 10
# and at least this far below its start.
_SHORTEST, _NOISELESS_LENGTH = 1e-2, 1e-3
# In mean squared singular values. A ridge so weak takes about 1% of the degrees of freedom.
_WEAKEST_RIDGE = 1e-2


@dataclass(frozen=True)
class Grid:
    lams: Floats
    alphas: Floats  # A falling row for each lam.


def make_grid(
    data: Data, settings: Settings, lams: list[float | str] | None, alphas: int | Floats
) -> Grid:
    """Fill in what the user left open. Several targets share one grid."""
    targets = data.each_target()
    problems = [settings.problem(target) for target in targets]
    leader = int(np.argmax([problem.penalty.lam for problem in problems]))
    automatic = problems[leader].penalty.lam
    if lams is None:
        lams = [factor * automatic for factor in _LAM_FACTORS]
    values = np.array([automatic if isinstance(lam, str) else lam for lam in lams], dtype=float)
    if not isinstance(alphas, int):
        return Grid(values, np.tile(alphas, (len(values), 1)))

    pilot = fit_target(targets[leader], replace(settings, debias=False, verbose=0))[0]
    pilot_start = _largest_alpha(problems[leader], pilot.lam)
    noiseless = pilot.outcome.alpha == 0
    length = _NOISELESS_LENGTH if noiseless else _BEYOND_PILOT * pilot.outcome.alpha / pilot_start
    rows = []
    for lam in values:
        start = max(_largest_alpha(problem, lam) for problem in problems)
        end = min(length, _SHORTEST) * start
        if lam < 0.1 * automatic:  # The ridge does the shrinking, and its scale is alpha itself.
            end = min(end, _weakest_ridge(problems[leader]))
        path = np.geomspace(start, end, alphas - noiseless)
        rows.append(np.append(path, 0.0) if noiseless else path)
    return Grid(values, np.array(rows))


def _largest_alpha(problem: Problem, lam: float) -> float:
    return replace(problem, penalty=problem.penalty.with_lam(lam)).largest_alpha


def _weakest_ridge(problem: Problem) -> float:
    rank = max(min(problem.n_equations, problem.rows.shape[1]), 1)
    return _WEAKEST_RIDGE * float(problem.statistics.column_squares.sum()) / rank or math.inf
