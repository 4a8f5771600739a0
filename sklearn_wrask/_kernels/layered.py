"""One row under any penalty, with one equation for each layer: a target, or its imaginary part.

The step is along the layers' rows, combined in proportion to their residuals. For complex data
that is the conjugate of the row, as in Kaczmarz's own method.
"""

import math

import numpy as np

from .._types import Integer
from .compile import dispatched, helper
from .dense import support_size
from .groups import exact_step, share_of
from .sparse import draw_partner, load_difference, load_row
from .walk import SUPPORT_SIZE, WORK, Dense, Layered, Sparse, Walk

# In units of one dense entry read in order.
_ENTRY_COST = 8
_PROJECTION_PASSES = 8


@helper
def _gather(X: Layered, walk: Walk, column: Integer, value: float) -> None:
    """Add one stored entry's share to `X.block`."""
    n_parts, width = X.block.shape
    feature, part = column >> (n_parts - 1), column & (n_parts - 1)
    for b in range(width):
        X.block[part, b] += value * walk.w[feature * width + b]


@helper
def _clear(X: Layered, mean_share: float) -> None:
    for part in range(X.block.shape[0]):
        for b in range(X.block.shape[1]):
            X.block[part, b] = -mean_share * X.mean_block[part, b]


@helper
def _layer_product(X: Layered, layer: int) -> float:
    product = 0.0
    for part in range(X.block.shape[0]):
        for b in range(X.block.shape[1]):
            product += X.maps[layer, part, b] * X.block[part, b]
    return product


@helper
def _dense_block(stored: Dense, X: Layered, walk: Walk, i: int) -> int:
    n_parts, width = X.block.shape
    x, size = stored.values[i], support_size(walk)
    _clear(X, 0.0)
    for k in range(size):
        j = np.int64(walk.entries[k])
        feature = j // width if width > 1 else j
        for part in range(n_parts):
            column = feature * n_parts + part
            X.block[part, j - feature * width] += (x[column] - walk.mean[column]) * walk.w[j]
    return size * n_parts


@helper
def _sparse_block(stored: Sparse, X: Layered, walk: Walk, i: int) -> int:
    start, stop = np.int64(stored.row_starts[i]), np.int64(stored.row_starts[i + 1])
    _clear(X, 1.0)
    for k in range(start, stop):
        _gather(X, walk, np.int64(stored.columns[k]), np.float64(stored.values[k]))
    return int(stop - start) * X.block.shape[1]


@helper
def _load_dense(stored: Dense, walk: Walk, i: int) -> tuple[int, int]:
    x = stored.values[i]
    for column in range(len(x)):
        walk.entries[column], walk.row[column] = column, x[column] - walk.mean[column]
    return len(x), -1


@helper
def _load_sparse(stored: Sparse, walk: Walk, i: int) -> tuple[int, int]:
    if not walk.centred:
        return load_row(stored, walk, i), -1
    partner = draw_partner(walk, i)
    return load_difference(stored, walk, i, partner), partner


@helper
def _dense_pool(stored: Dense, walk: Walk) -> int:
    return _PROJECTION_PASSES * len(walk.w) // (4 * support_size(walk) + 16) + 2


@helper
def _sparse_pool(stored: Sparse, walk: Walk) -> int:
    return _PROJECTION_PASSES


_block_of = dispatched(lambda stored: _sparse_block if stored is Sparse else _dense_block)
#: Puts a row, or its difference from a partner, in `walk.row`. Returns its size and the partner.
_load = dispatched(lambda stored: _load_sparse if stored is Sparse else _load_dense)
_pool = dispatched(lambda stored: _sparse_pool if stored is Sparse else _dense_pool)


@helper
def residual_of(X: Layered, walk: Walk, i: int) -> float:
    """Its length over the layers."""
    walk.counts[WORK] += _ENTRY_COST * (_block_of(X.stored, X, walk, i) + 4)
    square = 0.0
    for layer in range(len(X.maps)):
        residual = walk.root_weight[i] * _layer_product(X, layer) + _slack_gap(walk, i, layer)
        square += residual * residual
    return math.sqrt(square)


