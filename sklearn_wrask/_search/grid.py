"""The values of lam and alpha that cross-validation tries."""

import math

import numpy as np

from .._alpha.dense_signals import MOST_STEPS, least_squares_steps
from .._alpha.folds import N_FOLDS
from .._alpha.path import GRID_LENGTH, degrees_of_freedom
from .._alpha.samples import Samples
from .._solver.problem import Problem, Solution
from .._types import Floats

# From ridge regression to the Lasso.
_DENSE_LAMS, _SPARSE_LAMS = ["0*max", "0.1*max"], ["1*max", "10*max", "1000*max"]
# Dense fits cost most, and are left out if a quick one has this many times the Lasso's error,
_CLEARLY_HIGHER = 1.3
# or where there are this many rows for each column.
_TALL = 30
# Fewer rows than this cannot show that, and make dense fits cheap.
_FEW_ROWS = 150
# A path reaches this far below the default fit's alpha. That choice grows more precise with the
# rows, and beyond this many the costly small alphas are left out.
_BEYOND_PILOT, _MANY_ROWS = 0.2, 400
# It reaches at least this far below its start.
_SHORTEST = 0.1
# As a share of y's variance. A pilot with nearly as many columns as rows leaves far too little.
_LEAST_NOISE = 0.2


def default_lams(pilot: Solution, samples: Samples) -> list[str]:
    problem, n_rows = pilot.problem, samples.independent_count
    if n_rows >= _TALL * problem.rows.shape[1]:
        return _SPARSE_LAMS[1:]
    if n_rows > 2 * problem.rows.shape[1] or n_rows < _FEW_ROWS:
        return _DENSE_LAMS + _SPARSE_LAMS
    is_held = samples.by_row(samples.sets % N_FOLDS == 0, absent=0).repeat(
        problem.rows.n_components
    )
    dense = min(least_squares_steps(problem, is_held, k)[1] for k in (1, 3, MOST_STEPS))
    by_gcv = pilot.mean_square / max(1 - degrees_of_freedom(pilot) / n_rows, 0.25) ** 2
    return _SPARSE_LAMS if dense > _CLEARLY_HIGHER * by_gcv else _DENSE_LAMS + _SPARSE_LAMS


def default_alphas(problem: Problem, count: int, pilot: Solution, samples: Samples) -> Floats:
    """From where all coefficients vanish to well below the default fit's choice."""
    top = problem.largest_alpha
    if not pilot.alpha:
        return np.append(np.geomspace(top, GRID_LENGTH * top, count - 1), 0.0)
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
