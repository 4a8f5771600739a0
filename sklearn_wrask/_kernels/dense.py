"""One row of dense X. The mean is subtracted entry by entry, which is exact under any offset."""

import numpy as np

from .._types import Floats, Matrix
from .compile import helper, summing_helper
from .state import STEPS, SUPPORT_SIZE, WORK, Dense, KaczmarzState
from .step import exact_step, shrink
from .vectors import inner

# Reading an entry out of order costs about as much as this many in order.
_GATHER_COST = 16
# A projection makes about this many passes over its row.
_PROJECTION_PASSES = 12


@summing_helper
def _centred_inner(x: Matrix, mean: Floats, w: Floats) -> float:
    total = 0.0
    for j in range(len(x)):
        total += (x[j] - mean[j]) * w[j]
    return total


@helper
def support_size(state: KaczmarzState) -> int:
    """List the support in `state.entries`, at most once a step."""
    if state.counts[SUPPORT_SIZE] < 0:
        w, size = state.w, np.uint64(0)
        for j in range(len(w)):
            state.entries[size] = j
            size += np.uint64(w[j] != 0.0)
        state.counts[SUPPORT_SIZE] = size
    return state.counts[SUPPORT_SIZE]


@helper
def _residual_cost(state: KaczmarzState) -> int:
    return min(_GATHER_COST * (support_size(state) + 2), len(state.w))


@helper
def residual_of(X: Dense, state: KaczmarzState, i: int) -> float:
    x = X.values[i]
    cost = _residual_cost(state)
    state.counts[WORK] += cost
    if cost == len(x):
        product = _centred_inner(x, state.mean, state.w)
    else:
        product = 0.0
        for j in state.entries[: state.counts[SUPPORT_SIZE]]:
            product += (x[j] - state.mean[j]) * state.w[j]
    return state.root_weight[i] * product + state.alpha * state.u[i] - state.target[i]


@helper
def balanced_pool(X: Dense, state: KaczmarzState) -> int:
    """How many residuals cost as much as one projection."""
    return _PROJECTION_PASSES * len(state.w) // (2 * _residual_cost(state))


@helper
def project(X: Dense, state: KaczmarzState, i: int) -> None:
    x, a, z, w = X.values[i], state.row, state.z, state.w
    root_weight = state.root_weight[i]
    for j in range(len(a)):
        a[j] = root_weight * (x[j] - state.mean[j])
    residual = inner(a, w) + state.alpha * state.u[i] - state.target[i]
    t = residual * state.inverse_norm[i] * state.inverse_norm[i]
    if state.exact:
        t = exact_step(a, z, residual, state.alpha, state.low, state.high, state.cap)
    state.u[i] -= t
    lag, n_steps = state.lag, float(state.counts[STEPS])
    for j in range(len(lag)):
        lag[j] += n_steps * (shrink(z[j] - t * a[j], state.low, state.high) - w[j])
    for j in range(len(a)):
        z[j] -= t * a[j]
        w[j] = shrink(z[j], state.low, state.high)
    state.counts[SUPPORT_SIZE] = -1
    state.counts[WORK] += _PROJECTION_PASSES * len(a)
