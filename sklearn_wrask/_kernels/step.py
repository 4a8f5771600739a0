"""Shrinkage, and the length of a step along one row."""

import math

import numpy as np

from .._types import EPS, Floats
from .compile import helper, kernel, summing_helper, summing_kernel
from .vectors import inner

MAX_ROOT_STEPS = 100


@helper
def shrink(z: float, low: float, high: float) -> float:
    """S(z): the part of z outside [low, high]. `low` is -lam, or -inf for positivity."""
    floor = low if z < low else z  # Two independent selects, so that loops vectorise.
    return z - (high if floor > high else floor)


@summing_helper
def _value_and_slope(
    a: Floats, z: Floats, t: float, low: float, high: float
) -> tuple[float, float]:
    """Return ⟨a, S(z - t·a) - S(z)⟩ and the magnitude of its slope in t."""
    value = slope = 0.0
    for j in range(len(a)):
        moved = shrink(z[j] - t * a[j], low, high)
        value += a[j] * (moved - shrink(z[j], low, high))
        slope += a[j] * a[j] * (moved != 0.0)  # An `if` here would stop the loop vectorising.
    return value, slope


@helper
def _end_of_flat(a: Floats, z: Floats, t: float, sign: float, low: float, high: float) -> float:
    """How far beyond t the first coordinate passes a threshold; inf if none ever does."""
    # Non-negative floats sort as their bits do, NaN last, and a minimum of integers vectorises.
    nearest = np.float64(math.inf).view(np.int64)
    for j in range(len(a)):
        speed = sign * a[j]
        room = z[j] - t * a[j] - (low if speed > 0.0 else high)
        nearest = min(nearest, np.float64(abs(room / speed)).view(np.int64))
    return np.int64(nearest).view(np.float64)


@helper
def longest_step(inexact: float, a: Floats, cap: float) -> float:
    """The length that moves no entry of z by more than `cap`, or the inexact one if longer."""
    if cap == math.inf:
        return math.inf
    largest = np.int64(0)
    for j in range(len(a)):
        largest = max(largest, np.float64(abs(a[j])).view(np.int64))  # As in `_end_of_flat`.
    return max(inexact, cap / np.int64(largest).view(np.float64))


@helper
def exact_step(
    a: Floats, z: Floats, residual: float, slack: float, low: float, high: float, cap: float
) -> float:
    """Find the root of `residual + ⟨a, S(z - t·a) - S(z)⟩ - slack·t`: the Bregman projection.

    The function is monotone and piecewise linear, so Newton's method inside a bracket lands on
    the root after a few passes, with no sort. `slack` is the squared norm of the row's slack part.
    """
    sign = math.copysign(1.0, residual)
    steepest = inner(a, a) + slack
    inexact = abs(residual) / steepest
    below, above = inexact, longest_step(inexact, a, cap)
    # Most capped steps end at the cap, which one pass then shows.
    length, last_slope = above if above < math.inf else below, -1.0
    for _ in range(MAX_ROOT_STEPS):
        change, slope = _value_and_slope(a, z, sign * length, low, high)
        left = sign * (residual + change) - slack * length
        slope += slack
        # The same slope after a Newton step means the same piece: only rounding is left.
        if abs(left) <= 1e-13 * abs(residual) or (
            slope == last_slope and abs(left) <= 1e-6 * abs(residual)
        ):
            break
        if left > 0.0:
            below = length
        else:
            above = length
        if above - below <= 4.0 * EPS * below:
            break
        last_slope = slope
        # A slope that only rounding-sized entries give is none: dividing by it could overflow.
        if slope > slack + EPS**2 * steepest or left < 0.0:
            guess = length + left / slope
        else:
            flat = _end_of_flat(a, z, sign * length, sign, low, high)
            guess = length + min(flat * (1.0 + 4.0 * EPS) + left / steepest, left / slack)
            if guess == math.inf:  # No non-negative point satisfies this row.
                break
        if abs(guess - length) <= 4.0 * EPS * length:
            break
        if not below < guess < above:
            guess, last_slope = 0.5 * (below + above), -1.0
        length = guess
    return sign * length


@kernel
def line_search(
    a: Floats, z: Floats, residual: float, slack: float, low: float, high: float
) -> float:
    """Take the exact step along a combination of rows."""
    return exact_step(a, z, residual, slack, low, high, math.inf)


@summing_kernel
def compare_shrunken(z: Floats, w: Floats, low: float, high: float) -> tuple[float, int, float]:
    """Return ‖S(z) - w‖², the number of non-zeros in w, and its largest size, in one pass."""
    square, count, largest = 0.0, 0, np.int64(0)
    for j in range(len(w)):
        square += (shrink(z[j], low, high) - w[j]) ** 2
        count += w[j] != 0.0
        largest = max(largest, np.float64(abs(w[j])).view(np.int64))  # As in `_end_of_flat`.
    return square, count, np.int64(largest).view(np.float64)
