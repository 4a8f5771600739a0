"""Arrays in the form that the kernels read."""

from typing import Any

import numpy as np

from .._types import Indices, Matrix


class NotFiniteError(ValueError):
    """The scan met NaN or infinity. Checking there saves a whole pass over X."""

    def __init__(self, name: str = "X") -> None:
        super().__init__(name)

    def __str__(self) -> str:
        return (
            f"Input {self.args[0]} contains NaN or infinity, or a value too large to square. "
            "Impute or drop missing values, and rescale huge ones."
        )


def read_only(array: Matrix) -> Matrix:
    """View an array so that no kernel can write to it, and one compiled version serves all."""
    view = array.view(np.ndarray)
    view.flags.writeable = False
    return view


def kernel_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Keep single precision, and compute anything else in double."""
    if dtype.kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize == 8 else np.complex128)
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize == 4 else np.float64)


def unmasked(block: Matrix) -> Matrix:
    if type(block) is not np.ndarray and np.ma.is_masked(block):
        raise ValueError("Input X has masked entries. Impute or drop them.")
    return block


def in_memory(block: Matrix) -> Matrix:
    """Some rows of any dense X, as an array."""
    return np.asarray(unmasked(block.compute() if hasattr(block, "compute") else block))


def for_kernels(block: Matrix) -> Matrix:
    block = np.ascontiguousarray(unmasked(block), kernel_dtype(block.dtype))
    return read_only(block if block.flags.aligned else block.copy())


def compressed_arrays(X: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """The arrays of a CSR or CSC matrix. Unsigned indices spare Numba a test for negative ones."""
    unsigned = f"u{X.indices.dtype.itemsize}"
    indices, indptr = X.indices.view(unsigned), X.indptr.astype(X.indices.dtype, copy=False)
    return read_only(X.data), read_only(indices), read_only(indptr.view(unsigned))


def row_hashes(block: Matrix) -> Indices:
    """64 bits for each row, which equal rows share."""
    dtype = np.result_type(block.dtype.type, np.float64)
    bits = np.add(np.asarray(block), 0.0, dtype=dtype, order="C").view(np.uint64)  # No -0.0.
    odd = np.arange(1, 2 * bits.shape[1], 2, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (bits ^ (bits >> np.uint64(32))) * odd
    return (mixed ^ (mixed >> np.uint64(29))).sum(axis=1) * np.uint64(0xBF58476D1CE4E5B9)
