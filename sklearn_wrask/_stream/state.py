"""What a stream keeps about the past."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._fit.fit import Fit
from .._robust.scale import MEDIAN_SIZE
from .._solver.problem import Solution
from .._types import Floats

#: Errors on fresh rows are averaged over about this many.
WINDOW = 64


@dataclass(frozen=True)
class Stream:
    """Estimators store these fields, so they are part of the pickle format."""

    z: Floats
    w: Floats
    lam: float
    average: Floats
    n_rows: int
    n_averaged: int
    error: float  # Mean squared, on rows not yet seen: of w,
    average_error: float  # and of the average.
    total_weight: float
    x_mean: Floats
    y_mean: float
    column_squares: Floats
    correlation: Floats
    # Under Huber's loss, the sizes of the latest such errors, and their weights.
    latest: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    # The fields of a `Summary`, if the stream is an ordinary fit on all rows so far.
    summary: dict[str, Any] | None = None
    # If set, the fields above are for the columns divided by these.
    column_scales: Floats | None = None


def stream_after(solution: Solution, fit: Fit) -> Stream:
    """The state from which steps can go on after an ordinary fit."""
    problem, w = solution.problem, fit.coef
    n_rows = problem.n_equations + problem.rows.centred
    error = solution.misfit**2 / max(n_rows - int(np.count_nonzero(w)), n_rows / 4)
    z = problem.penalty.dual_of(w, solution.state.z)
    return Stream(
        z=z,
        w=w.copy(),
        lam=fit.lam,
        average=w.copy(),
        n_rows=n_rows,
        n_averaged=n_rows,
        error=error,
        average_error=error,
        total_weight=problem.rows.total_weight,
        x_mean=problem.rows.data_mean,
        y_mean=float(problem.target_mean),
        column_squares=problem.statistics.column_squares,
        correlation=problem.statistics.correlation,
        latest=_errors_of_a_fit(fit, n_rows, problem.rows.total_weight / n_rows),
    )


def _errors_of_a_fit(fit: Fit, n_rows: int, weight: float) -> Floats:
    """They are not fresh, so their scale stands in for them, and for only half of the window."""
    if not fit.scale:
        return np.empty((2, 0))
    return np.tile([[MEDIAN_SIZE[0] * fit.scale], [weight]], min(n_rows, WINDOW) // 2)
