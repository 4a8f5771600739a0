"""Data frames whose columns are sparse, or on Dask."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Matrix


def has_sparse_columns(X: Any) -> bool:
    is_frame = hasattr(X, "iloc") and X.ndim == 2
    return is_frame and any(hasattr(dtype, "fill_value") for dtype in X.dtypes)


def float_type(frame: Any) -> type:
    is_single = (getattr(dtype, "subtype", dtype).type is np.float32 for dtype in frame.dtypes)
    return np.float32 if all(is_single) else np.float64


def sparse_matrix(frame: Any) -> Matrix:
    """Any other columns, as `get_dummies` leaves them, are read one at a time."""
    dtype, values, rows = float_type(frame), [], []
    for _, column in frame.items():
        array, fill = column.array, getattr(column.dtype, "fill_value", None)
        if np.isscalar(fill) and fill == 0 and column.dtype.kind != "O":
            rows.append(array.nonzero()[0])
            values.append(array.sp_values[array.sp_values != 0].astype(dtype))
        else:
            dense = column.to_numpy(dtype, na_value=np.nan)
            rows.append(dense.nonzero()[0])
            values.append(dense[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    return sp.csc_array((np.concatenate(values), np.concatenate(rows), starts), frame.shape)


def is_dask_frame(X: Any) -> bool:
    return hasattr(X, "to_dask_array")


def dask_array(frame: Any, name: str) -> Matrix:
    """Stay lazy: the lengths of the chunks remain unknown."""
    if frame.ndim != 2:
        return frame.to_dask_array()
    for column, dtype in frame.dtypes.items():
        if getattr(dtype, "categories", None) is not None:
            dtype = dtype.categories.dtype
        if dtype.kind not in "fiub":
            raise ValueError(
                f"Input {name} must hold real numbers, but column {column!r} holds {dtype}. "
                "Encode text and dates as numbers."
            )
    return frame.astype(float_type(frame)).to_dask_array()


def with_names(X: Any) -> Any:
    """Return what scikit-learn can read the feature names from, or None if X has none."""
    if is_dask_frame(X):
        import pandas as pd

        return pd.DataFrame(columns=X.columns)
    return X if hasattr(X, "columns") or hasattr(X, "column_names") else None
