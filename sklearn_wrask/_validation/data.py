"""X, y and weights."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import check_array

from .._rows.arrays import NotFiniteError, for_kernels, kernel_dtype
from .._rows.sources import detached, is_dask_array, left_on_disk
from .._selection.data import Data
from .._types import EPS, Floats, Matrix
from . import frames
from .sparse import canonical_csr

_EPS32 = float(np.finfo(np.float32).eps)


def check_data(
    X: Any, y: Any, sample_weight: Any = None, names: tuple[str, str] = ("X", "y")
) -> Data:
    """Return clean data, with one row of `targets` for each target."""
    X_name, y_name = names
    X = check_matrix(X, X_name)
    if isinstance(X, np.ndarray):
        X = detached(for_kernels(X))
    elif is_dask_array(X) and np.isnan(X.shape[0]):
        X = X.copy().compute_chunk_sizes()
        _check_shape(X.shape, X_name)
    if y is None:
        raise ValueError(
            f"The fit requires {y_name} to be passed, but the target {y_name} is None."
        )
    y = _check_values(y, y_name)
    if len(y) != X.shape[0]:
        raise ValueError(
            f"{X_name} and {y_name} have inconsistent numbers of samples: "
            f"{X.shape[0]} and {len(y)}."
        )
    single = np.float32 in (kernel_dtype(X.dtype), kernel_dtype(y.dtype))
    targets = np.array(y.reshape(len(y), -1).T, dtype=np.float64, order="C")
    _check_finite(targets, y_name)
    return Data(
        X, targets, _check_weights(sample_weight, len(y)), _EPS32 if single else EPS, X_name
    )


def check_matrix(X: Any, name: str = "X") -> Matrix:
    """Check all but finiteness, which the first pass over X checks for free."""
    if frames.is_dask_frame(X):
        X = frames.dask_array(X, name)
    if is_dask_array(X):
        return _check_dask(X, name)
    if frames.has_sparse_columns(X):
        _refuse_text_and_dates(X, name)
        X = frames.sparse_matrix(X)
    elif not sp.issparse(X):
        X = left_on_disk(X) or _as_real_array(X, name)
    _check_real(X.dtype, name)
    _check_shape(X.shape, name)
    return canonical_csr(X, name) if sp.issparse(X) else X


def check_vector(values: Any, name: str) -> Floats:
    """Return a finite float64 copy."""
    vector = _check_values(values, name).astype(np.float64)
    if vector.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, got shape {vector.shape}.")
    _check_finite(vector, name)
    return vector


def computed(values: Any) -> Any:
    return values.compute() if hasattr(values, "__dask_graph__") else values


def _check_dask(X: Matrix, name: str) -> Matrix:
    if np.isnan(X.shape[1:]).any():
        X = X.copy().compute_chunk_sizes()
    if not isinstance(getattr(X, "_meta", np.empty(0)), np.ndarray):
        raise ValueError(f"The chunks of the Dask array {name} must be dense NumPy arrays.")
    _check_real(X.dtype, name)
    _check_shape(X.shape, name)
    return X


def _check_values(values: Any, name: str) -> Matrix:
    if sp.issparse(values):
        raise TypeError(f"{name} must be dense, not sparse. Convert it with `.toarray()`.")
    array = np.asarray(_as_real_array(computed(values), name))
    _check_real(array.dtype, name)
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(f"{name} must be a non-empty 1-D or 2-D array, got shape {array.shape}.")
    return array


def _as_real_array(values: Any, name: str) -> Matrix:
    if np.ma.is_masked(values):
        raise ValueError(f"Input {name} has masked entries. Impute or drop them.")
    if not hasattr(values, "iloc"):
        try:
            values = np.asarray(values)
        except ValueError as error:
            raise ValueError(f"Input {name} is not a rectangular array: {error}") from error
    if isinstance(values, np.ndarray) and values.dtype != object:
        return values
    _refuse_text_and_dates(values, name)
    try:
        return check_array(
            values,
            dtype=[np.float64, np.float32],
            ensure_2d=False,
            allow_nd=True,
            ensure_all_finite=False,
            ensure_min_samples=0,
            ensure_min_features=0,
        )
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"Input {name} must hold real numbers: {error}") from error


def _refuse_text_and_dates(values: Any, name: str) -> None:
    """NumPy would read "1.5", or a date, as a number."""
    is_frame = hasattr(values, "iloc") and values.ndim == 2
    for index, dtype in enumerate(values.dtypes if is_frame else [values.dtype]):
        if dtype.kind != "O":
            _check_real(dtype, name)
            continue
        entries = np.asarray(values.iloc[:, index] if is_frame else values)
        if any(isinstance(entry, str | bytes) for entry in entries.flat):
            raise ValueError(f"Input {name} holds text. Encode it as numbers.")


def _check_real(dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind == "c":
        raise ValueError(f"Complex data not supported: input {name} must be real.")
    if dtype.kind in "SUT":
        raise ValueError(f"Input {name} holds text. Encode it as numbers.")
    if dtype.kind not in "fiub":
        raise ValueError(f"Input {name} must hold real numbers, not {dtype}.")


def _check_shape(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"Expected 2D array for {name}, got shape {shape}. Reshape your data with "
            f"{name}.reshape(-1, 1) for one feature, or {name}.reshape(1, -1) for one sample."
        )
    if 0 in shape:
        missing = "sample" if shape[0] == 0 else "feature"
        raise ValueError(
            f"Input {name} has 0 {missing}(s) (shape={shape}) while a minimum of 1 is required."
        )


def _check_finite(values: Floats, name: str) -> None:
    if not math.isfinite(np.vdot(values, values)):  # Unlike `dot`, it does not warn of overflow.
        raise NotFiniteError(name)


def _check_weights(sample_weight: Any, n_rows: int) -> Floats | None:
    if sample_weight is None:
        return None
    if isinstance(sample_weight, int | float | np.number):
        sample_weight = np.full(n_rows, sample_weight)
    weights = check_vector(sample_weight, "sample_weight")
    if len(weights) != n_rows:
        raise ValueError(
            f"sample_weight has {len(weights)} entries, but there are {n_rows} samples."
        )
    if weights.min() < 0:
        raise ValueError(f"sample_weight must not be negative, got {weights.min()}.")
    return weights


def require_some_weight(data: Data) -> None:
    if not data.n_present:
        raise ValueError("sample_weight is zero for every sample: at least one must be non-zero.")
