"""The order in which groups of columns best enter a least-squares fit, or leave it."""

from typing import NamedTuple

import numpy as np

from .._kernels.pivoting import Pivoting, pivot_greedily
from .._rows.meter import charge
from .._types import Floats, Indices, Mask
from .problem import Problem
from .systems import FLOPS_PER_READ

#: A column with less than this share of its square outside the others depends on them.
DEPENDENT = 1e-10


class Steps(NamedTuple):
    groups: Indices
    changes: Floats  # Of the squared residual.
    was_forbidden: Mask  # Whether the step dropped a coefficient whose sign the bounds forbid.


def forward_steps(
    problem: Problem, columns: Indices, outside: Floats, correlation: Floats, n_steps: int
) -> Steps:
    """Add groups. `outside` is the Gram matrix of the columns' parts outside the fit so far."""
    least = DEPENDENT * problem.statistics.column_squares[columns]
    return _steps(problem, columns, outside, correlation, least, n_steps, is_adding=True)


def backward_steps(problem: Problem, columns: Indices, inverse: Floats, w: Floats) -> Steps:
    """Drop all groups but the free ones, given the inverse Gram matrix and the coefficients."""
    least = np.zeros(len(columns))
    return _steps(problem, columns, inverse, w, least, len(columns), is_adding=False)


def sort_by_group(labels: Indices, columns: Indices) -> tuple[Indices, Indices, Indices]:
    """Return an order of the columns by group, where each group starts in it, and its label."""
    order = np.lexsort((columns, labels[columns]))
    labels = labels[columns[order]]
    is_first = np.ones(len(labels) + 1, dtype=bool)
    np.not_equal(labels[1:], labels[:-1], out=is_first[1:-1])
    (starts,) = is_first.nonzero()
    return order, starts, labels[starts[:-1]]


def _steps(
    problem: Problem,
    columns: Indices,
    matrix: Floats,
    vector: Floats,
    least_pivots: Floats,
    n_steps: int,
    is_adding: bool,
) -> Steps:
    penalty, size = problem.penalty, len(columns)
    order, starts, labels = sort_by_group(penalty.groups.labels, columns)
    columns, matrix, sizes = columns[order], matrix[order].take(order, axis=1), np.diff(starts)
    width = int(sizes.max(initial=1))
    within = np.minimum(starts[:-1].repeat(sizes)[:, None] + np.arange(width), size - 1)
    allows = [penalty.bounds.allows_sign(np.full(size, sign), columns) for sign in (-1.0, 1.0)]
    depth = min(n_steps * width, size)
    charge(size * depth**2 / FLOPS_PER_READ)
    state = Pivoting(
        matrix,
        vector[order],
        starts,
        is_open=~penalty.is_free[columns[starts[:-1]]],
        forbidden=1.0 * allows[0] - allows[1],
        least_pivots=least_pivots[order],
        blocks=matrix[np.arange(size)[:, None], within],
        halves=np.empty((depth, size)),
        scratch=np.empty((width, width + 1)),
        order=np.empty(n_steps, np.intp),
        changes=np.empty(n_steps),
        was_forbidden=np.empty(n_steps, bool),
    )
    count = pivot_greedily(state, is_adding)
    return Steps(labels[state.order[:count]], state.changes[:count], state.was_forbidden[:count])
