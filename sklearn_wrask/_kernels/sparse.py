"""One row of CSR X, at a cost of O(entries in the row).

A centred row is dense. So with an intercept the step is along the *difference* of the chosen row
and a random partner: the mean cancels, and the step is still a Bregman projection.
"""

import numpy as np

from .._types import Integer
from .chance import random
from .compile import helper
from .instructions import prefetch
from .sparse_passes import prefetch_entries
from .step import exact_step, shrink
from .tree import refresh_leaf
from .vectors import inner
from .walk import MEAN_PRODUCT, WORK, Sparse, Walk

# In units of one dense entry read in order.
_ENTRY_COST = 8
_PROJECTION_PASSES = 8


@helper
def residual_of(X: Sparse, walk: Walk, i: int) -> float:
    product = -walk.sums[MEAN_PRODUCT]
    start, stop = X.row_starts[i], X.row_starts[i + 1]
    for k in range(start, stop):
        product += X.values[k] * walk.w[X.columns[k]]
    walk.counts[WORK] += _ENTRY_COST * (np.int64(stop - start) + 4)
    return walk.root_weight[i] * product + walk.alpha * walk.u[i] - walk.target[i]


@helper
def prefetch_row(X: Sparse, walk: Walk, i: int) -> None:
    prefetch_entries(X.values, X.columns, X.row_starts, i)
    for by_row in (walk.root_weight, walk.target, walk.inverse_norm, walk.u):
        prefetch(by_row, i)


@helper
def balanced_pool(X: Sparse, walk: Walk) -> int:
    """How many residuals cost as much as one projection."""
    return _PROJECTION_PASSES


@helper
def draw_partner(walk: Walk, i: int) -> int:
    partner = walk.usable[int(random(walk) * (len(walk.usable) - 1))]
    return walk.usable[-1] if partner == i else partner


@helper
def load_row(X: Sparse, walk: Walk, i: int) -> int:
    size = 0
    for k in range(X.row_starts[i], X.row_starts[i + 1]):
        walk.entries[size] = X.columns[k]
        walk.row[size] = X.values[k]
        size += 1
    return size


@helper
def load_difference(X: Sparse, walk: Walk, i: int, partner: int) -> int:
    """Merge two rows with sorted columns."""
    mine, my_end = np.int64(X.row_starts[i]), np.int64(X.row_starts[i + 1])
    other, other_end = np.int64(X.row_starts[partner]), np.int64(X.row_starts[partner + 1])
    size = 0
    while mine < my_end or other < other_end:
        my_column = np.int64(X.columns[mine]) if mine < my_end else len(walk.w)
        other_column = np.int64(X.columns[other]) if other < other_end else len(walk.w)
        value = 0.0
        if my_column <= other_column:
            value += X.values[mine]
            mine += 1
        if other_column <= my_column:
            value -= X.values[other]
            other += 1
        walk.entries[size] = min(my_column, other_column)
        walk.row[size] = value
        size += 1
    return size


@helper
def _move_dual(walk: Walk, i: int, change: float) -> None:
    walk.u[i] += change
    if len(walk.residual):
        walk.residual[i] += walk.alpha * change
        if not walk.centred:
            refresh_leaf(walk, i)


@helper
def _track_residuals(X: Sparse, walk: Walk, j: Integer, change: float) -> None:
    start, stop = X.column_starts[j], X.column_starts[j + 1]
    for k in range(start, stop):
        i = np.int64(X.column_rows[k])
        walk.residual[i] += change * X.column_values[k] * walk.root_weight[i]
        if not walk.centred:
            refresh_leaf(walk, i)
    walk.counts[WORK] += 2 * _ENTRY_COST * np.int64(stop - start)


@helper
def project(X: Sparse, walk: Walk, i: int) -> None:
    # u moves by -t·(share·eᵢ - partner_share·e_partner), which moves z by -t·a.
    share, partner_share, partner = 1.0 / walk.root_weight[i], 0.0, i
    if walk.centred:
        partner = draw_partner(walk, i)
        partner_share = 1.0 / walk.root_weight[partner]
        size = load_difference(X, walk, i, partner)
    else:
        size = load_row(X, walk, i)
    a, z = walk.row[:size], walk.row_z[:size]
    residual = share * (walk.alpha * walk.u[i] - walk.target[i])
    residual -= partner_share * (walk.alpha * walk.u[partner] - walk.target[partner])
    for k in range(size):
        z[k] = walk.z[walk.entries[k]]
        residual += a[k] * shrink(z[k], walk.low, walk.high)
    walk.counts[WORK] += _PROJECTION_PASSES * _ENTRY_COST * (size + 4)

    slack = walk.alpha * (share * share + partner_share * partner_share)
    squared_norm = inner(a, a) + slack
    if residual == 0.0 or squared_norm == 0.0:
        return
    if walk.exact:
        t = exact_step(a, z, residual, slack, walk.low, walk.high)
    else:
        t = residual / squared_norm
    _move_dual(walk, i, -t * share)
    if walk.centred:
        _move_dual(walk, partner, t * partner_share)
    for k in range(size):
        j = np.int64(walk.entries[k])
        walk.z[j] = z[k] - t * a[k]
        moved = shrink(walk.z[j], walk.low, walk.high)
        if moved != shrink(z[k], walk.low, walk.high):
            change = moved - walk.w[j]
            walk.w[j] = moved
            walk.sums[MEAN_PRODUCT] += walk.mean[j] * change
            if len(walk.residual):
                _track_residuals(X, walk, j, change)
