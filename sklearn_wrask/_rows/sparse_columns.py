"""Some columns of CSR X: finding their entries, and products with them."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from .._kernels import sparse_passes as passes
from .._kernels.block_descent import ColumnForm, SparseForm
from .._kernels.coordinate_descent import SparseDescent, descend_on_entries
from .._types import Floats, Indices, Mask, Matrix
from .arrays import read_only
from .base import Rows
from .columns import COPY_BYTES, Columns, CoordinateDescent
from .meter import charge

#: A stored entry costs as much as this many dense ones.
ENTRY_COST = 4
# A sparse multiplication costs about a hundred dense ones, and their number goes as density².
_DENSE_ENOUGH = 0.1


class SparseColumns(Columns):
    """Holds the weighted, uncentred columns as the rows of a CSR array, in plain arrays.

    SciPy takes longer to build and to check such an array than the products with it take.
    """

    def __init__(self, rows: Rows, by_row: tuple[Matrix, Matrix, Matrix]) -> None:
        super().__init__(rows.shape[1], rows.tdot)
        self._rows, self._by_row = rows, by_row
        index_type = by_row[1].dtype if rows.shape[0] < 2**31 else np.uint64
        self._store(np.empty(0), np.empty(0, index_type), np.empty(0, index_type))

    def _store(self, values: Floats, entry_rows: Indices, lengths: Indices) -> None:
        starts = np.zeros(len(lengths) + 1, entry_rows.dtype)
        np.cumsum(lengths, out=starts[1:], dtype=starts.dtype)
        self._arrays = read_only(values), read_only(entry_rows), read_only(starts)
        self._lengths = lengths.astype(np.intp, copy=False)

    def dot(self, coefficients: Floats) -> Floats:
        rows = self._rows
        charge(self.n_entries)
        if rows.has_mean:
            out = -(rows.mean[self.indices] @ coefficients) * rows.root_weight
        else:
            out = np.zeros(rows.shape[0])
        passes.sparse_combine(*self._arrays, coefficients, out)
        return out

    def tdot(self, u: Floats) -> Floats:
        rows, out = self._rows, np.empty(len(self))
        charge(self.n_entries)
        passes.sparse_dot(*self._arrays, u, out)
        return out - (rows.root_weight @ u) * rows.mean[self.indices] if rows.has_mean else out

    @property
    def n_entries(self) -> float:
        return ENTRY_COST * (len(self._arrays[0]) + len(self))

    def entries(self) -> tuple[ColumnForm, int] | None:
        rows = self._rows
        form = SparseForm(*self._arrays, rows.mean[self.indices], rows.total_weight)
        return form, rows.shape[0] + 1

    def array(self) -> Floats | None:
        rows, (values, at, starts) = self._rows, self._arrays
        charge(len(self) * rows.shape[0])
        array = np.outer(-rows.mean[self.indices], rows.root_weight)
        array[np.arange(len(self)).repeat(np.diff(starts.astype(np.intp))), at] += values
        return array

    def coordinate_descent(
        self, target: Floats, w: Floats, squares: Floats
    ) -> CoordinateDescent | None:
        means, weight = self._rows.mean[self.indices], self._rows.total_weight
        scratch = np.zeros(1), np.empty(len(self)), np.empty(len(self), np.uintp)
        B = SparseDescent(*self._arrays, means, squares, weight, target - self.dot(w), *scratch)
        return partial(descend_on_entries, B)

    def _append(self, new: Indices) -> None:
        values, columns, row_starts = self._by_row
        charge(len(columns))
        positions = _positions_in(columns, new, len(self.is_member))
        slot_of = np.empty(len(self.is_member), dtype=np.intp)
        slot_of[new] = np.arange(len(new))
        slots = slot_of[columns[positions]]
        lengths = np.bincount(slots, minlength=len(new))
        held = [np.concatenate([a, np.empty(len(slots), a.dtype)]) for a in self._arrays[:2]]
        cursors = len(self._arrays[0]) + np.cumsum(lengths) - lengths
        root_weight = self._rows.root_weight
        passes.sparse_transpose(values, row_starts, root_weight, positions, slots, cursors, *held)
        self._store(held[0], held[1], np.concatenate([self._lengths, lengths]))

    def _compact(self, mask: Mask) -> None:
        values, entry_rows, _ = self._arrays
        kept = np.repeat(mask, self._lengths)
        self._store(values[kept], entry_rows[kept], self._lengths[mask])

    def _gram_rows(self, first: int) -> Floats:
        values, entry_rows, starts = self._arrays
        charge(self.n_entries + len(self) * (len(self) - first))
        signed = f"i{starts.itemsize}"
        transposed = sp.csr_array(
            (values, entry_rows.view(signed), starts.view(signed)), (len(self), self._rows.shape[0])
        )
        gram = inner_products(transposed, first)
        if self._rows.has_mean:
            mean, root_weight = self._rows.mean[self.indices], self._rows.root_weight
            sums = transposed @ root_weight
            gram -= np.outer(mean[first:], sums - self._rows.total_weight * mean)
            gram -= np.outer(sums[first:], mean)
        return gram


def inner_products(vectors: Matrix, first: int = 0) -> Floats:
    """Of the rows of a sparse array from `first` on, with all of its rows."""
    count, length = vectors.shape
    if vectors.nnz <= _DENSE_ENOUGH * count * length:
        return (vectors[first:] @ vectors.T).toarray()
    products, step = np.zeros((count - first, count)), max(COPY_BYTES // 8 // count, 1)
    blocks = [vectors]
    if length > step:
        by_column = vectors.tocsc()
        blocks = [by_column[:, start : start + step] for start in range(0, length, step)]
    for block in blocks:
        dense = block.toarray()
        products += dense[first:] @ dense.T
    return products


def _positions_in(columns: Indices, chosen: Indices, n_columns: int) -> Indices:
    """Where the stored entries of the chosen columns are."""
    wanted = np.zeros(n_columns, dtype=bool)
    wanted[chosen] = True
    found = np.empty(len(columns), dtype=bool)
    passes.sparse_find(columns, wanted, found)
    return found.nonzero()[0]
