"""Block coordinate descent on a working set of groups, for any number of targets.

It minimises ½‖B·change‖² - ⟨correlation, change⟩ + ridge/2·‖w‖² + Σ radius·‖w_g‖ over
w = start + change. Arrays have a row for each target. The columns B come in three forms, which
differ in the image of the change that they keep: BᵀB·change, or B·change.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._types import Floats, Indices, Integer
from .bounds import within
from .compile import dispatched, helper, kernel, summing_helper
from .vectors import add_multiple, inner

#: Anderson's extrapolation follows this many sweeps.
CYCLE = 5
_MAX_ROOT_STEPS = 50


class GramForm(NamedTuple):
    gram: Floats


class DenseForm(NamedTuple):
    columns: Floats  # One in each row.


class SparseForm(NamedTuple):
    """Columns that are stored uncentred. The last entry of an image is the share of the means."""

    values: Floats
    rows: Indices
    starts: Indices
    means: Floats
    total_weight: float


ColumnForm = GramForm | DenseForm | SparseForm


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
    past: Floats  # The point before each sweep of a cycle.
    block: Floats  # Three arrays with room for any group,
    squares: Floats  # and one number for each of its columns.
    system: Floats  # The equations for Anderson's weights, with their right side.


@helper
def _gram_product(B: GramForm, image: Floats, j: Integer) -> float:
    return image[j]


@helper
def _dense_product(B: DenseForm, image: Floats, j: Integer) -> float:
    return inner(B.columns[j], image)


@summing_helper
def _sparse_product(B: SparseForm, image: Floats, j: Integer) -> float:
    total = -B.total_weight * B.means[j] * image[-1]
    for k in range(B.starts[j], B.starts[j + 1]):
        total += B.values[k] * image[B.rows[k]]
    return total


@helper
def _gram_add(B: GramForm, image: Floats, j: Integer, factor: float) -> None:
    add_multiple(image, factor, B.gram[j])


@helper
def _dense_add(B: DenseForm, image: Floats, j: Integer, factor: float) -> None:
    add_multiple(image, factor, B.columns[j])


@helper
def _sparse_add(B: SparseForm, image: Floats, j: Integer, factor: float) -> None:
    image[-1] += factor * B.means[j]
    for k in range(B.starts[j], B.starts[j + 1]):
        image[B.rows[k]] += factor * B.values[k]


@helper
def _gram_square(B: GramForm, change: Floats, image: Floats) -> float:
    return inner(change, image)


@helper
def _dense_square(B: DenseForm, change: Floats, image: Floats) -> float:
    return inner(image, image)


@helper
def _sparse_square(B: SparseForm, change: Floats, image: Floats) -> float:
    return inner(image, image) - (B.total_weight + 1.0) * image[-1] ** 2


def _by_form(*versions: Callable[..., Any]) -> Callable[..., Any]:
    return dispatched(lambda form: versions[(GramForm, DenseForm, SparseForm).index(form)])


#: Return ⟨column j, B·change⟩.
_product = _by_form(_gram_product, _dense_product, _sparse_product)
#: Follow a move of coefficient j.
_add = _by_form(_gram_add, _dense_add, _sparse_add)
#: Return ‖B·change‖².
_square = _by_form(_gram_square, _dense_square, _sparse_square)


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


@summing_helper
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


@summing_helper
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
    for _ in range(_MAX_ROOT_STEPS):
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


@summing_helper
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
            state.squares[a] += first[t, a] ** 2
    length = _group_length(state.squares, curvatures, state.ridge, blocks.radii[g], old_length)
    for a in range(len(curvatures)):
        share = length / ((curvatures[a] + state.ridge) * length + blocks.radii[g] + 1e-300)
        for t in range(len(first)):
            first[t, a] *= share
    _rotate(blocks, g, first, second, np.bool_(True))


@summing_helper
def _sweep(B: ColumnForm, blocks: Blocks, state: Descent, skip_zeros: np.bool_) -> float:
    """Minimise over each group in turn. Return about twice the fall of the objective."""
    (n_targets, n_columns), gain = state.start.shape, 0.0
    for g in range(len(blocks.radii)):
        members = blocks.order[blocks.starts[g] : blocks.starts[g + 1]]
        square = 0.0
        for t in range(n_targets):
            for a, j in enumerate(members):
                state.block[1, t, a] = state.start[t, j] + state.point[t, j]
                square += state.block[1, t, a] ** 2
        if skip_zeros and square == 0.0:
            continue
        correlation_square = 0.0
        for t in range(n_targets):
            image = state.point[t, n_columns:]
            for a, j in enumerate(members):
                state.block[0, t, a] = state.correlation[t, j] - _product(B, image, j)
                allowed = within(blocks.limits, blocks.starts[g] + a, state.block[0, t, a])
                correlation_square += allowed * allowed
        if square == 0.0 and correlation_square <= blocks.radii[g] ** 2:
            continue
        _minimise_block(blocks, g, state, math.sqrt(square))
        for t in range(n_targets):
            image = state.point[t, n_columns:]
            for a, j in enumerate(members):
                change = state.block[1, t, a] - state.start[t, j]
                move = change - state.point[t, j]
                state.point[t, j] = change
                _add(B, image, j, move)
                gain += (state.column_squares[j] + state.ridge) * move * move
    return gain


@summing_helper
def _objective(B: ColumnForm, blocks: Blocks, state: Descent, point: Floats) -> float:
    """Less its value at the start, term by term, so that small changes are not lost."""
    (n_targets, n_columns), total = state.start.shape, 0.0
    for t in range(n_targets):
        change = point[t, :n_columns]
        total += 0.5 * _square(B, change, point[t, n_columns:]) - inner(
            change, state.correlation[t]
        )
    for g in range(len(blocks.radii)):
        old_square = growth = new_square = 0.0
        for t in range(n_targets):
            for k in range(blocks.starts[g], blocks.starts[g + 1]):
                j = blocks.order[k]
                old, new = state.start[t, j], state.start[t, j] + point[t, j]
                if within(blocks.limits, k, new) != new:
                    return math.inf
                old_square += old * old
                new_square += new * new
                growth += point[t, j] * (old + new)
        if growth != 0.0:
            lengths = math.sqrt(old_square) + math.sqrt(new_square)
            total += growth * (0.5 * state.ridge + blocks.radii[g] / lengths)
    return total


@summing_helper
def _extrapolate(state: Descent) -> None:
    """Put in `past[0]` the mean of the cycle's points whose mean move is the shortest."""
    (n_targets, n_columns), past, system = state.start.shape, state.past, state.system
    for a in range(CYCLE):
        system[a, CYCLE] = 1.0
        for b in range(a + 1):
            total = 0.0
            for t in range(n_targets):
                for j in range(n_columns):
                    total += (past[a + 1, t, j] - past[a, t, j]) * (
                        past[b + 1, t, j] - past[b, t, j]
                    )
            system[a, b] = system[b, a] = total
        system[a, a] *= 1.0 + 1e-12
    for a in range(CYCLE):  # Gauss-Jordan. If it breaks down, the objective rejects the result.
        for b in range(CYCLE):
            if b != a:
                add_multiple(system[b], -system[b, a] / system[a, a], system[a])
    total = 0.0
    for a in range(CYCLE):
        total += system[a, CYCLE] / system[a, a]
    for t in range(n_targets):
        _copy(state.point[t], past[0, t])
        for a in range(CYCLE - 1):
            weight = system[a, CYCLE] / system[a, a] / total
            for j in range(past.shape[2]):  # By differences, so that zeros stay exact.
                past[0, t, j] += weight * (past[a + 1, t, j] - state.point[t, j])


@summing_helper
def _copy(source: Floats, out: Floats) -> None:
    for j in range(len(source)):
        out[j] = source[j]


@summing_helper
def _copy_rows(source: Floats, out: Floats) -> None:
    for t in range(len(source)):
        _copy(source[t], out[t])


@kernel
def descend(
    B: ColumnForm, blocks: Blocks, state: Descent, goal: float, n_cycles: int
) -> tuple[int, bool]:
    """Return the number of sweeps, and whether one over all groups gained at most `goal`."""
    for cycle in range(n_cycles):
        skip_zeros: np.bool_ = np.bool_(False)
        for sweep in range(CYCLE):
            _copy_rows(state.point, state.past[sweep])
            is_small = _sweep(B, blocks, state, skip_zeros) <= goal
            if is_small and not skip_zeros:
                return cycle * CYCLE + sweep + 1, True
            skip_zeros = np.bool_(not is_small)
        _copy_rows(state.point, state.past[CYCLE])
        _extrapolate(state)
        if _objective(B, blocks, state, state.past[0]) < _objective(B, blocks, state, state.point):
            _copy_rows(state.past[0], state.point)
    return n_cycles * CYCLE, False
