"""Data frames whose columns are sparse, or on Dask."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Matrix


def has_sparse_columns(X: Any) -> bool:
    is_frame = hasattr(X, "iloc") and X.ndim == 2
    return is_frame and any(hasattr(dtype, "fill_value") for dtype in X.dtypes)


def float_type(frame: Any) -> type:
    types = {getattr(dtype, "subtype", dtype).type for dtype in frame.dtypes}
    is_single = types <= {np.float32, np.complex64}
    if any(dtype.kind == "c" for dtype in frame.dtypes):
        return np.complex64 if is_single else np.complex128
    return np.float32 if is_single else np.float64


def sparse_matrix(frame: Any, name: str) -> Matrix:
    """Any other columns, as `get_dummies` leaves them, are read one at a time."""
    dtype, values, rows = float_type(frame), [], []
    for label, column in frame.items():
        array, fill = column.array, getattr(column.dtype, "fill_value", None)
        if np.isscalar(fill) and fill == 0 and column.dtype.kind != "O":
            rows.append(array.nonzero()[0])
            values.append(array.sp_values[array.sp_values != 0].astype(dtype))
        elif fill is not None and array.npoints < len(array) and _is_missing(fill):
            raise ValueError(
                f"Input {name} contains NaN: that is the fill value of its sparse column "
                f"{label!r}, so the entries that are not stored are missing. If they are zeros, "
                f"pass {name}.fillna(0)."
            )
        else:
            dense = column.to_numpy(dtype, na_value=np.nan)
            rows.append(dense.nonzero()[0])
            values.append(dense[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    return sp.csc_array((np.concatenate(values), np.concatenate(rows), starts), frame.shape)


def _is_missing(value: Any) -> bool:
    import pandas as pd

    return bool(pd.isna(value))


def is_dask_frame(X: Any) -> bool:
    return hasattr(X, "to_dask_array")


def as_floats(frame: Any, name: str) -> Any:
    """For a Dask frame, which stays lazy."""
    if frame.ndim != 2:
        return frame
    for column, dtype in frame.dtypes.items():
        if getattr(dtype, "categories", None) is not None:
            dtype = dtype.categories.dtype
        if dtype.kind not in "fiubc":
            raise ValueError(
                f"Input {name} must hold real numbers, but column {column!r} holds {dtype}. "
                "Encode text and dates as numbers."
            )
    return frame.astype(float_type(frame))


def with_names(X: Any) -> Any:
    """Return what scikit-learn can read the feature names from, or None if X has none."""
    if isinstance(X, list | tuple) and X:  # Blocks, whose names must agree.
        X = next((block for block in X if _has_names(block)), None)
    if is_dask_frame(X):
        import pandas as pd

        return pd.DataFrame(columns=X.columns)
    return X if _has_names(X) else None


def _has_names(X: Any) -> bool:
    return hasattr(X, "columns") or hasattr(X, "column_names")


def has_dates(values: Any) -> bool:
    """In Polars, which would turn them into numbers."""
    is_polars = hasattr(values, "to_arrow")
    dtypes = getattr(values, "dtypes", None) or [values.dtype] if is_polars else []
    return any(dtype.is_temporal() for dtype in dtypes)
