"""Row operations that resolve, at compile time, to their dense or sparse version."""

from collections.abc import Callable
from typing import Any

from . import dense, sparse
from .compile import dispatched
from .walk import Sparse


def by_layout(for_dense: Callable[..., Any], for_sparse: Callable[..., Any]) -> Callable[..., Any]:
    return dispatched(lambda layout: for_sparse if layout is Sparse else for_dense)


residual_of = by_layout(dense.residual_of, sparse.residual_of)
prefetch_row = by_layout(dense.prefetch_row, sparse.prefetch_row)
balanced_pool = by_layout(dense.balanced_pool, sparse.balanced_pool)
project = by_layout(dense.project, sparse.project)
