"""Whole passes over CSR X, summed in float64."""

from .._types import Floats, Indices, Mask, Matrix
from .compile import kernel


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


@kernel
def sparse_find(columns: Indices, wanted: Mask, found: Mask) -> None:
    """found = wanted[columns], for which NumPy would copy the indices to a wider type."""
    for k in range(len(columns)):
        found[k] = wanted[columns[k]]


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
