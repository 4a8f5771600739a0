"""Any SciPy sparse matrix as canonical CSR.

Neither SciPy's conversions nor the kernels check bounds, so indices are checked before both.
"""

import numpy as np
import scipy.sparse as sp

from .._rows.sources import kernel_dtype
from .._types import Indices, Matrix


def canonical_csr(X: Matrix, name: str) -> Matrix:
    """Return float CSR with sorted, distinct indices. It shares X's arrays if they will do."""
    if X.format != "csr":
        _check_structure(X, name)
        X = X.tocsr(copy=True)
    _check_structure(X, name)
    n_entries = X.indptr[-1]
    index_type = np.int32 if X.indices.dtype == X.indptr.dtype == np.int32 else np.int64
    clean = sp.csr_array(X.shape)
    clean.data = np.require(X.data[:n_entries], X.dtype.newbyteorder("="), ["C", "A"])
    clean.indices = np.require(X.indices[:n_entries], index_type, ["C", "A"])
    clean.indptr = np.require(X.indptr, index_type, ["C", "A"])
    if not _rows_increase(clean.indices, clean.indptr):
        if clean.dtype == np.float16:  # SciPy stores it, and cannot add it.
            clean.data = clean.data.astype(np.float64)
        clean = clean.copy()
        clean.sum_duplicates()
    clean.data = clean.data.astype(kernel_dtype(clean.dtype), copy=False)
    return clean


def _rows_increase(indices: Indices, indptr: Indices) -> bool:
    """SciPy caches the same answer in a flag, which can be stale."""
    rises = np.ones(len(indices) + 1, dtype=bool)
    np.greater(indices[1:], indices[:-1], out=rises[1:-1])
    rises[indptr] = True
    return bool(rises.all())


def _check_structure(X: Matrix, name: str) -> None:
    if X.format == "coo":
        _check_range(X.row, len(X.data), X.shape[0], name)
        _check_range(X.col, len(X.data), X.shape[1], name)
    elif X.format in ("csr", "csc", "bsr"):
        n_major, n_minor = X.shape[::-1] if X.format == "csc" else X.shape
        if X.format == "bsr":
            n_major, n_minor = n_major // X.blocksize[0], n_minor // X.blocksize[1]
        elif X.data.ndim != 1:
            raise ValueError(f"Sparse input {name} is malformed: its data is not one-dimensional.")
        indptr = X.indptr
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
        _check_range(X.indices, len(X.data), n_minor, name, n_used=indptr[-1])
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


def _check_range(
    indices: Indices, n_values: int, limit: int, name: str, n_used: int | None = None
) -> None:
    if indices.dtype.kind not in "iu" or indices.shape != (n_values,):
        raise ValueError(f"Sparse input {name} is malformed: it needs one index for each value.")
    used = indices[:n_used]
    # Read as unsigned, a negative index is the largest of all, which saves a pass.
    largest = int(used.view(used.dtype.str.replace("i", "u")).max(initial=0))
    if len(used) and largest >= min(limit, np.iinfo(used.dtype).max + 1):
        raise ValueError(
            f"Sparse input {name} is malformed: its indices must lie in 0..{limit - 1}, "
            f"but span {used.min()}..{used.max()}."
        )
