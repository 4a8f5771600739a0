"""Least squares on a support."""

import numpy as np

from .._rows.columns import Columns
from .._solver.active_set import minimise_quadratic
from .._solver.problem import Problem
from .._solver.systems import NormalEquations, solve_within_bounds
from .._types import EPS, Floats, Mask

_REFINEMENTS = 3
_FAINT_RIDGE = 1e-12


def refit(problem: Problem, support: Mask, near: Floats, columns: Columns | None = None) -> Floats:
    """Least squares on the support, within the bounds. Of many such fits, the one nearest `near`.

    The shortest would spread a sparse fit over every column that only fits noise.
    """
    columns = problem.rows.columns() if columns is None else columns
    columns.select(support & (problem.column_norms > 0))
    if not len(columns):
        return np.zeros(len(support))
    if len(columns) > problem.rows.gram_limit:
        return _refit_iteratively(problem, near, columns)
    scale = problem.inverse_column_norms[columns.indices]
    gram = columns.gram()[: len(columns), : len(columns)]
    values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    kept = values > 10 * EPS * len(values) * values[-1]
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    w = near[columns.indices]
    for _ in range(_REFINEMENTS):
        gradient = scale * columns.tdot(problem.target - columns.dot(w))
        w += scale * (vectors @ (gradient @ vectors / roots**2))
    bounds = problem.penalty.bounds
    if (bounds.project(w, columns.indices) != w).any():
        w = _refit_within_bounds(problem, near[columns.indices], columns)
    return bounds.project(columns.expand(w))


def _refit_within_bounds(problem: Problem, w: Floats, columns: Columns) -> Floats:
    members, bounds = columns.indices, problem.penalty.bounds
    norms, limits = problem.column_norms[members], bounds.box_on(members)
    thresholds = np.where(bounds.take(members) == 0, [[-np.inf], [np.inf]], 0.0)
    # A ridge on each change keeps dependent columns from drifting apart.
    ridge, w = _FAINT_RIDGE * norms.min() ** 2, bounds.project(w, members)
    for _ in range(_REFINEMENTS):
        gradient = columns.tdot(columns.dot(w) - problem.target)
        step = minimise_quadratic(
            columns.gram(), norms, ridge, thresholds, w, gradient, len(w), limits
        )
        w = bounds.snap(w + step.change, w, members)
    return w


def _refit_iteratively(problem: Problem, near: Floats, columns: Columns) -> Floats:
    def least_squares(fitted: Floats | float) -> Floats:
        equations = NormalEquations(columns, problem.column_norms, limit=0)
        w = near[columns.indices]
        for _ in range(_REFINEMENTS):
            w += equations.solve(columns.tdot(problem.target - fitted - columns.dot(w)), 1e-5)
        return w

    return solve_within_bounds(columns, problem.penalty.bounds, least_squares)
