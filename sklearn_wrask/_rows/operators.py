"""The user's operator, which is known only by its products with vectors."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._types import Floats, Indices, Mask, Matrix
from .meter import charge

#: An operator whose matrix takes no more than this is read, once its products have cost as much.
READABLE_BYTES = 32 * 2**20
# A smaller imaginary part, relative to the real one, is the rounding error of an FFT.
_NEARLY_REAL = 1e-5


class Traits(NamedTuple):
    """What probing shows of an operator. Its dtype is not to be trusted on any of it."""

    complex_w: bool = False
    complex_y: bool = False
    #: If not, it is linear over the real numbers only, and no complex matrix does what it does.
    has_matrix: bool = True
    #: The relative error of a product, if it is beyond that of double precision.
    rounding: float = 0.0
    #: Whether it works in place, or reuses its output.
    needs_copies: bool = True
    zero_rows: Mask | None = None
    #: Whether it was given complex vectors, and used only their real parts.
    ignores_imaginary_part: bool = False
    #: About the mean squared length of a row.
    row_square: float = 0.0

    @property
    def is_complex(self) -> bool:
        return self.complex_w or self.complex_y


def is_operator(X: Any) -> bool:
    return hasattr(X, "matvec") and hasattr(X, "shape")


def has_imaginary_part(vector: Matrix) -> bool:
    if vector.dtype.kind != "c":
        return False
    return bool(np.abs(vector.imag).max() > _NEARLY_REAL * np.abs(vector.real).max())


class Operator:
    """Every product is counted and checked."""

    def __init__(self, given: Any, name: str) -> None:
        self.given, self.name, self._n_calls = given, name, 0
        self.shape = tuple(map(int, given.shape))
        self.traits = Traits()
        #: The work of the probes, which came before any fit.
        self.probing_work = 0
        #: By how much, relative, its adjoint missed the dot test.
        self.adjoint_gap = 0.0
        self._matrix: Matrix | None = None

    @property
    def n_products(self) -> int:
        return self._n_calls

    @property
    def dtype(self) -> np.dtype[Any]:
        """It is single if the entries are, or the products."""
        is_single = self.traits.rounding or np.dtype(self.given.dtype).char in "efF"
        if self.traits.is_complex:
            return np.dtype(np.complex64 if is_single else np.complex128)
        return np.dtype(np.float32 if is_single else np.float64)

    @property
    def is_readable(self) -> bool:
        n_bytes = math.prod(self.shape) * (16 if self.traits.is_complex else 8)
        return self.traits.has_matrix and n_bytes <= READABLE_BYTES

    @property
    def n_reading_products(self) -> int:
        """With real unknowns, the adjoint gives only the real part of a complex row."""
        by_either = self.traits.complex_w == self.traits.complex_y and not self.adjoint_gap
        return min(self.shape) if by_either else self.shape[1]

    def matrix(self) -> Matrix:
        """Read the entries, by a product for each column or for each row."""
        if self._matrix is None:
            count = self.n_reading_products
            matrix = np.empty(self.shape, complex if self.traits.is_complex else float)
            for k in range(count):
                unit = np.eye(1, count, k)[0]
                if count < self.shape[1]:
                    matrix[k] = self.rmatvec(unit).conj()
                else:
                    matrix[:, k] = self.matvec(unit)
            self._matrix = matrix
        return self._matrix

    def matvec(self, w: Matrix) -> Matrix:
        return self._product("matvec", w, self.traits.complex_w, self.traits.complex_y)

    def rmatvec(self, u: Matrix) -> Matrix:
        return self._product("rmatvec", u, self.traits.complex_y, self.traits.complex_w)

    def _product(
        self, method: str, vector: Matrix, takes_complex: bool, gives_complex: bool
    ) -> Matrix:
        if vector.dtype.kind == "c" and not self.traits.is_complex:
            real, imaginary = (getattr(self, method)(part) for part in (vector.real, vector.imag))
            return real + 1j * imaginary
        copies = self.traits.needs_copies
        vector = _typed(vector, takes_complex, copies)
        if not self.traits.rounding:
            return _typed(self.call(method, vector), gives_complex, copies)
        # Dual vectors can be beyond the range of single precision. A power of two loses no digit.
        scale = math.ldexp(1.0, math.frexp(np.abs(vector).max())[1] - 1)
        return scale * _typed(self.call(method, vector / scale), gives_complex, False)

    def call(self, method: str, vector: Matrix) -> Matrix:
        """One product, in whatever type the operator returns."""
        charge(math.prod(self.shape))
        self._n_calls += 1
        result = np.asarray(getattr(self.given, method)(vector))
        length = self.shape[method == "rmatvec"]
        if result.size != length:
            raise ValueError(
                f"{self.name}.{method} returned shape {result.shape}, but {self.name} has shape "
                f"{self.shape}, so it must return shape ({length},)."
            )
        result = result.ravel()
        is_finite = np.isfinite(np.vdot(result, result)) or np.isfinite(result).all()
        if not is_finite and np.isfinite(vector).all():
            raise ValueError(f"{self.name}.{method} returned NaN or infinity.")
        return result

    def predict(self, w: Floats) -> Floats:
        """A product that must be real, with an operator that was not probed."""
        product = self.call("matvec", w.copy())
        if has_imaginary_part(product):
            raise ValueError(f"Complex data not supported: {self.name} returned complex values.")
        return _typed(product, False, True)

    def __getitem__(self, rows: Indices) -> Any:
        """These rows as an operator, for a scorer."""
        from scipy.sparse.linalg import LinearOperator

        def adjoint(u: Floats) -> Floats:
            return self.rmatvec(np.bincount(rows, u.ravel(), self.shape[0]))

        def forward(w: Floats) -> Floats:
            return self.matvec(w.ravel())[rows]

        return LinearOperator((len(rows), self.shape[1]), forward, adjoint, dtype=self.dtype)


def _typed(vector: Matrix, is_complex: bool, copy: bool) -> Matrix:
    if is_complex:
        return vector.astype(np.complex128, order="C", copy=copy)
    return vector.real.astype(np.float64, order="C", copy=copy)
