"""X, y and weights."""

import math
import warnings
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import check_array

from .._fit.data import Data
from .._rows.arrays import NotFiniteError, for_kernels, kernel_dtype
from .._rows.operators import Operator, has_imaginary_part, is_operator
from .._rows.sources import detached, is_dask_array, left_on_disk
from .._rows.stack import Stack
from .._solver.problem import Precision
from .._types import Floats, Matrix
from . import frames
from .blocks import as_stack, is_list_of_blocks, probe_all
from .lazy import computed, in_one_order
from .operators import as_operator, refuse_sigpy
from .sparse import canonical_csr


def check_data(
    X: Any,
    y: Any,
    sample_weight: Any = None,
    names: tuple[str, str] = ("X", "y"),
    real: bool = True,
) -> Data:
    """Return clean data, with one row of `targets` for each target."""
    X_name, y_name = names
    X, y, sample_weight = in_one_order(X, y, sample_weight, name=X_name)
    X = check_matrix(X, X_name, real)
    if isinstance(X, np.ndarray):
        X = detached(for_kernels(X))
    elif is_dask_array(X) and np.isnan(X.shape[0]):
        X = X.copy().compute_chunk_sizes()
        _check_shape(X.shape, X_name)
    if y is None:
        raise ValueError(
            f"The fit requires {y_name} to be passed, but the target {y_name} is None."
        )
    y = check_values(as_rows_of(X, y, y_name), y_name, real)
    if len(y) != X.shape[0]:
        raise ValueError(
            f"{X_name} and {y_name} have inconsistent numbers of samples: "
            f"{X.shape[0]} and {len(y)}. The shape of {y_name} is {y.shape}."
        )
    complex_y, real_w = "c" in (X.dtype.kind, y.dtype.kind), False
    if isinstance(X, Operator):
        probe_all(X, y.dtype.kind == "c")
        _check_numbers(X.dtype, X_name, real)
        if X.adjoint_gap:
            warnings.warn(
                f"The adjoint of {X_name} misses a dot test by {X.adjoint_gap:.2%}. The fit goes "
                "on, to no finer a tolerance than that, and has no dual certificate.",
                UserWarning,
                stacklevel=4,
            )
        complex_y = _has_complex_values(X, y, y_name)
        real_w = X.traits.complex_y and not X.traits.complex_w
    precision = Precision(*(float(np.finfo(kernel_dtype(each.dtype)).eps) for each in (X, y)))
    y, dtype = (y, np.complex128) if complex_y else (y.real, np.float64)
    targets = np.array(y.reshape(len(y), -1).T, dtype=dtype, order="C")
    _check_finite(targets, y_name)
    weights = _check_weights(sample_weight, len(y))
    return Data(X, targets, weights, precision, X_name, real_w=real_w)


def as_rows_of(X: Matrix, y: Any, name: str) -> Any:
    """Flatten y if it can be an operator's own output, or has a first axis for its blocks."""
    if not isinstance(X, Operator) or sp.issparse(y):
        return y
    array = _as_array(y, name)
    if array.size != X.shape[0] or array.ndim < 2 or max(array.shape) == array.size:
        return array.ravel() if array.size == X.shape[0] else array
    if isinstance(X, Stack):
        # Of a square array, nobody can tell which axis is for the blocks.
        is_clear = isinstance(y, list | tuple) or array.shape != (len(X.blocks),) * 2
        is_own = is_clear and all(block.shape[0] == array[0].size for block in X.blocks)
        expected = "the outputs of the blocks one after another, as np.concatenate joins them"
    else:
        shape = tuple(getattr(X.given, "dimsd", array.shape))  # PyLops says what it returns.
        is_own, expected = array.shape == shape, f"the shape of the operator's output, {shape}"
    if not is_own:
        raise ValueError(f"{name} has shape {array.shape}, but must have {expected}.")
    return array.ravel()


def _has_complex_values(X: Operator, y: Matrix, y_name: str) -> bool:
    """An operator that is real on both sides is applied to each part of complex data."""
    if X.traits.complex_y or y.dtype.kind != "c":
        return X.traits.complex_y
    if not (X.traits.complex_w or X.traits.ignores_imaginary_part):
        return True
    if has_imaginary_part(y.ravel()):
        raise ValueError(
            f"{y_name} is complex, but the operator {X.name} returns only real values. "
            f"Pass {y_name}.real, or check the operator."
        )
    return False


