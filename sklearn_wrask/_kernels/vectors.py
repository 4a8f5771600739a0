"""Loops over whole vectors."""

from .._types import Floats
from .compile import summing_helper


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
