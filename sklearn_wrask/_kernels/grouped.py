"""One row under any penalty, with one equation for each real component of its targets.

The step is along the components' rows, combined in proportion to their residuals. For complex data
that is the conjugate of the row, as in Kaczmarz's own method.
"""

import math

import numpy as np

from .._types import Integer
from .bounds import within
from .compile import dispatched, helper
from .dense import support_size
from .groups import exact_step, share_of
from .sparse import ENTRY_COST, PROJECTION_PASSES, draw_partner, load_difference, load_row
from .state import STEPS, SUPPORT_SIZE, WORK, Dense, Grouped, KaczmarzState, Sparse
from .step import longest_step


@helper
def _gather(X: Grouped, state: KaczmarzState, column: Integer, value: float) -> None:
    """Add one stored entry's share to `X.block`."""
    n_parts, width = X.block.shape
    feature, part = column >> (n_parts - 1), column & (n_parts - 1)
    for b in range(width):
        X.block[part, b] += value * state.w[feature * width + b]


@helper
def _clear(X: Grouped, mean_share: float) -> None:
    for part in range(X.block.shape[0]):
        for b in range(X.block.shape[1]):
            X.block[part, b] = -mean_share * X.mean_block[part, b]


@helper
def _component_product(X: Grouped, component: int) -> float:
    product = 0.0
    for part in range(X.block.shape[0]):
        for b in range(X.block.shape[1]):
            product += X.maps[component, part, b] * X.block[part, b]
    return product


@helper
def _dense_block(stored: Dense, X: Grouped, state: KaczmarzState, i: int) -> int:
    n_parts, width = X.block.shape
    x, size = stored.values[i], support_size(state)
    _clear(X, 0.0)
    for k in range(size):
        j = np.int64(state.entries[k])
        feature = j // width if width > 1 else j
        for part in range(n_parts):
            column = feature * n_parts + part
            X.block[part, j - feature * width] += (x[column] - state.mean[column]) * state.w[j]
    return size * n_parts


@helper
def _sparse_block(stored: Sparse, X: Grouped, state: KaczmarzState, i: int) -> int:
    start, stop = np.int64(stored.row_starts[i]), np.int64(stored.row_starts[i + 1])
    _clear(X, 1.0)
    for k in range(start, stop):
        _gather(X, state, np.int64(stored.columns[k]), np.float64(stored.values[k]))
    return int(stop - start) * X.block.shape[1]


@helper
def _load_dense(stored: Dense, state: KaczmarzState, i: int) -> tuple[int, int]:
    x = stored.values[i]
    for column in range(len(x)):
        state.entries[column], state.row[column] = column, x[column] - state.mean[column]
    return len(x), -1


@helper
def _load_sparse(stored: Sparse, state: KaczmarzState, i: int) -> tuple[int, int]:
    if not state.centred:
        return load_row(stored, state, i), -1
    partner = draw_partner(state, i)
    return load_difference(stored, state, i, partner), partner


@helper
def _dense_pool(stored: Dense, state: KaczmarzState) -> int:
    return PROJECTION_PASSES * len(state.w) // (4 * support_size(state) + 16) + 2


@helper
def _sparse_pool(stored: Sparse, state: KaczmarzState) -> int:
    return PROJECTION_PASSES


_block_of = dispatched(lambda stored: _sparse_block if stored is Sparse else _dense_block)
#: Puts a row, or its difference from a partner, in `state.row`. Returns its size and the partner.
_load = dispatched(lambda stored: _load_sparse if stored is Sparse else _load_dense)
_pool = dispatched(lambda stored: _sparse_pool if stored is Sparse else _dense_pool)


@helper
def residual_of(X: Grouped, state: KaczmarzState, i: int) -> float:
    """Its length over the components."""
    state.counts[WORK] += ENTRY_COST * (_block_of(X.stored, X, state, i) + 4)
    square = 0.0
    for component in range(len(X.maps)):
        residual = state.root_weight[i] * _component_product(X, component) + _slack_gap(
            state, i, component
        )
        square += residual * residual
    return math.sqrt(square)


