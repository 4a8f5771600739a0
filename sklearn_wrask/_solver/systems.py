"""The linear systems of the block steps: by Cholesky when small, conjugate gradients when large."""

from collections.abc import Callable
from typing import Self

import numpy as np
from scipy.linalg.blas import dtrsm

from .._kernels import cholesky
from .._penalty import Bounds, Curvature
from .._rows.columns import Columns, Product
from .._rows.meter import charge
from .._types import Floats, Indices

# Keeps the pivot of an all-zero column positive.
_SMALLEST_RIDGE = 1e-290
# A factor of size k takes as long as reading k³ over this many entries.
FLOPS_PER_READ = 30
MAX_CG_STEPS = 1000
#: The rounds of iterative refinement that a solve may take.
MAX_REFINEMENTS = 4
#: The share of the residual that an inexact Newton direction may leave.
FORCING = 0.02
#: The lengths that a Newton step is tried at.
HALVINGS = 0.5 ** np.arange(20)


class Factor:
    """RᵀR = G + ridge·I for a Gram matrix G, in the leading `size` rows and columns of R."""

    def __init__(self, R: Floats, size: int) -> None:
        self.R, self.size = R, size

    @classmethod
    def of(cls, gram: Floats, ridge: float, order: Indices, room: int = 0) -> Self:
        """Factorise the rows and columns in `order`, with room to grow to `room` of them."""
        side = max(len(order), room)
        charge(len(order) ** 3 / FLOPS_PER_READ)
        R = np.empty((side, side))
        cholesky.factorise(R, gram, order, max(ridge, _SMALLEST_RIDGE))
        return cls(R, len(order))

    @classmethod
    def curved(
        cls, gram: Floats, ridge: float, order: Indices, curvature: Curvature | None
    ) -> Self:
        """With ridge·curvature added, if there is any."""
        if curvature is None:
            return cls.of(gram, ridge, order)
        total = gram[order].take(order, axis=1)
        curvature.add_to(total, ridge)
        return cls.of(total, ridge, np.arange(len(order)))

    def solve(self, right_side: Floats) -> Floats:
        solution = right_side.copy()
        cholesky.solve(self.R, solution)
        return solution

    def half_solve_rows(self, rows: Floats) -> Floats:
        """Return rows·R⁻¹."""
        return self._triangular(rows, False)

    def solve_rows(self, rows: Floats) -> Floats:
        """As `solve`, for a right side in each row."""
        return self._triangular(self._triangular(rows, False), True)

    def _triangular(self, rows: Floats, is_transposed: bool) -> Floats:
        if not self.size:
            return rows
        charge(len(rows) * self.size**2 / FLOPS_PER_READ)
        lower = self.R[: self.size, : self.size].T
        return dtrsm(1.0, lower, rows.T, lower=True, trans_a=is_transposed).T

    def inverse(self) -> Floats:
        half = self.half_solve_rows(np.eye(self.size))
        return half @ half.T


def dividing_by(diagonal: Floats) -> Product:
    inverse = np.divide(
        1.0, diagonal, out=np.zeros(len(diagonal)), where=diagonal > _SMALLEST_RIDGE
    )
    return lambda v: inverse * v


def conjugate_gradients(
    product: Product,
    precondition: Product,
    right_side: Floats,
    rtol: float,
    max_steps: int = MAX_CG_STEPS,
) -> Floats:
    """Solve a positive definite system.

    SciPy's version spends longer between products than a product with a few sparse columns takes.
    """
    solution, residual = np.zeros(len(right_side)), right_side.copy()
    with np.errstate(all="ignore"):  # A singular system breaks down; callers check the result.
        direction = precondition(residual)
        error = residual @ direction
        goal = rtol * rtol * error
        for _ in range(max_steps):
            if not error > goal:
                break
            image = product(direction)
            length = error / (direction @ image)
            solution += length * direction
            residual -= length * image
            preconditioned = precondition(residual)
            error, last_error = residual @ preconditioned, error
            direction = preconditioned + error / last_error * direction
    return solution if np.isfinite(solution).all() else np.zeros(len(solution))


class NormalEquations:
    """(BᵀB + ridge·(I + curvature))x = b for columns B, factorised if there are at most `limit`."""

    def __init__(
        self,
        columns: Columns,
        norms: Floats,
        limit: int,
        ridge: float = 0.0,
        curvature: Curvature | None = None,
    ) -> None:
        self._columns, self._ridge, self._curvature = columns, ridge, curvature
        self.factor: Factor | None = None
        if len(columns) <= limit:
            self.factor = Factor.curved(columns.gram(), ridge, np.arange(len(columns)), curvature)
            return
        diagonal = norms[columns.indices] ** 2 + ridge
        self._precondition = (
            curvature.inverse_with(diagonal, ridge) if curvature else dividing_by(diagonal)
        )

    def solve(self, right_side: Floats, rtol: float, max_steps: int = MAX_CG_STEPS) -> Floats:
        if self.factor is not None:
            return self.factor.solve(right_side)
        return conjugate_gradients(self._product, self._precondition, right_side, rtol, max_steps)

    def _product(self, v: Floats) -> Floats:
        curved = v + self._curvature.dot(v) if self._curvature else v
        return self._columns.tdot(self._columns.dot(v)) + self._ridge * curved


def solve_within_bounds(
    columns: Columns, bounds: Bounds, solve: Callable[[Floats | float], Floats]
) -> Floats:
    """Hold each coefficient that passes a bound there, and solve again for the others.

    `solve` is given the fit of those that are held. The result is over all columns of X.
    """
    held = np.zeros(len(columns.is_member))
    fitted: Floats | float = 0.0
    for _ in range(len(columns) + 1):
        w = solve(fitted)
        is_inside = (within := bounds.project(w, columns.indices)) == w
        if is_inside.all():
            break
        within[is_inside] = 0.0
        held += columns.expand(within)
        fitted = fitted + columns.dot(within) if within.any() else fitted
        columns.keep(is_inside)
    return held + columns.expand(w)
