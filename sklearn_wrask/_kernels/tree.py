"""A binary tree over the rows' sampling weights, for the full weighted rule on sparse X.

Leaf i is `scores[n_leaves + i]` and the root is `scores[1]`. For finite p a leaf holds
|rᵢ/unit|^p and a node the sum of its children; for p = inf they hold |rᵢ| and the maximum.
"""

import math

import numpy as np

from .._types import Integer
from .chance import random
from .compile import helper
from .walk import REFRESHES, TREE_CUTOFF, TREE_UNIT, WORK, Walk

# The root stays within _RANGE of 1, so a leaf below _NEGLIGIBLE is lost in its rounding. The range
# is wide because p is large: at p = 500, halving the residuals divides the root by 1e150.
_RANGE = 1e200
_NEGLIGIBLE = 1e-220


@helper
def _leaf(walk: Walk, i: Integer) -> float:
    size = abs(walk.residual[i]) * walk.inverse_norm[i]
    if size <= walk.sums[TREE_CUTOFF]:
        return 0.0
    return size if walk.p == math.inf else (size / walk.sums[TREE_UNIT]) ** walk.p


@helper
def _join(walk: Walk, left: float, right: float) -> float:
    return max(left, right) if walk.p == math.inf else left + right


@helper
def _rebuild(walk: Walk) -> None:
    n_leaves = len(walk.residual)
    largest = 0.0
    for i in range(n_leaves):
        largest = max(largest, abs(walk.residual[i]) * walk.inverse_norm[i])
    walk.sums[TREE_UNIT] = largest
    reach = _NEGLIGIBLE ** (1.0 / walk.p) * (1.0 - 1e-15)
    walk.sums[TREE_CUTOFF] = 0.0 if walk.p == math.inf else largest * reach
    for i in range(n_leaves):
        walk.scores[n_leaves + i] = _leaf(walk, i)
    for node in range(n_leaves - 1, 0, -1):
        walk.scores[node] = _join(walk, walk.scores[2 * node], walk.scores[2 * node + 1])
    walk.counts[WORK] += 8 * n_leaves


@helper
def refresh_leaf(walk: Walk, i: Integer) -> None:
    """Follow a change in the residual of row i, unless the tree is due to be rebuilt."""
    walk.counts[REFRESHES] += 1
    if 2 * walk.counts[REFRESHES] > len(walk.residual):
        walk.scores[1] = 0.0
        return
    node, one = np.uint64(len(walk.residual) + i), np.uint64(1)
    value = _leaf(walk, i)
    while value != walk.scores[node]:
        walk.scores[node] = value
        if node == one:
            break
        # With the sibling, so that no level waits to read back what the last one stored.
        value = _join(walk, value, walk.scores[node ^ one])
        node >>= one


@helper
def draw_from_tree(walk: Walk) -> int:
    """Descend from the root to a row, with probability proportional to its leaf."""
    greedy = walk.p == math.inf
    root, walk.counts[REFRESHES] = walk.scores[1], 0
    if root == 0.0 or not (greedy or 1.0 / _RANGE < root < _RANGE):
        _rebuild(walk)
    if walk.scores[1] == 0.0:
        return walk.usable[0]
    point = 0.0 if greedy else random(walk) * walk.scores[1]
    node = 1
    while node < len(walk.residual):
        left, right = walk.scores[2 * node], walk.scores[2 * node + 1]
        go_right = right > left if greedy else point >= left and right > 0.0
        point -= left * go_right
        node = 2 * node + go_right
    return node - len(walk.residual)
