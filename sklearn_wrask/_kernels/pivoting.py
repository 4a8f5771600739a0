"""Cholesky's method with a greedy choice of pivots, a group of columns at a time.

On a Gram matrix and the correlations, a pivot adds columns to a least-squares fit. On its inverse
and the coefficients, a pivot drops them. Either way the squared residual changes by vᵀM⁻¹v, on the
group's part of what is left of the matrix M and the vector v.
"""

import math
from typing import NamedTuple

from .._types import Floats, Indices, Mask
from .compile import helper, kernel
from .vectors import add_multiple


class Pivoting(NamedTuple):
    matrix: Floats
    vector: Floats
    starts: Indices  # Of the groups, whose columns are adjacent.
    is_open: Mask  # The groups that may still be taken.
    forbidden: Floats  # The sign that each column's coefficient may not have, or 0.
    least_pivots: Floats  # A column with a smaller one depends on those before it.
    blocks: Floats  # Row j holds what is left of its entries within its group.
    halves: Floats  # The rows of the factor.
    scratch: Floats
    # For each step: the group, the change, and whether its sign was forbidden.
    order: Indices
    changes: Floats
    was_forbidden: Mask


@helper
def _change(state: Pivoting, first: int, size: int) -> float:
    """Eliminate on a copy of the group's block, with the vector as its last column."""
    copy, total = state.scratch, 0.0
    for a in range(size):
        for b in range(size):
            copy[a, b] = state.blocks[first + a, b]
        copy[a, size] = state.vector[first + a]
    for a in range(size):
        if copy[a, a] > state.least_pivots[first + a]:
            total += copy[a, size] * copy[a, size] / copy[a, a]
            for b in range(a + 1, size):
                add_multiple(copy[b, : size + 1], -copy[a, b] / copy[a, a], copy[a, : size + 1])
    return total


@helper
def _take_column(state: Pivoting, j: int, depth: int) -> None:
    half = state.halves[depth]
    for i in range(len(half)):
        half[i] = state.matrix[j, i]
    for k in range(depth):
        add_multiple(half, -state.halves[k, j], state.halves[k])
    scale = 1.0 / math.sqrt(abs(half[j]))
    for i in range(len(half)):
        half[i] *= scale
    add_multiple(state.vector, -state.vector[j] * scale, half)
    for g in range(len(state.is_open)):
        first, stop = state.starts[g], state.starts[g + 1]
        for i in range(first, stop):
            for k in range(first, stop):
                state.blocks[i, k - first] -= half[i] * half[k]


@kernel
def pivot_greedily(state: Pivoting, is_adding: bool) -> int:
    """Add the groups that gain most, or drop those that are missed least. Count the steps.

    A lone column with a forbidden sign is never added, and is dropped first.
    """
    depth = 0
    for step in range(len(state.order)):
        best, best_merit = -1, 0.0 if is_adding else -math.inf
        for g in range(len(state.is_open)):
            if state.is_open[g]:
                first, size = state.starts[g], state.starts[g + 1] - state.starts[g]
                change = _change(state, first, size)
                is_forbidden = size == 1 and state.vector[first] * state.forbidden[first] > 0.0
                merit = change if is_adding != is_forbidden else -change
                if merit > best_merit:
                    best, best_merit = g, merit
                    state.changes[step], state.was_forbidden[step] = change, is_forbidden
        if best < 0:
            return step
        state.order[step], state.is_open[best] = best, False
        for j in range(state.starts[best], state.starts[best + 1]):
            if state.blocks[j, j - state.starts[best]] > state.least_pivots[j]:
                _take_column(state, j, depth)
                depth += 1
    return len(state.order)
