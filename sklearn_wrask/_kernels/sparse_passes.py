"""Whole passes over CSR X, summed in float64."""

import numpy as np

from .._types import Floats, Indices, Integer, Mask, Matrix
from .compile import helper, kernel

#: `sparse_find` skips this many entries at a time, and needs that much spare room.
FIND_STRETCH = 8
_ROWS_AT_ONCE = 64


@kernel
def is_canonical(columns: Indices, row_starts: Indices, n_columns: int) -> bool:
    """Whether each row's columns rise, and stay below `n_columns`."""
    one, n_rows = np.uint64(1), len(row_starts) - 1
    for first in range(0, n_rows, _ROWS_AT_ONCE):
        # Count the falls in many rows with one long loop, and excuse those between two rows.
        last = min(first + _ROWS_AT_ONCE, n_rows)
        start, stop = np.uint64(row_starts[first]), np.uint64(row_starts[last])
        n_falls, in_range = 0, True
        for k in range(start + one, stop):
            n_falls += columns[k] <= columns[np.uint64(k) - one]
        for i in range(first, last):
            end = np.uint64(row_starts[i + 1])
            if row_starts[i] < end:
                in_range &= columns[end - one] < np.uint64(n_columns)
                n_falls -= int(end < stop and columns[end] <= columns[end - one])
        if n_falls or not in_range:
            return False
    return True


@kernel
def sparse_scan(
    values: Matrix,
    columns: Indices,
    row_starts: Indices,
    root_weight: Floats,
    target: Floats,
    row_squares: Floats,
    by_column: Matrix,
) -> None:
    """As `dense_scan`, without centring. A column's two sums are one complex number."""
    for i in range(len(target)):
        total, q, y = 0.0, root_weight[i], target[i]
        for k in range(row_starts[i], row_starts[i + 1]):
            a, j = q * values[k], columns[k]
            total += a * a
            by_column[j] = by_column[j] + complex(a * a, a * y)
        row_squares[i] = total


@kernel
def sparse_combine(
    values: Matrix, columns: Indices, row_starts: Indices, factors: Floats, out: Floats
) -> None:
    """out += Σᵢ factors[i]·xᵢ."""
    for i in range(len(factors)):
        factor = factors[i]
        if factor != 0.0:
            for k in range(row_starts[i], row_starts[i + 1]):
                out[columns[k]] += factor * values[k]


@kernel
def sparse_dot(
    values: Matrix, columns: Indices, row_starts: Indices, w: Floats, out: Floats
) -> None:
    """out = X·w."""
    for i in range(len(out)):
        total = 0.0
        for k in range(row_starts[i], row_starts[i + 1]):
            total += values[k] * w[columns[k]]
        out[i] = total


@helper
def _any_wanted(columns: Indices, start: int, wanted: Mask) -> bool:
    found = False
    for k in range(FIND_STRETCH):
        found |= wanted[columns[np.uint64(start + k)]]
    return found


@kernel
def sparse_find(columns: Indices, wanted: Mask, positions: Indices) -> Integer:
    """Locate the entries in the wanted columns. Return their number, or -1 if room runs short."""
    count = np.uint64(0)
    for start in range(0, len(columns), FIND_STRETCH):
        if start + FIND_STRETCH <= len(columns) and not _any_wanted(columns, start, wanted):
            continue
        if np.int64(count) + FIND_STRETCH > len(positions):
            return -1
        for k in range(np.uint64(start), np.uint64(min(start + FIND_STRETCH, len(columns)))):
            # Every entry is written and few are kept, which leaves no branch to mispredict.
            positions[count] = k
            count += np.uint64(wanted[columns[k]])
    return np.int64(count)


@kernel
def sparse_transpose(
    values: Matrix,
    row_starts: Indices,
    root_weight: Floats,
    positions: Indices,
    slots: Indices,
    cursors: Indices,
    out_values: Floats,
    out_rows: Indices,
) -> None:
    """Write each located entry, weighted, at the cursor of its slot, and advance that cursor."""
    i = 0
    for a in range(len(positions)):
        k, slot = positions[a], slots[a]
        while row_starts[i + 1] <= k:
            i += 1
        out_values[cursors[slot]], out_rows[cursors[slot]] = root_weight[i] * values[k], i
        cursors[slot] += 1
