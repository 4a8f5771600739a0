"""Block coordinate descent on a working set of groups, for any number of targets.

It minimises ½‖B·change‖² - ⟨correlation, change⟩ + ridge/2·‖w‖² + Σ radius·‖w_g‖ over
w = start + change. Arrays have a row for each target. With the change it keeps an image of
that: B·change, or BᵀB·change if it has only the Gram matrix of the columns B.
"""

import math
from typing import NamedTuple

import numpy as np

from .._types import Floats, Indices, Integer
from .bounds import within
from .compile import dispatched, helper, kernel, summing_helper
from .step import MAX_ROOT_STEPS
from .vectors import add_multiple, inner


class DenseForm(NamedTuple):
    """One type for the columns and for their Gram matrix, so that one kernel is compiled."""

    images: Floats  # Of each unit vector, in its row.
    is_gram: bool = False


class SparseForm(NamedTuple):
    """Columns that are stored uncentred. The last entry of an image is the share of the means."""

    values: Floats
    rows: Indices
    starts: Indices
    means: Floats
    total_weight: float


ColumnForm = DenseForm | SparseForm


class Blocks(NamedTuple):
    """Each group's Hessian is at most basis·diag(curvatures)·basisᵀ."""

    starts: Indices  # Where each group begins in `order`.
    order: Indices
    radii: Floats
    limits: Floats  # Of the columns in that order. They can only forbid a sign.
    curvatures: Floats  # In that order.
    bases: Floats  # Square matrices, one after the other.
    offsets: Indices  # Where each group's begins, or -1 for the identity.


class Descent(NamedTuple):
    ridge: float
    start: Floats
    correlation: Floats
    column_squares: Floats
    point: Floats  # The change, and then its image.
    # Scratch.
    block: Floats  # Three arrays with room for any group,
    squares: Floats  # and one number for each of its columns.


@helper
def _dense_product(B: DenseForm, image: Floats, j: Integer) -> float:
    return image[j] if B.is_gram else inner(B.images[j], image)


@summing_helper
def _sparse_product(B: SparseForm, image: Floats, j: Integer) -> float:
    total = -B.total_weight * B.means[j] * image[-1]
    for k in range(B.starts[j], B.starts[j + 1]):
        total += B.values[k] * image[B.rows[k]]
    return total


@helper
def _dense_add(B: DenseForm, image: Floats, j: Integer, factor: float) -> None:
    add_multiple(image, factor, B.images[j])


@helper
def _sparse_add(B: SparseForm, image: Floats, j: Integer, factor: float) -> None:
    image[-1] += factor * B.means[j]
    for k in range(B.starts[j], B.starts[j + 1]):
        image[B.rows[k]] += factor * B.values[k]


#: Return ⟨column j, B·change⟩.
_product = dispatched(lambda form: _sparse_product if form is SparseForm else _dense_product)
#: Follow a move of coefficient j.
_add = dispatched(lambda form: _sparse_add if form is SparseForm else _dense_add)


@kernel
def measure_blocks(
    B: ColumnForm, blocks: Blocks, groups: Indices, norms: Floats, zeros: Floats
) -> None:
    """Put these groups' Hessians in `bases`, and Gershgorin's bounds on them in `curvatures`."""
    for g in groups:
        first, size = blocks.starts[g], blocks.starts[g + 1] - blocks.starts[g]
        for a in range(size):
            j, bound = blocks.order[first + a], 0.0
            _add(B, zeros, j, 1.0)
            for b in range(size):
                k = blocks.order[first + b]
                entry = _product(B, zeros, k)
                if norms[k] > 0.0:
                    bound += abs(entry) * norms[j] / norms[k]
                if blocks.offsets[g] >= 0:
                    blocks.bases[blocks.offsets[g] + a * size + b] = entry
            _add(B, zeros, j, -1.0)
            blocks.curvatures[first + a] = bound


