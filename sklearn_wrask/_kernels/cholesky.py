"""A Cholesky factor that follows an active set: RᵀR = gram[active, active] + ridge·I.

LAPACK can neither add nor remove a column, and refuses a singular matrix. Here a pivot is kept
above rounding level instead, and callers refine their solutions against X itself.
R is upper triangular, in the leading block of a larger array.
"""

import math

from .._types import Floats, Indices
from .compile import helper, kernel, summing_helper
from .vectors import add_multiple, inner

# Added to the diagonal, relative to it.
JITTER = 2e-14


@helper
def _pivot(remainder: float, diagonal: float, ridge: float) -> float:
    floor = ridge + JITTER * diagonal
    return math.sqrt(max(abs(remainder + floor), floor))


@summing_helper
def _subtract_four(row: Floats, R: Floats, p: int, i: int) -> None:
    """The shares of rows p to p + 3 in row i, which is written a quarter as often this way."""
    a, b, c, d = R[p, i:], R[p + 1, i:], R[p + 2, i:], R[p + 3, i:]
    shares = a[0], b[0], c[0], d[0]
    for j in range(len(row)):
        row[j] -= shares[0] * a[j] + shares[1] * b[j] + shares[2] * c[j] + shares[3] * d[j]


@kernel
def factorise(R: Floats, gram: Floats, active: Indices, ridge: float) -> None:
    size = len(active)
    for i in range(size):
        source, row = gram[active[i]], R[i, i:size]
        for j in range(len(row)):
            row[j] = source[active[i + j]]
        for p in range(0, i - 3, 4):
            _subtract_four(row, R, p, i)
        for p in range(i - i % 4, i):
            add_multiple(row, -R[p, i], R[p, i:size])
        pivot = _pivot(row[0], source[active[i]], ridge)
        for j in range(len(row)):
            row[j] *= 1.0 / pivot
        row[0] = pivot


@helper
def forward_substitute(R: Floats, x: Floats) -> None:
    """Overwrite x with R⁻ᵀx."""
    for i in range(len(x)):
        x[i] /= R[i, i]
        if x[i] != 0.0:
            add_multiple(x[i + 1 :], -x[i], R[i, i + 1 : len(x)])


@helper
def back_substitute(R: Floats, x: Floats) -> None:
    """Overwrite x with R⁻¹x."""
    for i in range(len(x) - 1, -1, -1):
        x[i] = (x[i] - inner(R[i, i + 1 : len(x)], x[i + 1 :])) / R[i, i]


@kernel
def solve(R: Floats, x: Floats) -> None:
    """Overwrite x with (RᵀR)⁻¹x."""
    forward_substitute(R, x)
    back_substitute(R, x)


@helper
def append_last(R: Floats, gram: Floats, active: Indices, ridge: float, scratch: Floats) -> None:
    """Extend the factor by the last member of `active`."""
    size = len(active) - 1
    new, column = active[size], scratch[:size]
    for i in range(size):
        column[i] = gram[new, active[i]]
    forward_substitute(R, column)
    for i in range(size):
        R[i, size] = column[i]
    R[size, size] = _pivot(gram[new, new] - inner(column, column), gram[new, new], ridge)


@helper
def remove(R: Floats, size: int, position: int) -> None:
    """Delete one column, and restore the triangle by Givens rotations."""
    for i in range(size):
        row = R[i, max(position, i - 1) : size]
        for j in range(len(row) - 1):
            row[j] = row[j + 1]
    for i in range(position, size - 1):
        upper, lower = R[i, i : size - 1], R[i + 1, i : size - 1]
        length = math.sqrt(upper[0] * upper[0] + lower[0] * lower[0])
        cosine, sine = upper[0] / length, lower[0] / length
        for j in range(len(upper)):
            upper[j], lower[j] = (
                cosine * upper[j] + sine * lower[j],
                cosine * lower[j] - sine * upper[j],
            )
