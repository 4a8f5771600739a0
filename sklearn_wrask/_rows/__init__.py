"""X as the solver sees it: real, centred, weighted, and wherever it is stored."""

import scipy.sparse as sp

from .._types import Floats, Matrix
from .base import Rows
from .components import ComponentRows
from .dense import DenseRows
from .form import PLAIN, Form
from .operator_rows import ComplexOperatorRows, OperatorRows
from .operators import Operator
from .sources import LocalSource, is_dask_array
from .sparse import SparseRows
from .stack import Stack, StackRows


def make_rows(X: Matrix, weights: Floats | None, centre: bool, form: Form = PLAIN) -> Rows:
    """Wrap validated X, without copying it."""
    if form.is_plain:
        return _one_component(X, weights, centre)
    if X.dtype.kind != "c":
        return ComponentRows(_one_component(X, weights, centre), form)
    if isinstance(X, Operator):
        return ComplexOperatorRows(_one_component(X, weights, centre), form)
    return ComponentRows(_one_component(_side_by_side(X), weights, centre), form)


def _one_component(X: Matrix, weights: Floats | None, centre: bool) -> Rows:
    if sp.issparse(X):
        return SparseRows.from_data(X, weights, centre)
    if isinstance(X, Operator):
        return (StackRows if isinstance(X, Stack) else OperatorRows).from_data(X, weights, centre)
    if is_dask_array(X):
        from .dask_source import dask_source  # Dask is optional.

        return DenseRows.from_data(dask_source(X), weights, centre)
    return DenseRows.from_data(LocalSource(X), weights, centre)


def _side_by_side(X: Matrix) -> Matrix:
    """View complex X as real, with a column for the real part and one for the imaginary."""
    real = X.dtype.char.lower()
    if is_dask_array(X):
        from .dask_source import side_by_side

        return side_by_side(X)
    if not sp.issparse(X):
        return X.view(real)
    index_type = X.indices.dtype if 2 * max(X.nnz, X.shape[1]) < 2**31 else "i8"
    parts = sp.csr_array((X.shape[0], 2 * X.shape[1]))
    parts.data, parts.indptr = X.data.view(real), 2 * X.indptr.astype(index_type)
    parts.indices = (2 * X.indices.astype(index_type, copy=False)).repeat(2)
    parts.indices[1::2] += 1
    return parts
