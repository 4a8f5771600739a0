"""The values of lam and alpha that cross-validation tries."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._solver.problem import Problem, Solution
from .._types import Floats
from .data import Data
from .fit import fit_target
from .samples import Samples
from .settings import Settings

# Multiples of the automatic lam, from ridge regression to the Lasso.
_DENSE_FACTORS, _SPARSE_FACTORS = (0.0, 0.01), (0.1, 1.0, 100.0)
# Dense fits are the dearest, and have nothing to gain once a sparse one leaves this little of y's
# variance, with this share of the columns that the rows could determine.
_LITTLE_LEFT, _FEW_COLUMNS = 0.02, 0.25
# A path reaches this far below the alpha that is chosen without folds. That choice grows more
# precise with the rows, and beyond this many the costly small alphas are left out.
_BEYOND_PILOT, _MANY_ROWS = 0.1, 2000
# It reaches at least this far below its start.
_SHORTEST, _NOISELESS_LENGTH = 1e-2, 1e-3
# As a share of y's variance. A pilot with nearly as many columns as rows leaves far too little.
_LEAST_NOISE = 0.2


@dataclass(frozen=True)
class Grid:
    lams: Floats
    alphas: Floats  # A falling row for each lam.
    n_dense: int = 0  # Leading lams whose fits are dense. These vary less, and so win ties.


def make_grid(
    data: Data, settings: Settings, lams: list[float | str] | None, alphas: int | Floats
) -> Grid:
    """Fill in what the user left open. Several targets share one grid."""
    targets = data.each_target()
    problems = [settings.problem(target) for target in targets]
    leader = int(np.argmax([problem.penalty.lam for problem in problems]))
    automatic = problems[leader].penalty.lam
    if lams is None or isinstance(alphas, int):
        pilot, solution = fit_target(targets[leader], replace(settings, debias=False, verbose=0))
    dense: tuple[float, ...] = ()
    if lams is None:
        dense = () if len(targets) == 1 and _is_plainly_sparse(solution) else _DENSE_FACTORS
        lams = [factor * automatic for factor in dense + _SPARSE_FACTORS]
    values = np.array([automatic if isinstance(lam, str) else lam for lam in lams], dtype=float)
    if not isinstance(alphas, int):
        return Grid(values, np.tile(alphas, (len(values), 1)), len(dense))

    pilot_start = _largest_alpha(problems[leader], pilot.lam)
    noiseless = pilot.outcome.alpha == 0
    beyond = _BEYOND_PILOT ** min(math.sqrt(_MANY_ROWS / data.n_present), 1.0)
    length = _NOISELESS_LENGTH if noiseless else beyond * pilot.outcome.alpha / pilot_start
    rows = []
    for lam in values:
        start = max(_largest_alpha(problem, lam) for problem in problems)
        end = min(length, _SHORTEST) * start
        if lam < 0.1 * automatic:  # The ridge does the shrinking, and its scale is alpha itself.
            end = min(end, beyond * _weak_ridge(solution))
        path = np.geomspace(start, end, alphas - noiseless)
        rows.append(np.append(path, 0.0) if noiseless else path)
    return Grid(values, np.array(rows), len(dense))


def _is_plainly_sparse(fit: Solution) -> bool:
    problem = fit.problem
    is_few = fit.size <= _FEW_COLUMNS * min(problem.n_equations, problem.rows.shape[1])
    return is_few and fit.misfit**2 <= _LITTLE_LEFT * problem.target_norm**2


def _largest_alpha(problem: Problem, lam: float) -> float:
    return problem.with_penalty(problem.penalty.with_lam(lam)).largest_alpha


def _weak_ridge(pilot: Solution) -> float:
    """Half of what is best if all columns matter alike, and the pilot's misfit is noise."""
    problem = pilot.problem
    noise = max(problem.relative(pilot.misfit) ** 2, _LEAST_NOISE)
    n_distinct = len(Samples(problem).rows)
    return noise / 2 * problem.statistics.column_squares.sum() / n_distinct or math.inf
