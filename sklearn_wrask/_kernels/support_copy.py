"""All residuals of dense X, from contiguous copies of the columns in the support.

Read along the rows, each entry of the support is a cache miss, which grows dearer with the width
of X. A column is copied once instead, and stays until its slot is needed.
"""

from .._types import Indices
from .compile import helper
from .state import Copied, KaczmarzState
from .vectors import add_multiple


@helper
def _copy_column(X: Copied, state: KaczmarzState, j: int) -> None:
    """Into the next slot in turn that the support does not use."""
    slot = X.last_slot[0]
    for _ in range(len(X.owners)):
        slot = (slot + 1) % len(X.owners)
        owner = X.owners[slot]
        if owner < 0:
            break
        if state.w[owner] == 0.0:
            X.slots[owner] = -1
            break
    X.last_slot[0], X.owners[slot], X.slots[j] = slot, j, slot
    copy = X.copies[slot]
    for i in range(len(copy)):
        copy[i] = X.values[i, j] - state.mean[j]


@helper
def update_products(X: Copied, state: KaczmarzState, support: Indices) -> None:
    """Set `X.products` to (X - mean)·w, for a support that fits in the slots."""
    products = X.products
    for i in range(len(products)):
        products[i] = 0.0
    for j in support:
        if X.slots[j] < 0:
            _copy_column(X, state, j)
        add_multiple(products, state.w[j], X.copies[X.slots[j]])
