"""Sampling rules. Each takes `(X, walk)` and returns the row to project on."""

import math
from collections.abc import Callable
from typing import Any

from .._types import Floats
from .chance import random
from .compile import helper
from .dense import support_size
from .layout import balanced_pool, by_layout, prefetch_row, residual_of
from .support_copy import update_products
from .tree import draw_from_tree
from .walk import MEAN_PRODUCT, STEPS, WORK, Copied, Layout, Sparse, Walk

# Algorithm 2 goes on at a tie, which would read every row once most residuals are zero.
MAX_TIES = 32


@helper
def _distance(X: Layout, walk: Walk, i: int) -> float:
    """The residual of row i after normalising the row."""
    return abs(residual_of(X, walk, i)) * walk.inverse_norm[i]


@helper
def _draw_fresh(walk: Walk, n_drawn: int) -> int:
    """Draw uniformly among the rows not yet drawn: one step of a Fisher-Yates shuffle."""
    rows = walk.usable
    k = n_drawn + int(random(walk) * (len(rows) - n_drawn))
    rows[n_drawn], rows[k] = rows[k], rows[n_drawn]
    return rows[n_drawn]


@helper
def _draw_by_power(distances: Floats, walk: Walk) -> int:
    """Draw k with probability proportional to `distances[k] ** p`, overwriting `distances`."""
    p, best = walk.p, 0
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
    return _first_above(distances, random(walk) * total)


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
def _weighted_by_row(X: Layout, walk: Walk) -> int:
    distances = walk.scores[: len(walk.usable)]
    for k in range(len(distances)):
        distances[k] = _distance(X, walk, walk.usable[k])
    return walk.usable[_draw_by_power(distances, walk)]


@helper
def _weighted_dense(X: Copied, walk: Walk) -> int:
    distances, size = walk.scores[: len(walk.usable)], support_size(walk)
    if size > len(X.copies):
        return _weighted_by_row(X, walk)
    update_products(X, walk, walk.entries[:size])
    products = X.products
    for k in range(len(distances)):
        i = walk.usable[k]
        residual = walk.root_weight[i] * products[i] + walk.alpha * walk.u[i] - walk.target[i]
        distances[k] = abs(residual) * walk.inverse_norm[i]
    walk.counts[WORK] += len(products) * (2 * size + 24)
    return walk.usable[_draw_by_power(distances, walk)]


@helper
def _weighted_sparse(X: Sparse, walk: Walk) -> int:
    if not walk.centred:
        return draw_from_tree(walk)
    # The intercept moves every residual at every step, so a tree would save nothing.
    distances = walk.scores[: len(walk.usable)]
    for k in range(len(distances)):
        i = walk.usable[k]
        residual = walk.residual[i] - walk.root_weight[i] * walk.sums[MEAN_PRODUCT]
        distances[k] = abs(residual) * walk.inverse_norm[i]
    walk.counts[WORK] += 8 * len(distances)
    return walk.usable[_draw_by_power(distances, walk)]


#: Algorithm 1: row i with probability |rᵢ|^p / Σ|r|^p. p = inf is the maximal correction method.
weighted = by_layout(_weighted_dense, _weighted_sparse, _weighted_by_row)


@helper
def pooled(X: Layout, walk: Walk) -> int:
    """The weighted rule among a few uniformly drawn rows. With p = inf this is SSKM."""
    size = min(walk.pool_size or balanced_pool(X, walk), len(walk.usable))
    distances = walk.scores[:size]
    for k in range(size):
        _draw_fresh(walk, k)
    for k in range(size):
        prefetch_row(X, walk, walk.usable[k])
    for k in range(size):
        distances[k] = _distance(X, walk, walk.usable[k])
    return walk.usable[_draw_by_power(distances, walk)]


@helper
def partial(X: Layout, walk: Walk) -> int:
    """Algorithm 2: draw rows until one has a smaller residual than the one before it."""
    held, held_distance, ties = 0, -1.0, 0
    for n_drawn in range(len(walk.usable)):
        rival = _draw_fresh(walk, n_drawn)
        distance = _distance(X, walk, rival)
        ties += distance == held_distance
        if held_distance > distance or ties > MAX_TIES:
            break
        held, held_distance = rival, distance
    return held


@helper
def uniform(X: Layout, walk: Walk) -> int:
    """RaSK on normalised rows."""
    return walk.usable[int(random(walk) * len(walk.usable))]


@helper
def norm(X: Layout, walk: Walk) -> int:
    """Strohmer and Vershynin's rule: proportional to the squared norm of the row."""
    cumulative = walk.scores[: len(walk.usable)]
    return walk.usable[_first_above(cumulative, random(walk) * cumulative[-1])]


@helper
def cyclic(X: Layout, walk: Walk) -> int:
    """Kaczmarz's own rule: the rows in order."""
    return walk.usable[walk.counts[STEPS] % len(walk.usable)]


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
