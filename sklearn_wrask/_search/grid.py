"""The values of lam and alpha that cross-validation tries."""

import math

import numpy as np

from .._alpha.samples import Samples
from .._solver.problem import Problem, Solution
from .._types import Floats

# From ridge regression to the Lasso.
_DENSE_LAMS, _SPARSE_LAMS = ["0*max", "0.1*max", "1*max"], ["10*max", "1000*max"]
# Dense fits are the dearest, and have nothing to gain once a sparse one leaves this little of y's
# variance, with this share of the columns that the rows could determine,
_LITTLE_LEFT, _FEW_COLUMNS = 0.02, 0.25
# or where there are this many rows for each column.
_TALL = 30
# A path reaches this far below the default fit's alpha. That choice grows more precise with the
# rows, and beyond this many the costly small alphas are left out.
_BEYOND_PILOT, _MANY_ROWS = 0.2, 400
# It reaches at least this far below its start.
_SHORTEST, _NOISELESS_LENGTH = 0.1, 1e-3
# As a share of y's variance. A pilot with nearly as many columns as rows leaves far too little.
_LEAST_NOISE = 0.2


def default_lams(pilot: Solution, samples: Samples) -> list[str]:
    problem = pilot.problem
    n_columns = problem.rows.shape[1]
    is_few = pilot.size <= _FEW_COLUMNS * min(problem.n_equations, n_columns)
    is_plainly_sparse = is_few and pilot.misfit**2 <= _LITTLE_LEFT * problem.target_norm**2
    if is_plainly_sparse or samples.independent_count >= _TALL * n_columns:
        return _SPARSE_LAMS
    return _DENSE_LAMS + _SPARSE_LAMS


def default_alphas(problem: Problem, count: int, pilot: Solution, samples: Samples) -> Floats:
    """From where all coefficients vanish to well below the default fit's choice."""
    top = problem.largest_alpha
    if not pilot.alpha:
        return np.append(np.geomspace(top, _NOISELESS_LENGTH * top, count - 1), 0.0)
    beyond = _BEYOND_PILOT ** min(math.sqrt(_MANY_ROWS / samples.independent_count), 1.0)
    end = top * min(beyond * pilot.alpha / pilot.problem.largest_alpha, _SHORTEST)
    if problem.penalty.lam < problem.with_relative_lam(1.0).penalty.lam:
        # The ridge does the shrinking, and its scale is alpha itself.
        end = min(end, beyond * _weak_ridge(pilot, samples))
    return np.geomspace(top, end, count)


def _weak_ridge(pilot: Solution, samples: Samples) -> float:
    """Half of what is best if all columns matter alike, and the pilot's misfit is noise."""
    problem = pilot.problem
    noise = max(problem.relative(pilot.misfit) ** 2, _LEAST_NOISE)
    return noise / 2 * problem.statistics.column_squares.sum() / len(samples.rows) or math.inf
