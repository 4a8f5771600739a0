"""Fits of all rows but those with gross errors, in search of one that is exact on them."""

import math
from dataclasses import replace

import numpy as np

from .._solver.huber import error_sizes
from .._solver.problem import Solution
from .._solver.solve import solve
from .._solver.solver import Solver
from .._types import Floats, Mask
from .huber_point import HuberPoint
from .outliers import GROSS, RobustScale, off_an_exact_fit
from .path import Point
from .settings import Settings

_MAX_ROUNDS = 20
# Without noise, each round leaves far less than this share of the errors.
_FALL = 0.7


def on_rows(solver: Solver, settings: Settings, kept: Mask, fitted: Floats, near: Point) -> Point:
    """A start for an exact fit of these rows."""
    problem = solver.problem.with_penalty(near.solution.problem.penalty)
    y, weights = np.where(kept, problem.y, fitted), kept * problem.rows.root_weight**2
    trimmed = settings.with_suited_lam(problem.posed_anew(y, weights))
    start = trimmed.origin()
    if near.solution.size and solver.options.finish:
        start = trimmed.without_dual(near.solution.state.w, math.inf)
    return Point(solver.on(trimmed), start, 0.0)


def searched(start: Point) -> Point:
    return replace(start, solution=solve(start.solver, 0.0, start.solution, is_quick=True))


def search_by_trimming(solver: Solver, settings: Settings, near: HuberPoint) -> Point:
    """Leave out the rows with gross errors and fit the rest, while the errors fall fast."""
    rows, y, robust_scale = solver.problem.rows, solver.problem.y, near.robust_scale
    found: Point = near
    fitted, scale = near.fitted, robust_scale.of(near.errors)
    for _ in range(_MAX_ROUNDS):
        kept = error_sizes(rows, y - fitted) <= GROSS * robust_scale.of(y - fitted)
        found = searched(on_rows(solver, settings, kept, fitted, found))
        if found.solution.fits:
            return _on_all_rows_that_fit(solver, settings, found)
        fitted = found.solution.fitted
        scale, before = scale_after(robust_scale, found.solution, fitted), scale
        if not scale < _FALL * before:
            break
    return found


def _on_all_rows_that_fit(solver: Solver, settings: Settings, exact: Point) -> Point:
    """A certificate may need the good rows that were left out with the outliers."""
    is_present = solver.problem.rows.root_weight > 0
    for _ in range(_MAX_ROUNDS):
        if exact.solution.status == "converged":
            break
        kept = ~off_an_exact_fit(solver.problem, exact.solution)
        if not (kept & (exact.solution.problem.rows.root_weight == 0) & is_present).any():
            break
        found = searched(on_rows(solver, settings, kept, exact.solution.fitted, exact))
        if not found.solution.fits:
            break
        exact = found
    return exact


def scale_after(robust_scale: RobustScale, greedy: Solution, fitted: Floats) -> float:
    """That of the noise. Columns that were picked for their fit flatter it."""
    left_over = max(1 - greedy.size / (greedy.problem.n_equations + 1), 0.1)
    return robust_scale.of(robust_scale.problem.y - fitted) / left_over**1.5
