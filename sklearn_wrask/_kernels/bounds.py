"""Bounds on one coefficient. `limits` has a row of lower and of upper ones, or no columns."""

from .._types import Floats, Integer
from .compile import helper


@helper
def has_allowed_sign(limits: Floats, j: Integer, value: float) -> bool:
    """Zero counts as forbidden if either sign is."""
    if not limits.shape[1]:
        return True
    return (value < 0.0 or limits[1, j] > 0.0) and (value > 0.0 or limits[0, j] < 0.0)


@helper
def with_allowed_sign(limits: Floats, j: Integer, value: float) -> float:
    return value if has_allowed_sign(limits, j, value) else 0.0


@helper
def within(limits: Floats, j: Integer, value: float) -> float:
    return min(max(value, limits[0, j]), limits[1, j]) if limits.shape[1] else value
