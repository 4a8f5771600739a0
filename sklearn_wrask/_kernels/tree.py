"""A binary tree over the rows' sampling weights, for the full weighted rule on sparse X.

Leaf i is `scores[n_leaves + i]` and the root is `scores[1]`. For finite p a leaf holds
|rᵢ/unit|^p and a node the sum of its children; for p = inf they hold |rᵢ| and the maximum.
"""

import math

import numpy as np

from .._types import Integer
from .compile import helper
from .split_mix import random
from .state import REFRESHES, TREE_CUTOFF, TREE_UNIT, WORK, KaczmarzState

# The root stays within _RANGE of 1, so a leaf below _NEGLIGIBLE is lost in its rounding. The range
# is wide because p is large: at p = 500, halving the residuals divides the root by 1e150.
_RANGE = 1e200
_NEGLIGIBLE = 1e-220


@helper
def _leaf(state: KaczmarzState, i: Integer) -> float:
    size = abs(state.residual[i]) * state.inverse_norm[i]
    if size <= state.sums[TREE_CUTOFF]:
        return 0.0
    return size if state.p == math.inf else (size / state.sums[TREE_UNIT]) ** state.p


@helper
def _join(state: KaczmarzState, left: float, right: float) -> float:
    return max(left, right) if state.p == math.inf else left + right


@helper
def _rebuild(state: KaczmarzState) -> None:
    n_leaves = len(state.residual)
    largest = 0.0
    for i in range(n_leaves):
        largest = max(largest, abs(state.residual[i]) * state.inverse_norm[i])
    state.sums[TREE_UNIT] = largest
    reach = _NEGLIGIBLE ** (1.0 / state.p) * (1.0 - 1e-15)
    state.sums[TREE_CUTOFF] = 0.0 if state.p == math.inf else largest * reach
    for i in range(n_leaves):
        state.scores[n_leaves + i] = _leaf(state, i)
    for node in range(n_leaves - 1, 0, -1):
        state.scores[node] = _join(state, state.scores[2 * node], state.scores[2 * node + 1])
    state.counts[WORK] += 8 * n_leaves


@helper
def refresh_leaf(state: KaczmarzState, i: Integer) -> None:
    """Follow a change in the residual of row i, unless the tree is due to be rebuilt."""
    state.counts[REFRESHES] += 1
    if 2 * state.counts[REFRESHES] > len(state.residual):
        state.scores[1] = 0.0
        return
    node, one = np.uint64(len(state.residual) + i), np.uint64(1)
    value = _leaf(state, i)
    while value != state.scores[node]:
        state.scores[node] = value
        if node == one:
            break
        # With the sibling, so that no level waits to read back what the last one stored.
        value = _join(state, value, state.scores[node ^ one])
        node >>= one


@helper
def draw_from_tree(state: KaczmarzState) -> int:
    """Descend from the root to a row, with probability proportional to its leaf."""
    greedy = state.p == math.inf
    root, state.counts[REFRESHES] = state.scores[1], 0
    if root == 0.0 or not (greedy or 1.0 / _RANGE < root < _RANGE):
        _rebuild(state)
    if state.scores[1] == 0.0:
        return state.usable[0]
    point = 0.0 if greedy else random(state) * state.scores[1]
    node = 1
    while node < len(state.residual):
        left, right = state.scores[2 * node], state.scores[2 * node + 1]
        go_right = right > left if greedy else point >= left and right > 0.0
        point -= left * go_right
        node = 2 * node + go_right
    return node - len(state.residual)
