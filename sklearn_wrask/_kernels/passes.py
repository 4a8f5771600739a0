"""Whole passes over X, centred and weighted on the fly, summed in float64.

Dense passes take four rows at a time, which quarters the traffic to their accumulators.
"""

import numpy as np

from .._types import Floats, Indices, Mask, Matrix
from .compile import helper, kernel, summing_kernel


@helper
def _row_or_last(X: Matrix, i: int) -> int:
    return min(i, len(X) - 1)


@helper
def _entry_or_zero(vector: Floats, i: int) -> float:
    return vector[i] if i < len(vector) else 0.0


@summing_kernel
def dense_scan(
    X: Matrix,
    mean: Floats,
    root_weight: Floats,
    target: Floats,
    row_squares: Floats,
    column_squares: Floats,
    correlation: Floats,
) -> None:
    """Squared norms of the rows and of the columns, and Xᵀ·target."""
    for i in range(0, len(X), 4):
        x0, x1 = X[i], X[_row_or_last(X, i + 1)]
        x2, x3 = X[_row_or_last(X, i + 2)], X[_row_or_last(X, i + 3)]
        q0, q1 = root_weight[i], _entry_or_zero(root_weight, i + 1)
        q2, q3 = _entry_or_zero(root_weight, i + 2), _entry_or_zero(root_weight, i + 3)
        y0, y1 = target[i], _entry_or_zero(target, i + 1)
        y2, y3 = _entry_or_zero(target, i + 2), _entry_or_zero(target, i + 3)
        s0 = s1 = s2 = s3 = 0.0
        for j in range(len(mean)):
            a0, a1 = q0 * (x0[j] - mean[j]), q1 * (x1[j] - mean[j])
            a2, a3 = q2 * (x2[j] - mean[j]), q3 * (x3[j] - mean[j])
            s0, s1, s2, s3 = s0 + a0 * a0, s1 + a1 * a1, s2 + a2 * a2, s3 + a3 * a3
            column_squares[j] += a0 * a0 + a1 * a1 + a2 * a2 + a3 * a3
            correlation[j] += y0 * a0 + y1 * a1 + y2 * a2 + y3 * a3
        # Last row first, so that a real row overwrites the padding.
        row_squares[_row_or_last(X, i + 3)] = s3
        row_squares[_row_or_last(X, i + 2)] = s2
        row_squares[_row_or_last(X, i + 1)] = s1
        row_squares[i] = s0


@kernel
def dense_combine(X: Matrix, mean: Floats, factors: Floats, out: Floats) -> None:
    """out += Σᵢ factors[i]·(xᵢ - mean)."""
    for i in range(0, len(X), 4):
        f0, f1 = factors[i], _entry_or_zero(factors, i + 1)
        f2, f3 = _entry_or_zero(factors, i + 2), _entry_or_zero(factors, i + 3)
        if f0 == 0.0 and f1 == 0.0 and f2 == 0.0 and f3 == 0.0:
            continue
        x0, x1 = X[i], X[_row_or_last(X, i + 1)]
        x2, x3 = X[_row_or_last(X, i + 2)], X[_row_or_last(X, i + 3)]
        for j in range(len(mean)):
            centre = mean[j]
            out[j] += (f0 * (x0[j] - centre) + f1 * (x1[j] - centre)) + (
                f2 * (x2[j] - centre) + f3 * (x3[j] - centre)
            )


@summing_kernel
def dense_dot(X: Matrix, mean: Floats, w: Floats, support: Indices, out: Floats) -> None:
    """out = (X - mean)·w. Equal rows give equal bits, which BLAS does not promise."""
    for i in range(len(X)):
        x = X[i]
        total = 0.0
        if 8 * len(support) < len(w):
            for j in support:
                total += (x[j] - mean[j]) * w[j]
        else:
            for j in range(len(w)):
                total += (x[j] - mean[j]) * w[j]
        out[i] = total


@kernel
def dense_gather(
    X: Matrix, mean: Floats, root_weight: Floats, columns: Indices, out: Floats
) -> None:
    """Copy columns of X into the rows of `out`."""
    # Eight rows at a time fill a whole cache line of `out`.
    for start in range(0, len(X), 8):
        for k in range(len(columns)):
            j = np.uint64(columns[k])
            for i in range(np.uint64(start), np.uint64(min(start + 8, len(X)))):
                out[k, i] = root_weight[i] * (X[i, j] - mean[j])


@kernel
def keep_rows(array: Floats, mask: Mask) -> None:
    """Move the rows in the mask to the top, in place."""
    kept = 0
    for i in range(len(mask)):
        if mask[i] and kept < i:
            source, destination = array[i], array[kept]
            for j in range(len(source)):
                destination[j] = source[j]
        kept += mask[i]


@kernel
def sparse_scan(
    values: Matrix,
    columns: Indices,
    row_starts: Indices,
    root_weight: Floats,
    target: Floats,
    row_squares: Floats,
    by_column: Floats,
) -> None:
    """As `dense_scan`, without centring. A column's two sums share a cache line."""
    for i in range(len(target)):
        total, q, y = 0.0, root_weight[i], target[i]
        for k in range(row_starts[i], row_starts[i + 1]):
            a, j = q * values[k], columns[k]
            total += a * a
            by_column[j, 0] += a * a
            by_column[j, 1] += a * y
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
def sparse_find(
    columns: Indices, row_starts: Indices, wanted: Mask, positions: Indices, rows: Indices
) -> int:
    """Count the entries in the wanted columns, and locate them if `positions` has more slots."""
    count, last = np.uint64(0), np.uint64(len(positions) - 1)
    for i in range(len(row_starts) - 1):
        for k in range(row_starts[i], row_starts[i + 1]):
            # Every entry is written and few are kept, which leaves no branch to mispredict.
            slot = min(count, last)
            positions[slot], rows[slot] = k, i
            count += np.uint64(wanted[columns[k]])
    return int(count)
