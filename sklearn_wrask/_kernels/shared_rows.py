"""BᵀB·v for sparse columns B with fewer entries than rows.

An entry that is alone in its row adds only to the diagonal of BᵀB. The others are kept as
coordinates, over just the rows that they share.
"""

import numpy as np

from .._types import Floats, Indices
from .compile import kernel


@kernel
def split(
    values: Floats,
    entry_rows: Indices,
    starts: Indices,
    labels: Indices,
    diagonal: Floats,
    out_values: Floats,
    out_rows: Indices,
    out_columns: Indices,
) -> tuple[int, int]:
    """Return the numbers of entries kept and of shared rows. `labels` is a zero for each row."""
    for i in entry_rows:
        labels[i] += 1
    n_kept = n_shared = 0
    for j in range(len(diagonal)):
        diagonal[j] = 0.0
        for k in range(starts[j], starts[j + 1]):
            i = entry_rows[k]
            if labels[i] == 1:
                diagonal[j] += values[k] * values[k]
                continue
            if labels[i] > 1:  # From here on, the label is the complement of the row's new number.
                labels[i] = ~n_shared
                n_shared += 1
            out_values[n_kept], out_columns[n_kept] = values[k], j
            out_rows[n_kept] = np.uint64(~labels[i])
            n_kept += 1
    return n_kept, n_shared


@kernel
def add_product(
    values: Floats, rows: Indices, columns: Indices, v: Floats, by_row: Floats, out: Floats
) -> None:
    """out += CᵀC·v for the entries C that were kept. `by_row` is scratch."""
    for i in range(len(by_row)):
        by_row[i] = 0.0
    for k in range(len(values)):
        by_row[rows[k]] += values[k] * v[columns[k]]
    for k in range(len(values)):
        out[columns[k]] += values[k] * by_row[rows[k]]
