"""Least squares on a support."""

import numpy as np

from .._rows.columns import Columns
from .._solver.penalised.active_set import minimise_quadratic
from .._solver.problem import Problem
from .._solver.systems import MAX_REFINEMENTS, NormalEquations, solve_within_bounds
from .._types import Floats, Indices, Mask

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
    members, bounds = columns.indices, problem.penalty.bounds
    norms, w = problem.column_norms[members], bounds.project(near[members], members)
    thresholds = np.zeros((2, len(members)))
    if not bounds.is_free:
        thresholds = np.where(bounds.take(members) == 0, [[-np.inf], [np.inf]], 0.0)
    # A ridge on each change keeps dependent columns from drifting apart.
    ridge, change = _FAINT_RIDGE * norms.min() ** 2, np.empty(len(w))
    targets = _each_target(problem, columns)
    for _ in range(MAX_REFINEMENTS):
        gradient = columns.tdot(columns.dot(w) - problem.target)
        for at, gram in targets:
            slopes, limits = thresholds.take(at, axis=1), bounds.box_on(members[at])
            change[at] = minimise_quadratic(
                gram, norms[at], ridge, slopes, w[at], gradient[at], len(at), limits
            ).change
        w = bounds.snap(w + change, w, members)
    return bounds.project(columns.expand(w))


def _each_target(problem: Problem, columns: Columns) -> list[tuple[Indices, Floats]]:
    """Its places and its Gram matrix. With no penalty to join them, targets are separate."""
    gram, owners = columns.gram(), columns.indices % problem.rows.form.n_targets
    each = ((owners == owner).nonzero()[0] for owner in np.unique(owners))
    return [(places, gram[places].take(places, axis=1)) for places in each]


def _refit_iteratively(problem: Problem, near: Floats, columns: Columns) -> Floats:
    def least_squares(fitted: Floats | float) -> Floats:
        equations = NormalEquations(columns, problem.column_norms, limit=0)
        w = near[columns.indices]
        for _ in range(MAX_REFINEMENTS):
            w += equations.solve(columns.tdot(problem.target - fitted - columns.dot(w)), 1e-5)
        return w

    return solve_within_bounds(columns, problem.penalty.bounds, least_squares)
