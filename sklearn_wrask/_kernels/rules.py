"""Sampling rules. Each takes `(X, state)` and returns the row to project on."""

import math
from collections.abc import Callable
from typing import Any

from .._types import Floats
from .compile import helper
from .dense import support_size
from .layout import balanced_pool, by_layout, residual_of
from .split_mix import random
from .state import MEAN_PRODUCT, STEPS, WORK, Dense, KaczmarzState, Layout, Sparse
from .tree import draw_from_tree
from .vectors import add_multiple

# Algorithm 2 goes on at a tie, which would read every row once most residuals are zero.
MAX_TIES = 32


@helper
def _distance(X: Layout, state: KaczmarzState, i: int) -> float:
    """The residual of row i after normalising the row."""
    return abs(residual_of(X, state, i)) * state.inverse_norm[i]


@helper
def _draw_fresh(state: KaczmarzState, n_drawn: int) -> int:
    """Draw uniformly among the rows not yet drawn: one step of a Fisher-Yates shuffle."""
    rows = state.usable
    k = n_drawn + int(random(state) * (len(rows) - n_drawn))
    rows[n_drawn], rows[k] = rows[k], rows[n_drawn]
    return rows[n_drawn]


@helper
def _draw_by_power(distances: Floats, state: KaczmarzState) -> int:
    """Draw k with probability proportional to `distances[k] ** p`, overwriting `distances`."""
    p, best = state.p, 0
    for k in range(len(distances)):
        if distances[k] > distances[best]:
            best = k
    largest = distances[best]
    if p == math.inf or largest == 0.0:
        return best
    # Dividing by the largest prevents overflow. Below the cutoff, a weight is lost in rounding.
    cutoff = largest * 1e-20 ** (1.0 / p)
    total = 0.0
    for k in range(len(distances)):
        if distances[k] >= cutoff:
            total += (distances[k] / largest) ** p
        distances[k] = total
    return _first_above(distances, random(state) * total)


@helper
def _first_above(cumulative: Floats, point: float) -> int:
    low, high = 0, len(cumulative) - 1
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] > point:
            high = middle
        else:
            low = middle + 1
    return low


@helper
def _weighted_by_row(X: Layout, state: KaczmarzState) -> int:
    distances = state.scores[: len(state.usable)]
    for k in range(len(distances)):
        distances[k] = _distance(X, state, state.usable[k])
    return state.usable[_draw_by_power(distances, state)]


@helper
def _weighted_dense(X: Dense, state: KaczmarzState) -> int:
    """Read along the rows, each entry of the support would be a cache miss."""
    if not len(X.by_column):
        return _weighted_by_row(X, state)
    residual, distances = state.residual, state.scores[: len(state.usable)]
    residual[:] = 0.0
    for j in state.entries[: support_size(state)]:
        add_multiple(residual, state.w[j], X.by_column[j])
    for k in range(len(distances)):
        i = state.usable[k]
        gap = state.root_weight[i] * residual[i] + state.alpha * state.u[i] - state.target[i]
        distances[k] = abs(gap) * state.inverse_norm[i]
    state.counts[WORK] += len(residual) * (2 * support_size(state) + 24)
    return state.usable[_draw_by_power(distances, state)]


@helper
def _weighted_sparse(X: Sparse, state: KaczmarzState) -> int:
    if not state.centred:
        return draw_from_tree(state)
    # The intercept moves every residual at every step, so a tree would save nothing.
    distances = state.scores[: len(state.usable)]
    for k in range(len(distances)):
        i = state.usable[k]
        residual = state.residual[i] - state.root_weight[i] * state.sums[MEAN_PRODUCT]
        distances[k] = abs(residual) * state.inverse_norm[i]
    state.counts[WORK] += 8 * len(distances)
    return state.usable[_draw_by_power(distances, state)]


#: Algorithm 1: row i with probability |rᵢ|^p / Σ|r|^p. p = inf is the maximal correction method.
weighted = by_layout(_weighted_dense, _weighted_sparse, _weighted_by_row)


@helper
def pooled(X: Layout, state: KaczmarzState) -> int:
    """The weighted rule among a few uniformly drawn rows. With p = inf this is SSKM."""
    size = min(state.pool_size or balanced_pool(X, state), len(state.usable))
    distances = state.scores[:size]
    for k in range(size):
        _draw_fresh(state, k)
    for k in range(size):
        distances[k] = _distance(X, state, state.usable[k])
    return state.usable[_draw_by_power(distances, state)]


@helper
def partial(X: Layout, state: KaczmarzState) -> int:
    """Algorithm 2: draw rows until one has a smaller residual than the one before it."""
    held, held_distance, ties = 0, -1.0, 0
    for n_drawn in range(len(state.usable)):
        rival = _draw_fresh(state, n_drawn)
        distance = _distance(X, state, rival)
        ties += distance == held_distance
        if held_distance > distance or ties > MAX_TIES:
            break
        held, held_distance = rival, distance
    return held


@helper
def uniform(X: Layout, state: KaczmarzState) -> int:
    """RaSK on normalised rows."""
    return state.usable[int(random(state) * len(state.usable))]


@helper
def norm(X: Layout, state: KaczmarzState) -> int:
    """Strohmer and Vershynin's rule: proportional to the squared norm of the row."""
    cumulative = state.scores[: len(state.usable)]
    return state.usable[_first_above(cumulative, random(state) * cumulative[-1])]


@helper
def cyclic(X: Layout, state: KaczmarzState) -> int:
    """Kaczmarz's own rule: the rows in order."""
    return state.usable[state.counts[STEPS] % len(state.usable)]


#: The rule behind each value of `sampling`.
RULES: dict[str, Callable[..., Any]] = {
    "auto": pooled,
    "weighted": weighted,
    "partial": partial,
    "greedy": weighted,
    "uniform": uniform,
    "norm": norm,
    "cyclic": cyclic,
}
