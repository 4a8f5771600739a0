"""Whole passes over dense X, centred and weighted on the fly, summed in float64.

Most take several rows at a time, which keeps more reads in flight and spares the accumulators. All
read only the first `len(mean)` entries of a row, so X may be a view whose rows run on over others
that are to be skipped.
"""

from typing import TypeVar

import numpy as np

from .._types import Floats, Indices, Integer, Matrix
from .compile import helper, kernel, summing_kernel

Item = TypeVar("Item")
Four = tuple[Item, Item, Item, Item]


@helper
def _row_or_last(X: Matrix, i: int) -> int:
    return min(i, len(X) - 1)


@helper
def _entry_or_zero(vector: Floats, i: int) -> float:
    return vector[i] if i < len(vector) else 0.0


@helper
def _four_rows(X: Matrix, at: Four[int]) -> Four[Matrix]:
    last = len(X) - 1
    return X[min(at[0], last)], X[min(at[1], last)], X[min(at[2], last)], X[min(at[3], last)]


@helper
def _four_entries(vector: Floats, at: Four[int]) -> Four[float]:
    """With zeros beyond the end, which cancel the rows that `_four_rows` repeats."""
    return (
        _entry_or_zero(vector, at[0]),
        _entry_or_zero(vector, at[1]),
        _entry_or_zero(vector, at[2]),
        _entry_or_zero(vector, at[3]),
    )


@helper
def _four_nonzeros(vector: Floats, start: Integer) -> Four[int]:
    i0 = _next_nonzero(vector, int(start))
    i1 = _next_nonzero(vector, i0 + 1)
    i2 = _next_nonzero(vector, i1 + 1)
    return i0, i1, i2, _next_nonzero(vector, i2 + 1)


@helper
def _next_nonzero(vector: Floats, i: int) -> int:
    while i < len(vector) and vector[i] == 0.0:
        i += 1
    return i


@helper
def _column(
    rows: Four[Matrix], factors: Four[float], j: int | np.uint64, centre: float
) -> Four[float]:
    return (
        factors[0] * (rows[0][j] - centre),
        factors[1] * (rows[1][j] - centre),
        factors[2] * (rows[2][j] - centre),
        factors[3] * (rows[3][j] - centre),
    )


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
    # Each of the four reads runs on through its own part of X: short rows alone are too short for
    # the processor to start fetching ahead. With more, the sums outgrow the 16 registers of AVX2.
    part = (len(X) + 3) // 4
    for i in range(part):
        at = (i, i + part, i + 2 * part, i + 3 * part)
        x, q = _four_rows(X, at), _four_entries(root_weight, at)
        y0, y1, y2, y3 = _four_entries(target, at)
        s0 = s1 = s2 = s3 = 0.0
        for j in range(len(mean)):
            a0, a1, a2, a3 = _column(x, q, j, mean[j])
            s0, s1, s2, s3 = s0 + a0 * a0, s1 + a1 * a1, s2 + a2 * a2, s3 + a3 * a3
            column_squares[j] += a0 * a0 + a1 * a1 + a2 * a2 + a3 * a3
            correlation[j] += y0 * a0 + y1 * a1 + y2 * a2 + y3 * a3
        sums = (s0, s1, s2, s3)
        for k in range((len(X) - i + part - 1) // part):
            row_squares[i + k * part] = sums[k]


@summing_kernel
def dense_combine(X: Matrix, mean: Floats, factors: Floats, out: Floats) -> None:
    """out += Σᵢ factors[i]·(xᵢ - mean), reading only the rows whose factor is not zero."""
    upper = _four_nonzeros(factors, np.int64(0))
    while upper[0] < len(X):
        lower = _four_nonzeros(factors, upper[3] + 1)
        x, f = _four_rows(X, upper), _four_entries(factors, upper)
        v, g = _four_rows(X, lower), _four_entries(factors, lower)
        for j in range(len(mean)):
            a0, a1, a2, a3 = _column(x, f, j, mean[j])
            a4, a5, a6, a7 = _column(v, g, j, mean[j])
            out[j] += ((a0 + a1) + (a2 + a3)) + ((a4 + a5) + (a6 + a7))
        upper = _four_nonzeros(factors, lower[3] + 1)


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
    for i in range(0, len(X), 4):
        i0, i1 = np.uint64(i), np.uint64(_row_or_last(X, i + 1))
        i2, i3 = np.uint64(_row_or_last(X, i + 2)), np.uint64(_row_or_last(X, i + 3))
        x = X[i0], X[i1], X[i2], X[i3]
        q = root_weight[i0], root_weight[i1], root_weight[i2], root_weight[i3]
        for k in range(len(columns)):
            j, copy = np.uint64(columns[k]), out[k]
            copy[i0], copy[i1], copy[i2], copy[i3] = _column(x, q, j, mean[j])


@kernel
def dense_augment(
    X: Matrix, mean: Floats, root_weight: Floats, y: Floats, rows: Indices, out: Floats
) -> None:
    """Copy these rows of [X - mean, y, 1], with their weights."""
    for k in range(len(rows)):
        x, weight, row = X[rows[k]], root_weight[rows[k]], out[k]
        for j in range(len(mean)):
            row[j] = weight * (x[j] - mean[j])
        row[len(mean)], row[len(mean) + 1] = weight * y[rows[k]], weight
