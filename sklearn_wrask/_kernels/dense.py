"""One row of dense X. The mean is subtracted entry by entry, which is exact under any offset."""

import numpy as np

from .._types import Floats, Matrix
from .compile import helper, summing_helper
from .step import exact_step, shrink
from .vectors import inner
from .walk import SUPPORT_SIZE, WORK, Copied, Dense, Walk

# Reading an entry out of order costs about as much as this many in order.
_GATHER_COST = 16
# A projection makes about this many passes over its row.
_PROJECTION_PASSES = 12
# Stretches of this many zeros in w are skipped with a few vector instructions.
_STRETCH = 16


@summing_helper
def _centred_inner(x: Matrix, mean: Floats, w: Floats) -> float:
    total = 0.0
    for j in range(len(x)):
        total += (x[j] - mean[j]) * w[j]
    return total


@helper
def _any_nonzero(w: Floats, start: np.uint64) -> bool:
    found = False
    for j in range(_STRETCH):
        found |= w[start + np.uint64(j)] != 0.0
    return found


@helper
def support_size(walk: Walk) -> int:
    """List the support in `walk.entries`, at most once a step."""
    if walk.counts[SUPPORT_SIZE] < 0:
        w, size = walk.w, np.uint64(0)
        for start in range(0, len(w), _STRETCH):
            if start + _STRETCH > len(w) or _any_nonzero(w, np.uint64(start)):
                for j in range(np.uint64(start), np.uint64(min(start + _STRETCH, len(w)))):
                    walk.entries[size] = j
                    size += np.uint64(w[j] != 0.0)
        walk.counts[SUPPORT_SIZE] = size
    return walk.counts[SUPPORT_SIZE]


@helper
def _residual_cost(walk: Walk) -> int:
    return min(_GATHER_COST * (support_size(walk) + 2), len(walk.w))


@helper
def residual_of(X: Dense | Copied, walk: Walk, i: int) -> float:
    x = X.values[i]
    cost = _residual_cost(walk)
    walk.counts[WORK] += cost
    if cost == len(x):
        product = _centred_inner(x, walk.mean, walk.w)
    else:
        product = 0.0
        for j in walk.entries[: walk.counts[SUPPORT_SIZE]]:
            product += (x[j] - walk.mean[j]) * walk.w[j]
    return walk.root_weight[i] * product + walk.alpha * walk.u[i] - walk.target[i]


@helper
def prefetch_row(X: Dense | Copied, walk: Walk, i: int) -> None:
    """Nothing: the reads of a residual do not wait for one another."""


@helper
def balanced_pool(X: Dense | Copied, walk: Walk) -> int:
    """How many residuals cost as much as one projection."""
    return _PROJECTION_PASSES * len(walk.w) // (2 * _residual_cost(walk))


@helper
def project(X: Dense | Copied, walk: Walk, i: int) -> None:
    x, a, z, w = X.values[i], walk.row, walk.z, walk.w
    root_weight = walk.root_weight[i]
    for j in range(len(a)):
        a[j] = root_weight * (x[j] - walk.mean[j])
    residual = inner(a, w) + walk.alpha * walk.u[i] - walk.target[i]
    if walk.exact:
        t = exact_step(a, z, residual, walk.alpha, walk.low, walk.high)
    else:
        t = residual * walk.inverse_norm[i] * walk.inverse_norm[i]
    walk.u[i] -= t
    for j in range(len(a)):
        z[j] -= t * a[j]
        w[j] = shrink(z[j], walk.low, walk.high)
    walk.counts[SUPPORT_SIZE] = -1
    walk.counts[WORK] += _PROJECTION_PASSES * len(a)
