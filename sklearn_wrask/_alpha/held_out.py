"""The alpha of least error on held-out rows."""

import math
from typing import NamedTuple

import numpy as np

from .._solver.penalised.active_set import SMALL_SUPPORT
from .._solver.plan import PATH_POINTS, expect_solves
from .._solver.problem import Solution
from .._solver.solve import solve
from .._solver.solver import Solver
from .._solver.starts import carried_over
from .._solver.systems import Factor
from .._types import Floats
from .dense_signals import CROWDED, dense_fit_is_far_better
from .folds import FEW_COLUMNS, Fold, mean_error
from .path import MAX_POINTS, RATIO, has_signal_left, is_exhausted, solve_roughly

# The path ends once the error has not fallen for this many points,
_PATIENCE = 2
# over which the training error fell by this many noise variances.
_LEAST_PROGRESS = 10.0
# It goes on while its error is this many times that of least squares.
_WELL_ABOVE = 1.2
#: Once the training error is this share of the held-out one, closer fits predict much the same.
INTERPOLATES = 2e-3


class NotSparseError(Exception):
    """A crowded fit still predicts far worse than a dense one."""


class Choice(NamedTuple):
    solution: Solution  # On all rows. It may be inexact.
    error: float  # Mean squared, on the held-out rows.
    fits: list[Solution]  # Those of the folds.


def least_held_out_error(
    solver: Solver, folds: list[Fold], n_rows: float, must_be_sparse: bool = False
) -> Choice:
    """All folds go down one path in step, until their error has stopped falling."""
    problem, top = solver.problem, solver.problem.largest_alpha
    if not folds:  # One row cannot be split.
        return Choice(solve_roughly(solver, top, problem.origin()), problem.target_variance, [])
    solvers = [solver.on(fold.training) for fold in folds]
    fits = best_fits = [_at_the_top(each) for each in solvers]
    alphas, errors, best = [top], [mean_error(folds, [fit.state.w for fit in fits])], 0
    least_squares_error = _least_squares_error(solvers, folds, n_rows)
    n_filled = min(n_rows, int(np.count_nonzero(fits[0].problem.statistics.row_squares)))
    level, misfit_at_level, n_idle = errors[0], _misfit(fits), 0
    for index in range(1, MAX_POINTS):
        # A small fit costs the same at any alpha. A large one must not go far past the best.
        alphas.append(alphas[-1] * (RATIO**2 if 2 * fits[0].size <= SMALL_SUPPORT else RATIO))
        before, triples = fits, zip(solvers, folds, fits, strict=True)
        fits = [solve_roughly(on, fold.alpha_scale * alphas[-1], fit) for on, fold, fit in triples]
        errors.append(mean_error(folds, [fit.state.w for fit in fits]))
        solver.monitor.offer(fits[0], errors[-1])
        if (
            must_be_sparse
            and CROWDED * n_filled < fits[0].size
            and n_filled < problem.rows.shape[1]
        ):
            must_be_sparse, is_held = False, folds[0].training.rows.root_weight == 0
            if dense_fit_is_far_better(solver, is_held, errors[-1]):
                raise NotSparseError
        if errors[-1] < (1 - 1e-9) * errors[best]:
            best, best_fits = index, fits
        n_idle += 1
        if errors[-1] < (1 - 0.1 / n_rows) * level:  # By more than a tenth of one row's share.
            level, misfit_at_level, n_idle = errors[-1], _misfit(fits), 0
        unit = _misfit(fits) / n_rows
        is_past = n_idle >= _PATIENCE and misfit_at_level - _misfit(fits) > _LEAST_PROGRESS * unit
        is_past &= errors[best] < _WELL_ABOVE * least_squares_error
        if is_past and not has_signal_left(fits[0], n_rows):
            break
        if all(map(is_exhausted, fits, before)) or _misfit(fits) < INTERPOLATES * errors[-1]:
            break
    alpha = _between_points(alphas, errors, best)
    near = carried_over(solver, best_fits[0])._replace(alpha=alphas[best])
    return Choice(solve_roughly(solver, alpha, near), errors[best], best_fits)


def _least_squares_error(solvers: list[Solver], folds: list[Fold], n_rows: float) -> float:
    """Where that is cheap. It shows columns that matter only together, as by cancelling."""
    rows, n_columns = solvers[0].problem.rows, solvers[0].problem.rows.shape[1]
    is_cheap = solvers[0].columns.is_complete or n_columns <= min(
        rows.quick_gram_limit, FEW_COLUMNS
    )
    if not is_cheap or n_columns > 0.7 * n_rows:
        return math.inf
    return mean_error(folds, [_least_squares(solver) for solver in solvers])


def _least_squares(solver: Solver) -> Floats:
    problem, w = solver.problem, np.zeros(solver.problem.rows.shape[1])
    columns = solver.columns if solver.columns.is_complete else problem.rows.columns()
    places = columns.places_of(problem.column_norms > 0)
    at = columns.indices[places]
    w[at] = Factor.of(columns.gram(), 0.0, places).solve(problem.statistics.correlation[at])
    return w


def _between_points(alphas: list[float], errors: list[float], best: int) -> float:
    """Where a parabola through the best point and its neighbours is least, to a finer grid."""
    if not 0 < best < len(errors) - 1:
        return alphas[best]
    above, below = (math.log(alphas[best + k] / alphas[best], RATIO) for k in (-1, 1))
    rise_above, rise_below = (max(errors[best + k] - errors[best], 0.0) for k in (-1, 1))
    slopes = rise_below * above - rise_above * below
    least = (rise_below * above**2 - rise_above * below**2) / (2 * slopes) if slopes else 0.0
    # Rounding errors of the folds must not show in the result.
    return alphas[best] * RATIO ** (round(2 * least) / 2)


def _at_the_top(solver: Solver) -> Solution:
    """Where only free columns are in the fit."""
    problem = solver.problem
    expect_solves(solver, PATH_POINTS)
    return solve_roughly(solver, problem.largest_alpha, problem.origin())


def _misfit(fits: list[Solution]) -> float:
    return sum(fit.mean_square for fit in fits) / len(fits)


def error_of_exact_fits(solver: Solver, folds: list[Fold], near: list[Solution]) -> float:
    fits = [solve(solver.on(fit.problem), 0.0, fit) for fit in near]
    return mean_error(folds, [fit.state.w for fit in fits])
