"""Shrinkage by groups, w_g = z_g·max(1 - r_g/‖z_g‖, 0), and the exact step under it."""

import math
from typing import NamedTuple

from .._types import EPS, Floats, Indices, Integer
from .bounds import has_allowed_sign, with_allowed_sign, within
from .compile import helper, kernel
from .step import MAX_ROOT_STEPS

# Until the root is bracketed, a step grows by at most this factor: the slope may be zero.
_GROWTH = 16.0


class Groups(NamedTuple):
    starts: Indices  # Where each group begins in `members`.
    members: Indices
    labels: Indices  # The group of each column.
    radii: Floats
    limits: Floats  # See `bounds.py`. Only a group of one column has any but 0 and ±inf.


@helper
def _kept_share(length: float, radius: float) -> float:
    return (length - radius) / length if length > radius else 0.0


@helper
def share_of(groups: Groups, g: Integer, z: Floats) -> float:
    """The share of z that one group keeps."""
    square = 0.0
    for k in range(groups.starts[g], groups.starts[g + 1]):
        j = groups.members[k]
        square += with_allowed_sign(groups.limits, j, z[j]) ** 2
    return _kept_share(math.sqrt(square), groups.radii[g])


@helper
def _value_and_slope(
    groups: Groups, touched: Indices, a: Floats, z: Floats, t: float
) -> tuple[float, float]:
    """Return ⟨a, S(z - t·a)⟩ over these groups, and the magnitude of its slope in t."""
    value = slope = 0.0
    for g in touched:
        square = along = speed = 0.0
        for k in range(groups.starts[g], groups.starts[g + 1]):
            j = groups.members[k]
            moved = z[j] - t * a[j]
            if has_allowed_sign(groups.limits, j, moved):
                square += moved * moved
                along += moved * a[j]
                speed += a[j] * a[j]
        if square > groups.radii[g] ** 2:
            share = _kept_share(math.sqrt(square), groups.radii[g])
            j = groups.members[groups.starts[g]]
            free = share * (z[j] - t * a[j])
            held = within(groups.limits, j, free)
            if held != free and held != 0.0:
                value += held * a[j]
            else:
                value += share * along
                slope += share * speed + (1.0 - share) * along * along / square
    return value, slope


@helper
def exact_step(
    groups: Groups,
    touched: Indices,
    a: Floats,
    z: Floats,
    residual: float,
    slack: float,
    steepest: float,
) -> float:
    """As `step.exact_step`, for a function that is smooth between its kinks.

    `a` is zero off the groups touched, and `steepest` is ‖a‖² + slack.
    """
    sign, inexact = math.copysign(1.0, residual), abs(residual) / steepest
    at_zero, _ = _value_and_slope(groups, touched, a, z, 0.0)
    below, above, length = inexact, math.inf, inexact
    for _ in range(MAX_ROOT_STEPS):
        value, slope = _value_and_slope(groups, touched, a, z, sign * length)
        left = sign * (residual + (value - at_zero)) - slack * length
        if abs(left) <= 1e-12 * abs(residual) + 4.0 * EPS * abs(at_zero):
            return sign * length
        if left > 0.0:
            below = length
        else:
            above = length
        if above - below <= 1e-12 * below:
            break
        length = min(length + left / (slope + slack), _GROWTH * length)
        if not below < length < above:
            length = 0.5 * (below + above)
    # With no root, no allowed point satisfies the row.
    return sign * (below if above < math.inf else inexact)


@kernel
def line_search(
    groups: Groups, touched: Indices, a: Floats, z: Floats, residual: float, slack: float
) -> float:
    """Take the exact step along a combination of rows."""
    steepest = slack
    for j in range(len(a)):
        steepest += a[j] * a[j]
    return exact_step(groups, touched, a, z, residual, slack, steepest)
