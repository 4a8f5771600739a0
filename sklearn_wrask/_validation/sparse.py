"""Any SciPy sparse matrix as canonical CSR.

Neither SciPy's conversions nor the kernels check bounds, so indices are checked before both.
"""

import numpy as np
import scipy.sparse as sp

from .._rows.arrays import kernel_dtype
from .._types import Matrix


def canonical_csr(X: Matrix, name: str) -> Matrix:
    """Return float CSR with sorted, distinct indices. It shares X's arrays if they will do."""
    if X.format != "csr":
        X = _well_formed(X, name).tocsr(copy=True)
    X = _well_formed(X, name)
    n_entries = X.indptr[-1]
    index_type = np.int32 if X.indices.dtype == X.indptr.dtype == np.int32 else np.int64
    clean = sp.csr_array(X.shape)
    clean.data = np.require(X.data[:n_entries], X.dtype.newbyteorder("="), ["C", "A"])
    clean.indices = np.require(X.indices[:n_entries], index_type, ["C", "A"])
    clean.indptr = np.require(X.indptr, index_type, ["C", "A"])
    if not clean.has_canonical_format:  # X's own flag can be stale.
        if clean.dtype == np.float16:  # SciPy stores it, and cannot add it.
            clean.data = clean.data.astype(np.float64)
        clean = clean.copy()
        clean.sum_duplicates()
    clean.data = clean.data.astype(kernel_dtype(clean.dtype), copy=False)
    return clean


def _well_formed(X: Matrix, name: str) -> Matrix:
    """Build it anew on the same arrays, so that SciPy checks them."""
    try:
        if X.format == "coo":
            return sp.coo_array((X.data, (X.row, X.col)), X.shape)
        if X.format == "dia":
            return sp.dia_array((X.data, X.offsets), X.shape)
        if X.format == "lil" and list(map(len, X.rows)) != list(map(len, X.data)):
            raise ValueError("it needs one index for each value")
        if X.format in ("csr", "csc", "bsr"):
            X = type(X)((X.data, X.indices, X.indptr), X.shape)
            if (X.indptr[1:] < X.indptr[:-1]).any():
                raise ValueError("indptr must not fall")
            X.check_format()
    except ValueError as error:
        raise ValueError(f"Sparse input {name} is malformed: {error}.") from error
    return X
