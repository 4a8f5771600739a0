"""Whole passes over dense X, centred and weighted on the fly, summed in float64.

Most take four rows at a time, which keeps more reads in flight and spares the accumulators.
"""

from typing import TypeVar

import numpy as np

from .._types import Floats, Indices, Matrix
from .compile import helper, kernel, summing_kernel

Item = TypeVar("Item")
Four = tuple[Item, Item, Item, Item]


@helper
def _four_rows(X: Matrix, i: int) -> Four[Matrix]:
    last = len(X) - 1
    return X[i], X[min(i + 1, last)], X[min(i + 2, last)], X[min(i + 3, last)]


@helper
def _four_entries(vector: Floats, i: int) -> Four[float]:
    """With zeros beyond the end, which cancel the rows that `_four_rows` repeats."""
    v0, v1, v2, v3 = _four_rows(vector, i)
    return v0, v1 * (i + 1 < len(vector)), v2 * (i + 2 < len(vector)), v3 * (i + 3 < len(vector))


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
    for i in range(0, len(X), 4):
        x, q = _four_rows(X, i), _four_entries(root_weight, i)
        y0, y1, y2, y3 = _four_entries(target, i)
        s0 = s1 = s2 = s3 = 0.0
        for j in range(len(mean)):
            a0, a1, a2, a3 = _column(x, q, j, mean[j])
            s0, s1, s2, s3 = s0 + a0 * a0, s1 + a1 * a1, s2 + a2 * a2, s3 + a3 * a3
            column_squares[j] += a0 * a0 + a1 * a1 + a2 * a2 + a3 * a3
            correlation[j] += y0 * a0 + y1 * a1 + y2 * a2 + y3 * a3
        for k in range(min(len(X) - i, 4)):
            row_squares[i + k] = (s0, s1, s2, s3)[k]


@summing_kernel
def dense_combine(X: Matrix, mean: Floats, factors: Floats, out: Floats) -> None:
    """out += Σᵢ factors[i]·(xᵢ - mean)."""
    for i in range(0, len(X), 4):
        x, f = _four_rows(X, i), _four_entries(factors, i)
        for j in range(len(mean)):
            a0, a1, a2, a3 = _column(x, f, j, mean[j])
            out[j] += (a0 + a1) + (a2 + a3)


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
        x, q = _four_rows(X, i), _four_entries(root_weight, i)
        i1, i2, i3 = min(i + 1, len(X) - 1), min(i + 2, len(X) - 1), min(i + 3, len(X) - 1)
        for k in range(len(columns)):
            j, copy = np.uint64(columns[k]), out[k]
            # From the last on, so that a true row overwrites its repeats.
            copy[i3], copy[i2], copy[i1], copy[i] = _column(x, q, j, mean[j])[::-1]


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