@helper
def balanced_pool(X: Layered, walk: Walk) -> int:
    """How many residuals cost as much as one projection."""
    return _pool(X.stored, walk)


@helper
def _slack_gap(walk: Walk, i: int, layer: int) -> float:
    return walk.alpha * walk.u[i, layer] - walk.target[i, layer]


@helper
def _spread(X: Layered, walk: Walk, size: int) -> int:
    """Make `X.direction` the combined row. List the groups that it touches, and count them."""
    n_parts, width = X.block.shape
    _clear(X, 0.0)
    for layer in range(len(X.maps)):
        for part in range(n_parts):
            for b in range(width):
                X.block[part, b] += X.shares[layer] * X.maps[layer, part, b]
    count = 0
    for k in range(size):
        column = np.int64(walk.entries[k])
        first, part = (column >> (n_parts - 1)) * width, column & (n_parts - 1)
        g = X.groups.labels[first]
        if X.groups.radii[g] < math.inf:
            for b in range(width):
                X.direction[first + b] += walk.row[k] * X.block[part, b]
            if not X.is_touched[g]:
                X.is_touched[g], X.touched[count] = True, g
                count += 1
    return count


@helper
def _move(X: Layered, walk: Walk, g: Integer, t: float) -> None:
    """Step in one group, and leave the scratch arrays clear."""
    groups, (n_parts, width) = X.groups, X.block.shape
    members = groups.members[groups.starts[g] : groups.starts[g + 1]]
    for j in members:
        walk.z[j] -= t * X.direction[j]
        X.direction[j] = 0.0
    share, X.is_touched[g] = share_of(groups, g, walk.z), False
    for j in members:
        moved = share * max(walk.z[j], groups.floor)
        if moved != walk.w[j]:
            for part in range(n_parts):
                mean = walk.mean[j // width * n_parts + part]
                X.mean_block[part, j % width] += mean * (moved - walk.w[j])
            walk.w[j] = moved


@helper
def project(X: Layered, walk: Walk, i: int) -> None:
    size, partner = _load(X.stored, walk, i)
    walk.counts[SUPPORT_SIZE] = -1
    walk.counts[WORK] += _PROJECTION_PASSES * _ENTRY_COST * (size * X.block.shape[1] + 4)
    share = 1.0 / walk.root_weight[i]
    partner_share = 1.0 / walk.root_weight[partner] if partner >= 0 else 0.0
    _clear(X, 0.0)
    for k in range(size):
        _gather(X, walk, np.int64(walk.entries[k]), walk.row[k])
    residual = 0.0
    for layer in range(len(X.maps)):
        gap = share * _slack_gap(walk, i, layer) - partner_share * _slack_gap(walk, partner, layer)
        X.shares[layer] = _layer_product(X, layer) + gap
        residual = math.hypot(residual, X.shares[layer])
    if residual == 0.0:
        return
    for layer in range(len(X.maps)):
        X.shares[layer] /= residual

    touched = X.touched[: _spread(X, walk, size)]
    steepest = slack = walk.alpha * (share * share + partner_share * partner_share)
    for g in touched:
        for k in range(X.groups.starts[g], X.groups.starts[g + 1]):
            steepest += X.direction[X.groups.members[k]] ** 2
    t = residual / steepest if steepest > 0.0 else 0.0
    if walk.exact and steepest > 0.0:
        t = exact_step(X.groups, touched, X.direction, walk.z, residual, slack, steepest)
    for layer in range(len(X.maps)):
        walk.u[i, layer] -= t * share * X.shares[layer]
        walk.u[partner, layer] += t * partner_share * X.shares[layer]
    for g in touched:
        _move(X, walk, g, t)
