"""X as the solver sees it: centred, weighted, and wherever it is stored."""

import scipy.sparse as sp

from .._types import Floats, Matrix
from .base import Rows
from .dense import DenseRows
from .sources import LocalSource, is_dask_array
from .sparse import SparseRows


def make_rows(X: Matrix, weights: Floats | None, centre: bool) -> Rows:
    """Wrap validated X, without copying it."""
    if sp.issparse(X):
        return SparseRows.from_data(X, weights, centre)
    if is_dask_array(X):
        from .dask_source import dask_source  # Dask is optional.

        return DenseRows.from_data(dask_source(X), weights, centre)
    return DenseRows.from_data(LocalSource(X), weights, centre)
