"""The ridge regressions inside group Newton, whose matrix is H + S.

H is BᵀB + ridge·I for the working set B, and the diagonal S has a further ridge for each group.
They are solved on whichever side of B is shorter. Both forms also give Q = H - H·(H + S)⁻¹·H, which
is the curvature in the groups' lengths. Arrays have a row for each target.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..._rows.meter import charge
from ..._types import Floats, Indices, Mask
from ..systems import FLOPS_PER_READ, Factor
from .active_set import Minimum, minimise_quadratic


class Solve(NamedTuple):
    """A ridge regression that some targets share."""

    targets: slice
    free: Indices
    factor: Factor


class Vectors(NamedTuple):
    """Vectors on the working set that share no column, in the layout of a CSR matrix."""

    values: Floats
    columns: Indices
    starts: Indices

    def times(self, matrix: Floats) -> Floats:
        return csr_array(self, shape=(len(self.starts) - 1, len(matrix))) @ matrix

    def scaled(self, factors: Floats | Mask) -> "Vectors":
        return self._replace(values=factors * self.values)

    def weighted_squares(self, weights: Floats) -> Floats:
        return np.add.reduceat(weights * self.values**2, self.starts[:-1])


class ByColumn:
    """On the Gram matrix."""

    def __init__(self, hessian: Floats, limits: Floats) -> None:
        self._hessian, self._limits = hessian, limits

    def product(self, step: Floats) -> Floats:
        charge(len(step) * self._hessian.size)
        return step @ self._hessian

    def solve(
        self, on: Indices, group_ridges: Floats, w: Floats, gradient: Floats
    ) -> tuple[Floats, list[Solve]]:
        """Return the step of the columns `on`, to which the other arguments belong."""
        matrix = self._hessian.take(on, axis=0).take(on, axis=1)
        matrix.flat[:: len(on) + 1] += group_ridges
        if not self._limits.size:
            factor = Factor.of(matrix, 0.0, np.arange(len(on)))
            return -factor.solve_rows(gradient), [Solve(slice(None), on, factor)]
        step, solves = np.empty(w.shape), []
        for t in range(len(w)):
            found = minimise_with_signs(matrix, w[t], gradient[t], self._limits[:, on])
            solves.append(Solve(slice(t, t + 1), on[found.active], found.factor))
            step[t] = found.change
        return step, solves

    def curvature(self, solve: Solve, group_ridges: Floats, vectors: Vectors) -> Floats:
        """Q between these vectors. The ridges are those of their columns, and zero outside the fit.

        Where a ridge in S is less than H, the equal form S - S·(H + S)⁻¹·S loses fewer digits.
        """
        is_soft = (group_ridges > 0) & (group_ridges < self._hessian.diagonal()[vectors.columns])
        hard, softness = vectors.scaled(~is_soft), is_soft * group_ridges
        sides = hard.times(self._hessian)
        total = hard.times(sides.T)
        total.flat[:: len(total) + 1] += vectors.weighted_squares(softness)
        owners = np.arange(len(total)).repeat(np.diff(vectors.starts))
        sides[owners, vectors.columns] -= softness * vectors.values
        total -= _square(solve.factor.half_solve_rows(sides.take(solve.free, axis=1)))
        return total


class ByRow:
    """By Woodbury's identity, on I + B·(ridge + S)⁻¹·Bᵀ. It takes no bounds."""

    def __init__(self, columns: Floats, ridge: float) -> None:
        self._columns, self._ridge = columns, ridge  # One column of B in each row.

    def product(self, step: Floats) -> Floats:
        charge(2 * len(step) * self._columns.size)
        return step @ self._columns @ self._columns.T + self._ridge * step

    def solve(
        self, on: Indices, group_ridges: Floats, w: Floats, gradient: Floats
    ) -> tuple[Floats, list[Solve]]:
        scale = 1 / np.sqrt(self._ridge + group_ridges)
        scaled = self._columns[on]
        scaled *= scale[:, None]
        n_rows = scaled.shape[1]
        factor = Factor.of(_square(scaled.T), 1.0, np.arange(n_rows))

        def inverse(v: Floats) -> Floats:
            return v - factor.solve_rows(v @ scaled) @ scaled.T

        right_side = -scale * gradient
        step = inverse(right_side)
        # The identity loses as many digits as the matrix is large, so refine once.
        step += inverse(right_side - step - step @ scaled @ scaled.T)
        return scale * step, [Solve(slice(None), on, factor)]

    def curvature(self, solve: Solve, group_ridges: Floats, vectors: Vectors) -> Floats:
        shares = np.where(group_ridges > 0, group_ridges / (self._ridge + group_ridges), 1.0)
        total = _square(solve.factor.half_solve_rows(vectors.scaled(shares).times(self._columns)))
        total.flat[:: len(total) + 1] += vectors.weighted_squares(self._ridge * shares)
        return total


def minimise_with_signs(
    hessian: Floats, start: Floats, gradient: Floats, limits: Floats
) -> Minimum:
    """Each limit is zero or infinite, and a threshold is the other of the two."""
    thresholds = np.zeros((2, len(start))) + np.where(limits == 0, [[-np.inf], [np.inf]], 0.0)
    start, gradient = start.clip(*limits), np.ascontiguousarray(gradient)
    norms = np.sqrt(np.abs(hessian.diagonal()))
    return minimise_quadratic(hessian, norms, 0.0, thresholds, start, gradient, len(start))


def _square(rows: Floats) -> Floats:
    charge(3 * len(rows) * rows.size / FLOPS_PER_READ)
    return rows @ rows.T
