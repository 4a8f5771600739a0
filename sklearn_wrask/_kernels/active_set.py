"""Newton steps on an active set, for the elastic net on a small Gram matrix.

The objective is a quadratic with Hessian `gram + ridge·I`, plus a weighted 1-norm. With the signs
fixed it is smooth, and one Newton step minimises it. Coefficients that would change sign or pass a
bound leave, columns that violate optimality enter, and the objective falls at every step.
"""

import math
from typing import NamedTuple

import numpy as np

from .._types import Floats, Indices
from .cholesky import append_last, back_substitute, forward_substitute, remove
from .compile import helper, kernel
from .vectors import add_multiple, inner


class ActiveSet(NamedTuple):
    gram: Floats
    ridge: float
    low: Floats  # The slope of the 1-norm term below zero,
    high: Floats  # and above.
    limits: Floats  # See `bounds.py`.
    start: Floats  # The coefficients are start + change. Keeping them apart keeps small moves.
    change: Floats
    start_gradient: Floats  # Of the quadratic.
    tolerance: Floats  # How far each gradient may exceed the penalty.
    sign: Floats  # 0 outside the active set.
    active: Indices
    R: Floats
    # Scratch.
    gradient: Floats
    slope: Floats
    direction: Floats
    overshoot: Floats
    crossing: Indices


@helper
def _refresh_gradient(state: ActiveSet) -> None:
    for j in range(len(state.gradient)):
        state.gradient[j] = state.start_gradient[j] + state.ridge * state.change[j]
    for j in range(len(state.gradient)):
        if state.change[j] != 0.0:
            add_multiple(state.gradient, state.change[j], state.gram[j])


@helper
def _find_crossings(state: ActiveSet, size: int, length: float) -> int:
    """List the coefficients that a step of this length takes to a kink or beyond."""
    count = 0
    for k in range(size):
        if _distance_to_kink(state, k) <= length:
            j = state.active[k]
            reached = state.start[j] + state.change[j] + length * state.direction[k]
            state.crossing[count], state.overshoot[count] = k, reached - _kink_ahead(state, k)
            count += 1
    return count


@helper
def _kink_ahead(state: ActiveSet, k: int) -> float:
    """Where a step would stop this coefficient: at zero, at a bound, or never."""
    j, direction = state.active[k], state.direction[k]
    if state.high[j] > state.low[j] and state.sign[j] * direction < 0.0:
        return 0.0
    if state.limits.shape[1] and direction != 0.0:
        return state.limits[1 if direction > 0.0 else 0, j]
    return math.inf


@helper
def _distance_to_kink(state: ActiveSet, k: int) -> float:
    j, kink = state.active[k], _kink_ahead(state, k)
    if abs(kink) == math.inf:
        return math.inf
    return max((kink - (state.start[j] + state.change[j])) / state.direction[k], 0.0)


@helper
def _side(state: ActiveSet, j: int) -> float:
    w = state.start[j] + state.change[j]
    return math.copysign(1.0, w) if w != 0.0 else 0.0


@helper
def _penalty_slope(state: ActiveSet, j: int, sign: float) -> float:
    return state.high[j] if sign > 0.0 else state.low[j]


@helper
def _clipped_change(state: ActiveSet, descent: float, length: float, count: int) -> float:
    """The change in the objective after a step whose crossing coefficients stop at their kinks."""
    change = descent * length * (1.0 - 0.5 * length)
    for a in range(count):
        k, overshoot = state.crossing[a], state.overshoot[a]
        row, coupled = state.gram[state.active[k]], state.ridge * overshoot
        for b in range(count):
            coupled += row[state.active[state.crossing[b]]] * state.overshoot[b]
        change += overshoot * (0.5 * coupled - (1.0 - length) * state.slope[k])
    return change


@helper
def _newton_step(state: ActiveSet, size: int) -> int:
    """Take one step, remove the coefficients that reach a kink, and return how many are left."""
    slope, direction = state.slope[:size], state.direction[:size]
    for k in range(size):
        direction[k] = -slope[k]
    forward_substitute(state.R, direction, np.int64(0))
    back_substitute(state.R, direction)
    descent = inner(slope, direction)
    safe = 1.0
    for k in range(size):
        safe = min(safe, _distance_to_kink(state, k))
    # A longer step lets many coefficients leave at once. It must beat stopping at the first.
    length = 1.0
    count = _find_crossings(state, size, length)
    while length > safe and not (
        _clipped_change(state, descent, length, count) < descent * safe * (1.0 - 0.5 * safe)
    ):
        length = max(0.4 * length, safe) if length > 0.01 else safe
        count = _find_crossings(state, size, length)

    for k in range(size):
        state.change[state.active[k]] += length * direction[k]
        slope[k] *= 1.0 - length
    for a in range(count - 1, -1, -1):
        position = state.crossing[a]
        j = state.active[position]
        state.change[j], state.sign[j] = _kink_ahead(state, position) - state.start[j], 0.0
        remove(state.R, size, position)
        size -= 1
        for k in range(position, size):
            state.active[k], slope[k] = state.active[k + 1], slope[k + 1]
        for k in range(size):
            slope[k] -= state.gram[j, state.active[k]] * state.overshoot[a]
    return size


@helper
def _admit(state: ActiveSet, size: int, most: int) -> int:
    """Let the worst violators enter, and return the new size of the active set."""
    for _ in range(most):
        worst, worst_gain = -1, 0.0
        for j in range(len(state.gradient)):
            excess = max(-state.gradient[j] - state.high[j], state.gradient[j] + state.low[j])
            side = _side(state, j) if state.limits.shape[1] else 0.0
            if side != 0.0:  # From a bound, it can only go back.
                excess = side * (state.gradient[j] + _penalty_slope(state, j, side))
            if excess > state.tolerance[j] and state.sign[j] == 0.0:
                gain = excess * excess / (state.gram[j, j] + state.ridge)
                if gain > worst_gain:
                    worst, worst_gain = j, gain
        if worst < 0:
            break
        side = _side(state, worst)
        state.sign[worst] = side if side != 0.0 else -math.copysign(1.0, state.gradient[worst])
        state.active[size] = worst
        size += 1
        append_last(state.R, state.gram, state.active[:size], state.ridge, state.direction)
    return size


@kernel
def minimise(state: ActiveSet, size: int, max_steps: int) -> tuple[int, int, bool]:
    """Return the size of the active set, the steps taken, and whether the minimum was reached."""
    steps, batch = 0, 8
    _refresh_gradient(state)
    while steps < max_steps:
        for k in range(size):
            j = state.active[k]
            state.slope[k] = state.gradient[j] + _penalty_slope(state, j, state.sign[j])
        largest, before = size, -1
        while size != before:
            if steps >= max_steps:
                return size, steps, False
            before, size = size, _newton_step(state, size)
            steps += 1
        batch = 2 * batch if 2 * (largest - size) < batch else batch // 2
        batch = min(max(batch, 1), 64)
        _refresh_gradient(state)
        before, size = size, _admit(state, size, batch)
        if size == before:
            return size, steps, True
    return size, steps, False
