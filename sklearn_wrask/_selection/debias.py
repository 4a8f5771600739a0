"""Least squares on a support."""

import numpy as np
from scipy.optimize import lsq_linear

from .._rows.columns import Columns
from .._solver.problem import Problem, norm
from .._solver.systems import NormalEquations, solve_within_bounds
from .._types import EPS, Floats, Mask

_REFINEMENTS = 3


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
        half, limits = (vectors * roots).T, bounds.take(columns.indices)
        aim = half @ (w / scale)
        unit = norm(aim) or 1.0  # SciPy's tolerance is absolute.
        found = lsq_linear(half, aim / unit, limits / scale / unit, method="bvls", tol=1e-14)
        w = np.choose(
            found.active_mask.astype(int) + 1, [limits[0], unit * scale * found.x, limits[1]]
        )
    return bounds.project(columns.expand(w))


def _refit_iteratively(problem: Problem, near: Floats, columns: Columns) -> Floats:
    def least_squares(fitted: Floats | float) -> Floats:
        equations = NormalEquations(columns, problem.column_norms, limit=0)
        w = near[columns.indices]
        for _ in range(_REFINEMENTS):
            w += equations.solve(columns.tdot(problem.target - fitted - columns.dot(w)), 1e-5)
        return w

    return solve_within_bounds(columns, problem.penalty.bounds, least_squares)
