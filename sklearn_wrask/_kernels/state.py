"""The arrays that Kaczmarz steps read and write."""

from typing import NamedTuple

from .._types import Floats, Indices, Mask, Matrix
from .groups import Groups


class Dense(NamedTuple):
    values: Matrix
    #: The centred columns, if a rule reads every residual and they take little room.
    by_column: Floats


class Sparse(NamedTuple):
    """CSR arrays, and their CSC twins where a rule tracks every residual."""

    values: Matrix
    columns: Indices
    row_starts: Indices
    column_values: Matrix
    column_rows: Indices
    column_starts: Indices


class Grouped(NamedTuple):
    """Stored rows under a penalty with factors or groups, or with several equations each.

    A feature has one or two stored parts, and `width` coefficients. In component t they meet as
    `parts @ maps[t] @ coefficients`. The state's `u` and `target` have a column for each.
    """

    stored: Dense | Sparse
    maps: Floats
    groups: Groups
    mean_block: Floats  # Each part of the mean times each column of coefficients.
    # Scratch.
    block: Floats  # The same for a row.
    shares: Floats  # Of each component in a step.
    direction: Floats  # All zero between steps,
    is_touched: Mask  # and all False.
    touched: Indices


Layout = Dense | Sparse | Grouped


class KaczmarzState(NamedTuple):
    """Row i is the equation `root_weight[i]·⟨xᵢ - mean, w⟩ + alpha·u[i] = target[i]`."""

    mean: Floats
    centred: bool
    root_weight: Floats
    target: Floats
    inverse_norm: Floats  # Of each row with its slack; 0 for a row that cannot be projected on.
    alpha: float
    low: float
    high: float
    exact: bool
    cap: float  # See `step.longest_step`.
    p: float
    pool_size: int  # 0 sizes the pool by cost.

    u: Floats
    z: Floats
    w: Floats
    lag: Floats  # See `stepping.Averaging`. It is empty if the iterates are not averaged.
    random_state: Indices  # One 64-bit word.

    usable: Indices  # Rows that may be chosen. Draws without replacement permute it.
    scores: Floats  # A rule's own: candidates' residuals, cumulative norms or a tree.
    residual: Floats  # Of every row, without the mean's share, if the rule reads them all.
    row: Floats  # The entries of the row being projected on,
    row_z: Floats  # z at those entries (sparse),
    entries: Indices  # and their columns (sparse), or the support of w (dense).
    counts: Indices
    sums: Floats


# Slots of `counts`. REFRESHES counts the leaves of the tree that the current step has touched.
STEPS, WORK, SUPPORT_SIZE, REFRESHES = range(4)
# Slots of `sums`: ⟨mean, w⟩, the residual of weight 1 in the tree, and that of weight 0.
MEAN_PRODUCT, TREE_UNIT, TREE_CUTOFF = range(3)