def check_matrix(X: Any, name: str = "X", real: bool = True) -> Matrix:
    """Check all but finiteness, which the first pass over X checks for free."""
    if frames.is_dask_frame(X):
        X = frames.as_floats(X, name).to_dask_array()
    if is_dask_array(X):
        return _check_dask(X, name, real)
    if is_list_of_blocks(X):
        return as_stack(X, name, partial(check_matrix, real=real))
    refuse_sigpy(X, name)
    if is_operator(X):
        X = as_operator(X, name)
    elif frames.has_sparse_columns(X):
        _refuse_text_and_dates(X, name, real)
        X = frames.sparse_matrix(X, name)
    elif not sp.issparse(X):
        X = left_on_disk(X) or _as_array(X, name)
    _check_numbers(X.dtype, name, real)
    _check_shape(X.shape, name)
    return canonical_csr(X, name) if sp.issparse(X) else X


def check_vector(values: Any, name: str) -> Floats:
    """Return a finite float64 copy."""
    vector = check_values(values, name).astype(np.float64)
    if vector.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, got shape {vector.shape}.")
    _check_finite(vector, name)
    return vector


def _check_dask(X: Matrix, name: str, real: bool) -> Matrix:
    if np.isnan(X.shape[1:]).any():
        X = X.copy().compute_chunk_sizes()
    if not isinstance(getattr(X, "_meta", np.empty(0)), np.ndarray):
        raise ValueError(f"The chunks of the Dask array {name} must be dense NumPy arrays.")
    _check_numbers(X.dtype, name, real)
    _check_shape(X.shape, name)
    return X


def check_values(values: Any, name: str, real: bool = True) -> Matrix:
    if sp.issparse(values):
        raise TypeError(f"{name} must be dense, not sparse. Convert it with `.toarray()`.")
    array = np.asarray(_as_array(computed(values), name))
    _check_numbers(array.dtype, name, real)
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(f"{name} must be a non-empty 1-D or 2-D array, got shape {array.shape}.")
    return array


def _as_array(values: Any, name: str) -> Matrix:
    if np.ma.is_masked(values):
        raise ValueError(f"Input {name} has masked entries. Impute or drop them.")
    if frames.has_dates(values):
        raise ValueError(f"Input {name} must hold real numbers, not dates or times.")
    if hasattr(values, "iloc") and values.ndim == 2 and _has_complex_columns(values):
        _refuse_text_and_dates(values, name, real=False)
        return values.to_numpy(frames.float_type(values), na_value=np.nan)
    if not hasattr(values, "iloc") or _has_complex_columns(values):
        try:
            values = np.asarray(values)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"Input {name} is not a rectangular array of numbers: {error}"
            ) from error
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


def _has_complex_columns(frame: Any) -> bool:
    return any(dtype.kind == "c" for dtype in (frame.dtypes if frame.ndim == 2 else [frame.dtype]))


def _refuse_text_and_dates(values: Any, name: str, real: bool = True) -> None:
    """NumPy would read "1.5", or a date, as a number."""
    is_frame = hasattr(values, "iloc") and values.ndim == 2
    for index, dtype in enumerate(values.dtypes if is_frame else [values.dtype]):
        if dtype.kind != "O":
            _check_numbers(dtype, name, real)
            continue
        entries = np.asarray(values.iloc[:, index] if is_frame else values)
        if any(isinstance(entry, str | bytes) for entry in entries.flat):
            raise ValueError(f"Input {name} holds text. Encode it as numbers.")


def _check_numbers(dtype: np.dtype[Any], name: str, real: bool) -> None:
    if dtype.kind == "c" and real:
        advice = " The function sparse_kaczmarz takes complex data." if name in ("X", "y") else ""
        raise ValueError(f"Complex data not supported: input {name} must be real.{advice}")
    if dtype.kind in "SUT":
        raise ValueError(f"Input {name} holds text. Encode it as numbers.")
    if dtype.kind not in "fiubc":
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


def _check_finite(values: Matrix, name: str) -> None:
    if not math.isfinite(np.vdot(values, values).real):  # Unlike `dot`, it is silent on overflow.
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
