"""Newton steps on an active set, for the elastic net on a small Gram matrix.

The objective is a quadratic with Hessian `gram + ridge·I`, plus a weighted 1-norm. With the signs
fixed it is smooth, and one Newton step minimises it. Coefficients that would change sign leave,
columns that violate optimality enter, and the objective falls at every step.
"""

import math
from typing import NamedTuple

import numpy as np

from .._types import Floats, Indices
from .cholesky import append_last, back_substitute, forward_substitute, remove
from .compile import helper, kernel
from .vectors import add_multiple, inner


class Face(NamedTuple):
    gram: Floats
    ridge: float
    low: Floats  # The slope of the 1-norm term below zero,
    high: Floats  # and above.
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
def _refresh_gradient(face: Face) -> None:
    for j in range(len(face.gradient)):
        face.gradient[j] = face.start_gradient[j] + face.ridge * face.change[j]
    for j in range(len(face.gradient)):
        if face.change[j] != 0.0:
            add_multiple(face.gradient, face.change[j], face.gram[j])


@helper
def _find_crossings(face: Face, size: int, length: float) -> int:
    """List the coefficients that a step of this length takes to zero or beyond."""
    count = 0
    for k in range(size):
        if _distance_to_zero(face, k) <= length:
            j = face.active[k]
            face.crossing[count] = k
            face.overshoot[count] = face.start[j] + face.change[j] + length * face.direction[k]
            count += 1
    return count


@helper
def _distance_to_zero(face: Face, k: int) -> float:
    j = face.active[k]
    constrained = face.high[j] > face.low[j]
    if constrained and face.sign[j] * face.direction[k] < 0.0:
        return max(-(face.start[j] + face.change[j]) / face.direction[k], 0.0)
    return math.inf


@helper
def _clipped_change(face: Face, descent: float, length: float, count: int) -> float:
    """The change in the objective after a step whose crossing coefficients stop at zero."""
    change = descent * length * (1.0 - 0.5 * length)
    for a in range(count):
        k, overshoot = face.crossing[a], face.overshoot[a]
        row, coupled = face.gram[face.active[k]], face.ridge * overshoot
        for b in range(count):
            coupled += row[face.active[face.crossing[b]]] * face.overshoot[b]
        change += overshoot * (0.5 * coupled - (1.0 - length) * face.slope[k])
    return change


@helper
def _newton_step(face: Face, size: int) -> int:
    """Take one step, remove the coefficients that reach zero, and return how many are left."""
    slope, direction = face.slope[:size], face.direction[:size]
    for k in range(size):
        direction[k] = -slope[k]
    forward_substitute(face.R, direction, np.int64(0))
    back_substitute(face.R, direction)
    descent = inner(slope, direction)
    safe = 1.0
    for k in range(size):
        safe = min(safe, _distance_to_zero(face, k))
    # A longer step lets many coefficients leave at once. It must beat stopping at the first.
    length = 1.0
    count = _find_crossings(face, size, length)
    while length > safe and not (
        _clipped_change(face, descent, length, count) < descent * safe * (1.0 - 0.5 * safe)
    ):
        length = max(0.4 * length, safe) if length > 0.01 else safe
        count = _find_crossings(face, size, length)

    for k in range(size):
        face.change[face.active[k]] += length * direction[k]
        slope[k] *= 1.0 - length
    for a in range(count - 1, -1, -1):
        position = face.crossing[a]
        j = face.active[position]
        face.change[j], face.sign[j] = -face.start[j], 0.0
        remove(face.R, size, position)
        size -= 1
        for k in range(position, size):
            face.active[k], slope[k] = face.active[k + 1], slope[k + 1]
        for k in range(size):
            slope[k] -= face.gram[j, face.active[k]] * face.overshoot[a]
    return size


@helper
def _admit(face: Face, size: int, most: int) -> int:
    """Let the worst violators enter, and return the new size of the active set."""
    for _ in range(most):
        worst, worst_gain = -1, 0.0
        for j in range(len(face.gradient)):
            excess = max(-face.gradient[j] - face.high[j], face.gradient[j] + face.low[j])
            if excess > face.tolerance[j] and face.sign[j] == 0.0:
                gain = excess * excess / (face.gram[j, j] + face.ridge)
                if gain > worst_gain:
                    worst, worst_gain = j, gain
        if worst < 0:
            break
        face.sign[worst] = -math.copysign(1.0, face.gradient[worst])
        face.active[size] = worst
        size += 1
        append_last(face.R, face.gram, face.active[:size], face.ridge, face.direction)
    return size


@kernel
def minimise(face: Face, size: int, max_steps: int) -> tuple[int, int, bool]:
    """Return the size of the active set, the steps taken, and whether the minimum was reached."""
    steps, batch = 0, 8
    _refresh_gradient(face)
    while True:
        for k in range(size):
            j = face.active[k]
            face.slope[k] = face.gradient[j] + face.high[j] * face.sign[j]
        largest, before = size, -1
        while size != before:
            if steps >= max_steps:
                return size, steps, False
            before, size = size, _newton_step(face, size)
            steps += 1
        batch = 2 * batch if 2 * (largest - size) < batch else batch // 2
        batch = min(max(batch, 1), 64)
        _refresh_gradient(face)
        before, size = size, _admit(face, size, batch)
        if size == before:
            return size, steps, True
