"""X·coef + intercept, for X wherever it is stored."""

import numpy as np
import scipy.sparse as sp

from .._types import Floats, Matrix
from .sources import BLOCK_BYTES, NotFiniteError, is_dask_array


def predict(X: Matrix, coef: Floats, intercept: Floats | float) -> Matrix:
    """`coef` is one model, or one in each row. The result is lazy if X is."""
    if is_dask_array(X):
        X = X.rechunk({1: -1})
        layout = {"drop_axis": 1} if coef.ndim == 1 else {"chunks": (X.chunks[0], (len(coef),))}
        meta = np.empty((0,) * coef.ndim)
        return X.map_blocks(predict, coef=coef.copy(), intercept=intercept, meta=meta, **layout)
    if sp.issparse(X):
        _check_finite(X.data)
        return X @ coef.T + intercept
    out = np.empty((len(X), *coef.shape[:-1]))
    step = max(BLOCK_BYTES // (8 * X.shape[1]), 1)
    for start in range(0, len(X), step):
        block = np.asarray(X[start : start + step], dtype=np.float64)
        _check_finite(block)
        out[start : start + step] = block @ coef.T + intercept
    return out


def _check_finite(values: Floats) -> None:
    if not np.isfinite(values).all():
        raise NotFiniteError
