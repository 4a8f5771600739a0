"""Any SciPy sparse matrix as canonical CSR.

Neither SciPy's conversions nor the kernels check bounds, so indices are checked before both.
"""

import numpy as np
import scipy.sparse as sp

from .._kernels.sparse_passes import is_canonical
from .._rows.arrays import compressed_arrays, kernel_dtype
from .._types import Indices, Matrix


def canonical_csr(X: Matrix, name: str) -> Matrix:
    """Return float CSR with sorted, distinct indices. It shares X's arrays if they will do."""
    if X.format != "csr":
        _check_structure(X, name)
        X = X.tocsr(copy=True)
    _check_pointers(X, name)
    n_entries = X.indptr[-1]
    index_type = np.int32 if X.indices.dtype == X.indptr.dtype == np.int32 else np.int64
    clean = sp.csr_array(X.shape)
    clean.data = np.require(X.data[:n_entries], X.dtype.newbyteorder("="), ["C", "A"])
    clean.indices = np.require(X.indices[:n_entries], index_type, ["C", "A"])
    clean.indptr = np.require(X.indptr, index_type, ["C", "A"])
    # SciPy caches nearly the same answer in a flag, which can be stale.
    if not is_canonical(*compressed_arrays(clean)[1:], X.shape[1]):
        _check_structure(X, name)
        if clean.dtype == np.float16:  # SciPy stores it, and cannot add it.
            clean.data = clean.data.astype(np.float64)
        clean = clean.copy()
        clean.sum_duplicates()
    clean.data = clean.data.astype(kernel_dtype(clean.dtype), copy=False)
    return clean


def _major_and_minor(X: Matrix) -> tuple[int, int]:
    if X.format == "bsr":
        return X.shape[0] // X.blocksize[0], X.shape[1] // X.blocksize[1]
    return X.shape[::-1] if X.format == "csc" else X.shape


def _check_pointers(X: Matrix, name: str) -> None:
    """Check all of a compressed format but the values of its indices."""
    n_major, indptr = _major_and_minor(X)[0], X.indptr
    if X.format != "bsr" and X.data.ndim != 1:
        raise ValueError(f"Sparse input {name} is malformed: its data is not one-dimensional.")
    if (
        indptr.dtype.kind not in "iu"
        or indptr.shape != (n_major + 1,)
        or indptr[0] != 0
        or indptr[-1] > len(X.indices)
        or (indptr[1:] < indptr[:-1]).any()
    ):
        raise ValueError(
            f"Sparse input {name} is malformed: indptr must hold {n_major + 1} integers "
            "that rise from 0 to the number of stored entries."
        )
    _check_count(X.indices, len(X.data), name)


def _check_structure(X: Matrix, name: str) -> None:
    if X.format == "coo":
        for indices, limit in zip((X.row, X.col), X.shape, strict=True):
            _check_count(indices, len(X.data), name)
            _check_range(indices, limit, name)
    elif X.format in ("csr", "csc", "bsr"):
        _check_pointers(X, name)
        _check_range(X.indices[: X.indptr[-1]], _major_and_minor(X)[1], name)
    elif X.format == "lil":
        lengths = [len(row) for row in X.rows]
        if lengths != [len(row) for row in X.data] or len(lengths) != X.shape[0]:
            raise ValueError(
                f"Sparse input {name} is malformed: it needs one index for each value."
            )
    elif X.format == "dia" and (X.data.ndim != 2 or X.offsets.shape != X.data.shape[:1]):
        raise ValueError(
            f"Sparse input {name} is malformed: it needs one offset for each diagonal."
        )


def _check_count(indices: Indices, n_values: int, name: str) -> None:
    if indices.dtype.kind not in "iu" or indices.shape != (n_values,):
        raise ValueError(f"Sparse input {name} is malformed: it needs one index for each value.")


def _check_range(used: Indices, limit: int, name: str) -> None:
    # Read as unsigned, a negative index is the largest of all, which saves a pass.
    largest = int(used.view(used.dtype.str.replace("i", "u")).max(initial=0))
    if len(used) and largest >= min(limit, np.iinfo(used.dtype).max + 1):
        raise ValueError(
            f"Sparse input {name} is malformed: its indices must lie in 0..{limit - 1}, "
            f"but span {used.min()}..{used.max()}."
        )
