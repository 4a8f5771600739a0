"""Loops over whole vectors."""

from .._types import Floats
from .compile import kernel, summing_helper


@summing_helper
def inner(x: Floats, y: Floats) -> float:
    total = 0.0
    for j in range(len(x)):
        total += x[j] * y[j]
    return total


@summing_helper
def add_multiple(out: Floats, factor: float, x: Floats) -> None:
    for j in range(len(out)):
        out[j] += factor * x[j]


@kernel
def extrapolate(now: Floats, before: Floats, momentum: float, divisor: float, out: Floats) -> None:
    """NumPy would take four passes."""
    for j in range(len(out)):
        out[j] = (now[j] + momentum * (now[j] - before[j])) / divisor