@helper
def balanced_pool(X: Grouped, state: KaczmarzState) -> int:
    """How many residuals cost as much as one projection."""
    return _pool(X.stored, state)


@helper
def _slack_gap(state: KaczmarzState, i: int, component: int) -> float:
    return state.alpha * state.u[i, component] - state.target[i, component]


@helper
def _spread(X: Grouped, state: KaczmarzState, size: int) -> int:
    """Make `X.direction` the combined row. List the groups that it touches, and count them."""
    n_parts, width = X.block.shape
    _clear(X, 0.0)
    for component in range(len(X.maps)):
        for part in range(n_parts):
            for b in range(width):
                X.block[part, b] += X.shares[component] * X.maps[component, part, b]
    count = 0
    for k in range(size):
        column = np.int64(state.entries[k])
        first, part = (column >> (n_parts - 1)) * width, column & (n_parts - 1)
        g = X.groups.labels[first]
        if X.groups.radii[g] < math.inf:
            for b in range(width):
                X.direction[first + b] += state.row[k] * X.block[part, b]
            if not X.is_touched[g]:
                X.is_touched[g], X.touched[count] = True, g
                count += 1
    return count


@helper
def _move(X: Grouped, state: KaczmarzState, g: Integer, t: float) -> None:
    """Step in one group, and leave the scratch arrays clear."""
    groups, (n_parts, width) = X.groups, X.block.shape
    members = groups.members[groups.starts[g] : groups.starts[g + 1]]
    for j in members:
        state.z[j] -= t * X.direction[j]
        X.direction[j] = 0.0
    share, X.is_touched[g] = share_of(groups, g, state.z), False
    for j in members:
        moved = within(groups.limits, j, share * state.z[j])
        if moved != state.w[j]:
            for part in range(n_parts):
                mean = state.mean[j // width * n_parts + part]
                X.mean_block[part, j % width] += mean * (moved - state.w[j])
            if len(state.lag):
                state.lag[j] += state.counts[STEPS] * (moved - state.w[j])
            state.w[j] = moved


@helper
def project(X: Grouped, state: KaczmarzState, i: int) -> None:
    size, partner = _load(X.stored, state, i)
    state.counts[SUPPORT_SIZE] = -1
    state.counts[WORK] += PROJECTION_PASSES * ENTRY_COST * (size * X.block.shape[1] + 4)
    share = 1.0 / state.root_weight[i]
    partner_share = 1.0 / state.root_weight[partner] if partner >= 0 else 0.0
    _clear(X, 0.0)
    for k in range(size):
        _gather(X, state, np.int64(state.entries[k]), state.row[k])
    residual = 0.0
    for component in range(len(X.maps)):
        gap = share * _slack_gap(state, i, component) - partner_share * _slack_gap(
            state, partner, component
        )
        X.shares[component] = _component_product(X, component) + gap
        residual = math.hypot(residual, X.shares[component])
    if residual == 0.0:
        return
    for component in range(len(X.maps)):
        X.shares[component] /= residual

    touched = X.touched[: _spread(X, state, size)]
    steepest = slack = state.alpha * (share * share + partner_share * partner_share)
    for g in touched:
        for k in range(X.groups.starts[g], X.groups.starts[g + 1]):
            steepest += X.direction[X.groups.members[k]] ** 2
    t = residual / steepest if steepest > 0.0 else 0.0
    if state.exact and steepest > 0.0:
        exact = exact_step(X.groups, touched, X.direction, state.z, residual, slack, steepest)
        t = min(exact, longest_step(t, state.row[:size], state.cap))
    for component in range(len(X.maps)):
        state.u[i, component] -= t * share * X.shares[component]
        state.u[partner, component] += t * partner_share * X.shares[component]
    for g in touched:
        _move(X, state, g, t)
