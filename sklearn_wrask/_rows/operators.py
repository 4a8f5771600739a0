"""X that is known only by its products with vectors."""

from functools import cached_property
from typing import Any

import numpy as np

from .._types import Floats, Indices, Matrix
from .base import Rows, Statistics, root_weights
from .meter import allowed_passes, charge

#: An operator whose matrix takes no more than this is read, once its products have cost as much.
READABLE_BYTES = 32 * 2**20
_MOST_PROBES = 32
# Columns count as equally long if their squares surely vary by less than this, relative and in
# the logarithm. Estimates would then be noisier than the truth is uneven.
_EVEN = 0.5


def is_operator(X: Any) -> bool:
    return hasattr(X, "matvec") and hasattr(X, "shape")


class Operator:
    """The user's operator, with every product counted and checked."""

    def __init__(self, given: Any, name: str) -> None:
        self.given, self.name, self.n_products = given, name, 0
        self.shape, self.dtype = tuple(map(int, given.shape)), np.dtype(given.dtype)
        #: Until it is seen not to, it may work in place or reuse its output.
        self.needs_copies = True
        self.vector_type = np.complex128 if self.dtype.kind == "c" else np.float64
        #: The products that validation took.
        self.n_checks = 0
        self._matrix: Matrix | None = None

    @property
    def is_readable(self) -> bool:
        n_bytes = self.shape[0] * self.shape[1] * np.dtype(self.vector_type).itemsize
        return n_bytes <= READABLE_BYTES

    def matrix(self) -> Matrix:
        """Read the entries, by a product for each row or for each column, whichever are fewer."""
        if self._matrix is None:
            (n_rows, n_columns), matrix = self.shape, np.empty(self.shape, self.vector_type)
            for k in range(min(self.shape)):
                unit = np.eye(1, min(self.shape), k)[0]
                if n_rows < n_columns:
                    matrix[k] = self.rmatvec(unit).conj()
                else:
                    matrix[:, k] = self.matvec(unit)
            self._matrix = matrix
        return self._matrix

    def matvec(self, w: Matrix) -> Matrix:
        return self._product("matvec", w, self.shape[0])

    def rmatvec(self, u: Matrix) -> Matrix:
        return self._product("rmatvec", u, self.shape[1])

    def _product(self, method: str, vector: Matrix, length: int) -> Matrix:
        charge(self.shape[0] * self.shape[1])
        self.n_products += 1
        result = np.asarray(getattr(self.given, method)(self._own(vector)))
        source = f"{self.name}.{method}"
        if result.shape not in ((length,), (length, 1)):
            raise ValueError(
                f"{source} returned shape {result.shape}, but {self.name} has shape {self.shape}, "
                f"so it must return shape ({length},)."
            )
        if result.dtype.kind == "c" and self.dtype.kind != "c":
            if result.imag.any():
                raise ValueError(
                    f"{source} returned complex values, but the dtype of {self.name} is "
                    f"{self.dtype}. Give the operator a complex dtype."
                )
            result = result.real
        result = self._own(result).ravel()
        is_finite = np.isfinite(np.vdot(result, result)) or np.isfinite(result).all()
        if not is_finite and np.isfinite(vector).all():
            raise ValueError(f"{source} returned NaN or infinity.")
        return result

    def _own(self, vector: Matrix) -> Matrix:
        return vector.astype(self.vector_type, order="C", copy=self.needs_copies)

    def __getitem__(self, rows: Indices) -> Any:
        """These rows as an operator, for a scorer."""
        from scipy.sparse.linalg import LinearOperator

        def adjoint(u: Floats) -> Floats:
            return self.rmatvec(np.bincount(rows, u.ravel(), self.shape[0]))

        shape = len(rows), self.shape[1]
        return LinearOperator(shape, lambda w: self.matvec(w)[rows], adjoint, dtype=self.dtype)


class OperatorRows(Rows):
    """Its vectors are complex if the operator is."""

    # Each column costs two products, so this is for small supports on which iterations stall.
    gram_limit = 400

    def __init__(self, operator: Operator, weights: Floats | None, centre: bool) -> None:
        root_weight, mean = root_weights(weights, operator.shape[0]), np.zeros(operator.shape[1])
        if centre:
            mean = operator.rmatvec(root_weight**2 / (root_weight @ root_weight)).conj()
        super().__init__(mean, root_weight, centre)
        self.operator = operator
        if operator.dtype.char in "efF":
            self.product_rounding = 8 * float(np.finfo(np.float32).eps)

    def reweighted(self, weights: Floats | None, centre: bool) -> Rows:
        return OperatorRows(self.operator, weights, centre)

    def unweighted_dot(self, w: Floats) -> Floats:
        product = self.operator.matvec(w)
        return product - self.mean @ w if self.has_mean else product

    def tdot(self, u: Floats) -> Floats:
        factors = self.weigh(u)
        product = self.operator.rmatvec(factors)
        return product - factors.sum() * self.mean.conj() if self.has_mean else product

    def scan(self, target: Floats) -> Statistics:
        return Statistics(*self.squares, self.tdot(target))

    @cached_property
    def squares(self) -> tuple[Floats, Floats]:
        """Columns are measured by random products. Rows are taken to differ only in weight."""
        rng, halves = np.random.default_rng(0), np.zeros((2, self.shape[1]))
        # They may take a quarter of a budget.
        most = 2 * max(int(min(allowed_passes(), 2 * _MOST_PROBES)) // 4, 1)
        for count in range(1, most + 1):
            signs = np.copysign(1.0, rng.random(self.shape[0]) - 0.5)
            product = self.tdot(signs)
            halves[count % 2] += (product * product.conj()).real
            if count in (2, 8, most) and _are_even(halves):
                halves[:] = halves.mean()
                break
        by_column = halves.sum(axis=0) / count
        # What centring leaves of a constant column is rounding error.
        rounding = self.product_rounding * np.abs(self.mean)
        by_column[by_column <= self.total_weight * rounding**2] = 0.0
        return self.root_weight**2 * (by_column.sum() / self.total_weight), by_column


def _are_even(halves: Floats) -> bool:
    """Two independent estimates vary together only as far as the true squares differ."""
    relative = halves / (halves.mean() or 1.0)
    for values in (relative, np.log(relative + 1e-12)):
        together = (values[0] - values[0].mean()) * (values[1] - values[1].mean())
        if together.mean() + 3 * together.std() / np.sqrt(len(together)) > _EVEN:
            return False
    return halves.shape[1] > _MOST_PROBES
