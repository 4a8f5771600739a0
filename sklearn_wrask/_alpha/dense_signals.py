"""Signals that are plainly not sparse, such as a filled image. The Lasso draws them as spikes.

A few steps of least squares (Paige and Saunders, 1982) predict such a signal well, and a sparse one
badly.
"""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from .._solver.problem import norm
from .._solver.solver import Solver
from .._types import Mask
from .path import RATIO

#: The lam that suits them. On an image, "max" is dozens of times the brightest pixel.
SMALL_MULTIPLE = 0.1
#: A fit with this many columns for each row is crowded.
CROWDED = 0.25
#: Of a squared error. No chance fit scores so much better.
FAR_LOWER = 0.1
_MOST_STEPS = 8


def dense_fit_is_far_better(solver: Solver, is_held: Mask, rival: float) -> bool:
    """Fit the other rows, within half of a budget, and compare the error on these with a rival's."""
    problem, rows, monitor = solver.problem, solver.problem.rows, solver.monitor
    X = LinearOperator(
        rows.shape, lambda w: ~is_held * rows.dot(w), lambda u: rows.tdot(~is_held * u), dtype=float
    )
    n_steps = int(min(monitor.meter.left / (4 * rows.pass_work), _MOST_STEPS))
    w = lsqr(X, ~is_held * problem.target, iter_lim=n_steps)[0]
    w = problem.penalty.bounds.project(w * (problem.column_norms > 0))
    errors = problem.errors(w)
    error = (norm(errors[is_held]) / (norm(rows.root_weight[is_held]) or math.nan)) ** 2
    # Spikes can predict a little better, and still draw the image far worse.
    monitor.offer(problem.without_dual(w, norm(errors)), FAR_LOWER * error)
    return error < FAR_LOWER * rival


def prepare_for_a_budget(solver: Solver) -> None:
    """If a path would be crowded from its first step, have a dense fit ready to return."""
    problem, rows = solver.problem, solver.problem.rows
    strengths = np.abs(problem.statistics.correlation)
    if np.count_nonzero(strengths > RATIO * strengths.max()) > CROWDED * rows.n_present:
        every_fifth = np.arange(rows.shape[0]) // rows.n_components % 5 == 0
        dense_fit_is_far_better(solver, every_fifth, math.inf)
