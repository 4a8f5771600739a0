"""Row operations that resolve, at compile time, to their version for a layout."""

from collections.abc import Callable
from typing import Any

from . import dense, layered, sparse
from .compile import dispatched
from .walk import Layered, Sparse

Operation = Callable[..., Any]


def by_layout(for_dense: Operation, for_sparse: Operation, for_layered: Operation) -> Operation:
    special: dict[type, Operation] = {Sparse: for_sparse, Layered: for_layered}
    return dispatched(lambda layout: special.get(layout, for_dense))


residual_of = by_layout(dense.residual_of, sparse.residual_of, layered.residual_of)
prefetch_row = by_layout(dense.prefetch_row, sparse.prefetch_row, dense.prefetch_row)
balanced_pool = by_layout(dense.balanced_pool, sparse.balanced_pool, layered.balanced_pool)
project = by_layout(dense.project, sparse.project, layered.project)
