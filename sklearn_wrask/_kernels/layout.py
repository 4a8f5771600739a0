"""Row operations that resolve, at compile time, to their version for a layout."""

from collections.abc import Callable
from typing import Any

from . import dense, grouped, sparse
from .compile import dispatched
from .state import Grouped, Sparse

Operation = Callable[..., Any]


def by_layout(for_dense: Operation, for_sparse: Operation, for_grouped: Operation) -> Operation:
    special: dict[type, Operation] = {Sparse: for_sparse, Grouped: for_grouped}
    return dispatched(lambda layout: special.get(layout, for_dense))


residual_of = by_layout(dense.residual_of, sparse.residual_of, grouped.residual_of)
balanced_pool = by_layout(dense.balanced_pool, sparse.balanced_pool, grouped.balanced_pool)
project = by_layout(dense.project, sparse.project, grouped.project)
