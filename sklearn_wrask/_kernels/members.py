"""Bookkeeping for a working set of columns, which NumPy would need many passes for."""

from .._types import Floats, Indices, Mask
from .compile import kernel
from .vectors import add_multiple


@kernel
def list_exceeding(
    values: Floats,
    thresholds: Floats,
    share: float,
    offset: float,
    slope: float,
    norms: Floats,
    excluded: Mask,
    out: Indices,
    margins: Floats,
) -> int:
    """List those more than `offset + slope·norm` beyond their thresholds, and by how many norms."""
    count = 0
    for j in range(len(values)):
        beyond = max(values[j] - share * thresholds[1, j], share * thresholds[0, j] - values[j])
        excess = beyond - offset - slope * norms[j]
        if excess > 0.0 and norms[j] > 0.0 and not excluded[j]:
            out[count], margins[count] = j, excess / norms[j]
            count += 1
    return count


@kernel
def keep_rows(array: Floats, kept: Indices) -> None:
    """Move the rows at these rising positions to the top, in place."""
    for i in range(len(kept)):
        if kept[i] > i:
            source, destination = array[kept[i]], array[i]
            for j in range(len(source)):
                destination[j] = source[j]


@kernel
def mirror(array: Floats) -> None:
    """Copy the upper triangle to the lower one, in place."""
    for first in range(0, len(array), 32):
        for i in range(first, len(array)):
            for j in range(first, min(first + 32, i)):
                array[i, j] = array[j, i]


@kernel
def keep_square(array: Floats, size: int, kept: Indices) -> int:
    """The same for the rows and columns of the leading square of this size. Return its new size."""
    count = 0
    while count < len(kept) and kept[count] < size:
        count += 1
    for i in range(count):
        source, destination = array[kept[i]], array[i]
        for j in range(count):
            destination[j] = source[kept[j]]
    return count


@kernel
def subtract_rows(array: Floats, factors: Floats, out: Floats) -> int:
    """Subtract factors·array from `out`, and count the entries that this reads."""
    count = 0
    for i in range(len(factors)):
        if factors[i] != 0.0:
            add_multiple(out, -factors[i], array[i])
            count += len(out)
    return count