@helper
def _rotate(blocks: Blocks, g: Integer, source: Floats, out: Floats, back: np.bool_) -> None:
    """Multiply each row by the group's basis, or back by its transpose."""
    size, offset = blocks.starts[g + 1] - blocks.starts[g], blocks.offsets[g]
    down, across = (1, size) if back else (size, 1)
    for t in range(len(source)):
        for a in range(size):
            if offset < 0:
                out[t, a] = source[t, a]
                continue
            total = 0.0
            for b in range(size):
                total += source[t, b] * blocks.bases[offset + b * down + a * across]
            out[t, a] = total


@helper
def _group_length(
    squares: Floats, curvatures: Floats, ridge: float, radius: float, guess: float
) -> float:
    """Solve Σ squares/((curvatures + ridge)·length + radius)² = 1, by Newton's method.

    The inverse root of the sum is concave and nearly linear, as in a trust-region step.
    """
    total = steepest = 0.0
    for a in range(len(curvatures)):
        total += squares[a]
        steepest = max(steepest, curvatures[a] + ridge)
    least = (math.sqrt(total) - radius) / steepest
    if not least > 0.0:
        return 0.0
    length = max(guess, least)
    for _ in range(MAX_ROOT_STEPS):
        value = slope = 0.0
        for a in range(len(curvatures)):
            inverse = 1.0 / ((curvatures[a] + ridge) * length + radius)
            value += squares[a] * inverse * inverse
            slope += squares[a] * inverse * inverse * inverse * (curvatures[a] + ridge)
        step = value * (math.sqrt(value) - 1.0) / slope
        length = max(length + step, least)
        if not abs(step) > 1e-7 * length:  # The next would be its square.
            break
    return length


@helper
def _minimise_block(blocks: Blocks, g: Integer, state: Descent, old_length: float) -> None:
    """From the group's correlations in `block[0]` and its w in `block[1]`, overwrite that w."""
    curvatures = blocks.curvatures[blocks.starts[g] : blocks.starts[g + 1]]
    first, second, third = state.block[0], state.block[1], state.block[2]
    _rotate(blocks, g, first, third, np.bool_(False))
    _rotate(blocks, g, second, first, np.bool_(False))
    for a in range(len(curvatures)):
        state.squares[a] = 0.0
        for t in range(len(first)):
            aim = third[t, a] + curvatures[a] * first[t, a]
            first[t, a] = within(blocks.limits, blocks.starts[g] + a, aim)
            state.squares[a] += first[t, a] * first[t, a]
    length = _group_length(state.squares, curvatures, state.ridge, blocks.radii[g], old_length)
    for a in range(len(curvatures)):
        share = length / ((curvatures[a] + state.ridge) * length + blocks.radii[g] + 1e-300)
        for t in range(len(first)):
            first[t, a] *= share
    _rotate(blocks, g, first, second, np.bool_(True))


@kernel
def sweep(B: ColumnForm, blocks: Blocks, state: Descent, skip_zeros: bool) -> float:
    """Minimise over each group in turn. Return about twice the fall of the objective."""
    (n_targets, n_columns), gain = state.start.shape, 0.0
    start, point, block = state.start, state.point, state.block
    for g in range(len(blocks.radii)):
        first, size = blocks.starts[g], blocks.starts[g + 1] - blocks.starts[g]
        square = correlation_square = 0.0
        for t in range(n_targets):
            for a in range(size):
                j = blocks.order[first + a]
                block[1, t, a] = w = start[t, j] + point[t, j]
                square += w * w
        if skip_zeros and square == 0.0:
            continue
        for t in range(n_targets):
            image = point[t, n_columns:]
            for a in range(size):
                j = blocks.order[first + a]
                block[0, t, a] = correlation = state.correlation[t, j] - _product(B, image, j)
                allowed = within(blocks.limits, first + a, correlation)
                correlation_square += allowed * allowed
        if square == 0.0 and correlation_square <= blocks.radii[g] * blocks.radii[g]:
            continue
        _minimise_block(blocks, g, state, math.sqrt(square))
        for t in range(n_targets):
            image = point[t, n_columns:]
            for a in range(size):
                j = blocks.order[first + a]
                change = block[1, t, a] - start[t, j]
                move, point[t, j] = change - point[t, j], change
                _add(B, image, j, move)
                gain += (state.column_squares[j] + state.ridge) * move * move
    return gain
