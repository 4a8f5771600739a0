"""X·coef + intercept, for X wherever it is stored."""

import numpy as np
import scipy.sparse as sp

from .._types import Floats, Matrix
from .arrays import NotFiniteError, unmasked
from .columns import each_column
from .operators import Operator
from .sources import is_dask_array, row_blocks


def predict(X: Matrix, coef: Floats, intercept: Floats | float) -> Matrix:
    """`coef` is one model, or one in each row. The result is lazy if X is."""
    if is_dask_array(X):
        return _predict_lazily(X, coef, intercept)
    if isinstance(X, Operator):
        return (X.predict(coef) if coef.ndim == 1 else each_column(X.predict, coef.T)) + intercept
    if sp.issparse(X):
        _check_finite(X.data)
        return X @ coef.T + intercept
    out = np.empty((X.shape[0], *coef.shape[:-1]))
    for rows in row_blocks(X):
        block = np.asarray(unmasked(X[rows]), dtype=np.float64)
        _check_finite(block)
        out[rows] = block @ coef.T + intercept
    return out


def _predict_lazily(X: Matrix, coef: Floats, intercept: Floats | float) -> Matrix:
    """Add up the shares of the chunks of columns, which never need to be side by side."""
    layout = {"drop_axis": 1} if coef.ndim == 1 else {"chunks": (X.chunks[0], (len(coef),))}
    meta = np.empty((0,) * coef.ndim)
    parts = np.split(coef, np.cumsum(X.chunks[1])[:-1], axis=-1)
    shares = [
        X.blocks[:, j].map_blocks(
            predict, coef=part.copy(), intercept=0.0 if j else intercept, meta=meta, **layout
        )
        for j, part in enumerate(parts)
    ]
    return sum(shares[1:], shares[0])


def _check_finite(values: Floats) -> None:
    if not np.isfinite(values).all():
        raise NotFiniteError
