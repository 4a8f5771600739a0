"""Least squares on a support."""

import numpy as np
from scipy.optimize import nnls

from .._rows.columns import Columns
from .._solver.problem import Problem
from .._solver.systems import NormalEquations, solve_with_allowed_signs
from .._types import EPS, Floats, Mask

_REFINEMENTS = 3


def refit(problem: Problem, support: Mask, columns: Columns | None = None) -> Floats:
    """Least squares on the support: non-negative if asked, and the shortest if there are many."""
    columns = problem.rows.columns() if columns is None else columns
    columns.select(support & (problem.column_norms > 0))
    if not len(columns):
        return np.zeros(len(support))
    if len(columns) > problem.rows.gram_limit:
        return _refit_iteratively(problem, columns)
    scale = problem.inverse_column_norms[columns.indices]
    gram = columns.gram()[: len(columns), : len(columns)]
    values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    kept = values > 10 * EPS * len(values) * values[-1]
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    w = np.zeros(len(columns))
    for _ in range(_REFINEMENTS):
        gradient = scale * columns.tdot(problem.target - columns.dot(w))
        w += scale * (vectors @ (gradient @ vectors / roots**2))
    if not problem.penalty.has_allowed_sign(w).all():
        half = (vectors * roots).T
        w = scale * nnls(half, half @ (w / scale), maxiter=30 * len(w))[0]
    return columns.expand(w)


def _refit_iteratively(problem: Problem, columns: Columns) -> Floats:
    def least_squares() -> Floats:
        equations = NormalEquations(columns, problem.column_norms, limit=0)
        w = np.zeros(len(columns))
        for _ in range(_REFINEMENTS):
            w += equations.solve(columns.tdot(problem.target - columns.dot(w)), 1e-5)
        return w

    w = solve_with_allowed_signs(columns, problem.penalty, least_squares)
    return columns.expand(w)
