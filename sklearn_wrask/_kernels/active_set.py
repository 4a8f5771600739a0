"""Newton steps on an active set, for the elastic net on a small Gram matrix.

The objective is a quadratic with Hessian `gram + ridge·I`, plus a weighted 1-norm. With the signs
fixed it is smooth, and one Newton step minimises it. Coefficients that would change sign or pass a
bound leave, columns that violate optimality enter, and the objective falls at every step.
"""

import math
from typing import NamedTuple

from .._types import EPS, Floats, Indices
from .cholesky import append_last, back_substitute, forward_substitute, remove
from .compile import helper, kernel
from .vectors import add_multiple, inner

_ROUNDING = 32 * EPS


class ActiveSet(NamedTuple):
    gram: Floats
    ridge: float
    low: Floats  # The slope of the 1-norm term below zero,
    high: Floats  # and above.
    limits: Floats  # See `bounds.py`.
    start: Floats  # The coefficients are start + change. Keeping them apart keeps small moves.
    change: Floats
    start_gradient: Floats  # Of the quadratic.
    norms: Floats  # Of the columns.
    sign: Floats  # 0 outside the active set.
    active: Indices
    R: Floats
    # Scratch.
    gradient: Floats
    slope: Floats
    direction: Floats
    kink: Floats
    distance: Floats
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
def _find_kinks(state: ActiveSet, size: int) -> float:
    """Note where the step would stop each coefficient, at zero or a bound. Return the first."""
    first = 1.0
    for k in range(size):
        j, direction = state.active[k], state.direction[k]
        kink = math.copysign(math.inf, direction)
        if state.high[j] > state.low[j] and state.sign[j] * direction < 0.0:
            kink = 0.0
        elif state.limits.shape[1]:
            kink = state.limits[1 if direction > 0.0 else 0, j]
        distance = (kink - (state.start[j] + state.change[j])) / direction
        state.kink[k] = kink
        state.distance[k] = max(distance, 0.0) if abs(distance) < math.inf else math.inf
        first = min(first, state.distance[k])
    return first


@helper
def _try_length(state: ActiveSet, size: int, descent: float, length: float) -> tuple[int, float]:
    """List the coefficients that this step takes to a kink, where they stop.

    Return their number, and the change in the objective.
    """
    count = 0
    for k in range(size):
        if state.distance[k] <= length:
            j = state.active[k]
            reached = state.start[j] + state.change[j] + length * state.direction[k]
            state.crossing[count], state.overshoot[count] = k, reached - state.kink[k]
            count += 1
    change = descent * length * (1.0 - 0.5 * length)
    for a in range(count):
        k, overshoot = state.crossing[a], state.overshoot[a]
        j, coupled = state.active[k], state.ridge * overshoot
        for b in range(count):
            coupled += state.gram[j, state.active[state.crossing[b]]] * state.overshoot[b]
        change += overshoot * (0.5 * coupled - (1.0 - length) * state.slope[k])
    return count, change


@helper
def _move(state: ActiveSet, size: int, length: float, count: int) -> int:
    """Take the step, remove the coefficients that reach a kink, and return how many are left."""
    slope = state.slope
    for k in range(size):
        state.change[state.active[k]] += length * state.direction[k]
        slope[k] *= 1.0 - length
    for a in range(count - 1, -1, -1):
        position = state.crossing[a]
        j = state.active[position]
        state.change[j], state.sign[j] = state.kink[position] - state.start[j], 0.0
        remove(state.R, size, position)
        size -= 1
        for k in range(position, size):
            state.active[k], slope[k] = state.active[k + 1], slope[k + 1]
        for k in range(size):
            slope[k] -= state.gram[j, state.active[k]] * state.overshoot[a]
    return size


@helper
def _worst_violator(state: ActiveSet, largest_gradient: float) -> int:
    """Give it its sign, and return it, or -1. One that is at a bound can only go back."""
    worst, worst_gain, worst_sign = -1, 0.0, 0.0
    for j in range(len(state.gradient)):
        gradient = state.gradient[j]
        excess = max(-gradient - state.high[j], gradient + state.low[j])
        w = state.start[j] + state.change[j] if state.limits.shape[1] else 0.0
        if w != 0.0:
            excess = gradient + state.high[j] if w > 0.0 else -gradient - state.low[j]
        if excess > 0.0 and state.sign[j] == 0.0:
            scale = min(state.high[j], -state.low[j]) + largest_gradient * state.norms[j]
            gain = excess * excess / (state.norms[j] * state.norms[j] + state.ridge)
            if gain > worst_gain and excess > _ROUNDING * scale:
                worst, worst_gain, worst_sign = j, gain, w if w != 0.0 else -gradient
    if worst >= 0:
        state.sign[worst] = math.copysign(1.0, worst_sign)
    return worst


@kernel
def minimise(state: ActiveSet, size: int, max_steps: int) -> tuple[int, int, bool]:
    """Return the size of the active set, the steps taken, and whether the minimum was reached."""
    steps, batch, largest_gradient = 0, 8, 0.0
    for j in range(len(state.norms)):
        if state.norms[j] > 0.0:
            largest_gradient = max(largest_gradient, abs(state.start_gradient[j]) / state.norms[j])
    _refresh_gradient(state)
    while steps < max_steps:
        for k in range(size):
            j = state.active[k]
            of_penalty = state.high[j] if state.sign[j] > 0.0 else state.low[j]
            state.slope[k] = state.gradient[j] + of_penalty
        largest, before = size, -1
        while size != before:
            if steps >= max_steps:
                return size, steps, False
            direction = state.direction[:size]
            for k in range(size):
                direction[k] = -state.slope[k]
            forward_substitute(state.R, direction)
            back_substitute(state.R, direction)
            descent, safe = inner(direction, state.slope), _find_kinks(state, size)
            # A longer step lets many leave at once. It must beat stopping at the first kink.
            length = 1.0
            count, change = _try_length(state, size, descent, length)
            while length > safe and not change < descent * safe * (1.0 - 0.5 * safe):
                length = max(0.4 * length, safe) if length > 0.01 else safe
                count, change = _try_length(state, size, descent, length)
            before, size = size, _move(state, size, length, count)
            steps += 1
        batch = 2 * batch if 2 * (largest - size) < batch else batch // 2
        batch = min(max(batch, 1), 64)
        _refresh_gradient(state)
        before = size
        for _ in range(batch):
            worst = _worst_violator(state, largest_gradient)
            if worst < 0:
                break
            state.active[size] = worst
            size += 1
            append_last(state.R, state.gram, state.active[:size], state.ridge, state.direction)
        if size == before:
            return size, steps, True
    return size, steps, False
