"""One row of CSR X, at a cost of O(entries in the row).

A centred row is dense. So with an intercept the step is along the *difference* of the chosen row
and a random partner: the mean cancels, and the step is still a Bregman projection.
"""

import numpy as np

from .._types import EPS, Integer
from .compile import helper
from .split_mix import random
from .state import MEAN_PRODUCT, STEPS, WORK, KaczmarzState, Sparse
from .step import exact_step, shrink
from .tree import refresh_leaf
from .vectors import inner

# In units of one dense entry read in order.
ENTRY_COST = 8
PROJECTION_PASSES = 8


@helper
def residual_of(X: Sparse, state: KaczmarzState, i: int) -> float:
    product = -state.sums[MEAN_PRODUCT]
    start, stop = X.row_starts[i], X.row_starts[i + 1]
    for k in range(start, stop):
        product += X.values[k] * state.w[X.columns[k]]
    state.counts[WORK] += ENTRY_COST * (np.int64(stop - start) + 4)
    return state.root_weight[i] * product + state.alpha * state.u[i] - state.target[i]


@helper
def balanced_pool(X: Sparse, state: KaczmarzState) -> int:
    """How many residuals cost as much as one projection."""
    return PROJECTION_PASSES


@helper
def draw_partner(state: KaczmarzState, i: int) -> int:
    partner = state.usable[int(random(state) * (len(state.usable) - 1))]
    return state.usable[-1] if partner == i else partner


@helper
def load_row(X: Sparse, state: KaczmarzState, i: int) -> int:
    size = 0
    for k in range(X.row_starts[i], X.row_starts[i + 1]):
        state.entries[size] = X.columns[k]
        state.row[size] = X.values[k]
        size += 1
    return size


@helper
def load_difference(X: Sparse, state: KaczmarzState, i: int, partner: int) -> int:
    """Merge two rows with sorted columns."""
    mine, my_end = np.int64(X.row_starts[i]), np.int64(X.row_starts[i + 1])
    other, other_end = np.int64(X.row_starts[partner]), np.int64(X.row_starts[partner + 1])
    size = 0
    while mine < my_end or other < other_end:
        my_column = np.int64(X.columns[mine]) if mine < my_end else len(state.w)
        other_column = np.int64(X.columns[other]) if other < other_end else len(state.w)
        value = 0.0
        if my_column <= other_column:
            value += X.values[mine]
            mine += 1
        if other_column <= my_column:
            value -= X.values[other]
            other += 1
        state.entries[size] = min(my_column, other_column)
        state.row[size] = value
        size += 1
    return size


@helper
def _move_dual(state: KaczmarzState, i: int, change: float) -> None:
    state.u[i] += change
    if len(state.residual):
        state.residual[i] += state.alpha * change
        if not state.centred:
            refresh_leaf(state, i)


@helper
def _track_residuals(X: Sparse, state: KaczmarzState, j: Integer, change: float) -> None:
    start, stop = X.column_starts[j], X.column_starts[j + 1]
    for k in range(start, stop):
        i = np.int64(X.column_rows[k])
        state.residual[i] += change * X.column_values[k] * state.root_weight[i]
        if not state.centred:
            refresh_leaf(state, i)
    state.counts[WORK] += 2 * ENTRY_COST * np.int64(stop - start)


@helper
def project(X: Sparse, state: KaczmarzState, i: int) -> None:
    # u moves by -t·(share·eᵢ - partner_share·e_partner), which moves z by -t·a.
    share, partner_share, partner = 1.0 / state.root_weight[i], 0.0, i
    if state.centred:
        partner = draw_partner(state, i)
        partner_share = 1.0 / state.root_weight[partner]
        size = load_difference(X, state, i, partner)
    else:
        size = load_row(X, state, i)
    a, z = state.row[:size], state.row_z[:size]
    residual = share * (state.alpha * state.u[i] - state.target[i])
    residual -= partner_share * (state.alpha * state.u[partner] - state.target[partner])
    for k in range(size):
        z[k] = state.z[state.entries[k]]
        residual += a[k] * shrink(z[k], state.low, state.high)
    state.counts[WORK] += PROJECTION_PASSES * ENTRY_COST * (size + 4)

    slack = state.alpha * (share * share + partner_share * partner_share)
    squared_norm = inner(a, a) + slack
    # Equal targets differ by rounding once they are weighted, and an exact step would magnify it.
    if abs(residual) <= 8.0 * EPS * abs(partner_share * state.target[partner]) or not squared_norm:
        return
    t = residual / squared_norm
    if state.exact:
        t = exact_step(a, z, residual, slack, state.low, state.high, state.cap)
    _move_dual(state, i, -t * share)
    if state.centred:
        _move_dual(state, partner, t * partner_share)
    for k in range(size):
        j = np.int64(state.entries[k])
        state.z[j] = z[k] - t * a[k]
        moved = shrink(state.z[j], state.low, state.high)
        if moved != shrink(z[k], state.low, state.high):
            change = moved - state.w[j]
            state.w[j] = moved
            if len(state.lag):
                state.lag[j] += state.counts[STEPS] * change
            state.sums[MEAN_PRODUCT] += state.mean[j] * change
            if len(state.residual):
                _track_residuals(X, state, j, change)
