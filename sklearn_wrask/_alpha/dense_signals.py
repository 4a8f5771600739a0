"""Signals that are plainly not sparse, such as a filled image. The Lasso draws them as spikes.

A few steps of least squares (Paige and Saunders, 1982) predict such a signal well, and a sparse one
badly.
"""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from .._solver.problem import Problem, Solution, norm
from .._solver.solver import Solver
from .._types import Mask
from .path import RATIO

#: The lam that suits them. On an image, "max" is dozens of times the brightest pixel.
SMALL_MULTIPLE = 0.1
#: A fit with this many columns for each row is crowded.
CROWDED = 0.25
#: Of a squared error. No chance fit scores so much better.
FAR_LOWER = 0.1
MOST_STEPS = 8
_MANY = 0.1  # Columns for each row.


def least_squares_steps(problem: Problem, is_held: Mask, n_steps: int) -> tuple[Solution, float]:
    """The fit to the other rows, and its mean squared error on these."""
    rows = problem.rows
    X = LinearOperator(
        rows.shape, lambda w: ~is_held * rows.dot(w), lambda u: rows.tdot(~is_held * u), dtype=float
    )
    w = lsqr(X, ~is_held * problem.target, iter_lim=n_steps)[0]
    w = problem.penalty.bounds.project(w * (problem.column_norms > 0))
    errors = problem.errors(w)
    error = (norm(errors[is_held]) / (norm(rows.root_weight[is_held]) or math.nan)) ** 2
    return problem.without_dual(w, norm(errors)), error


def dense_fit_is_far_better(solver: Solver, is_held: Mask, rival: float) -> bool:
    """It may use half of a budget."""
    affordable = solver.monitor.meter.left / (4 * solver.problem.rows.pass_work)
    fit, error = least_squares_steps(solver.problem, is_held, int(min(affordable, MOST_STEPS)))
    # Spikes can predict a little better, and still draw the image far worse.
    solver.monitor.offer(fit, FAR_LOWER * error)
    return error < FAR_LOWER * rival


def prepare_for_a_budget(solver: Solver) -> None:
    """If a path would take many columns in its first step, have a dense fit ready to return."""
    problem, rows = solver.problem, solver.problem.rows
    strengths = np.abs(problem.statistics.correlation)
    if np.count_nonzero(strengths > RATIO * strengths.max()) > _MANY * rows.n_present:
        every_fifth = np.arange(rows.shape[0]) // rows.n_components % 5 == 0
        dense_fit_is_far_better(solver, every_fifth, math.inf)
