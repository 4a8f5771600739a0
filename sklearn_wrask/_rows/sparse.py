"""CSR X. Centring is a rank-one correction, so X is never made dense."""

from collections.abc import Callable
from typing import Self

import numpy as np
import scipy.sparse as sp

from .._kernels import passes
from .._types import EPS, Floats, Indices, Mask, Matrix
from .base import Result, Rows, Statistics, root_weights, spread_sample
from .columns import Columns
from .walkers import SparseWalker, Start, Walker, compressed_arrays

# The correction cancels badly where the mean makes up more than this of a column's square.
_MEAN_SHARE = 0.99


class SparseRows(Rows):
    gram_limit = 1200
    quick_gram_limit = 300

    def __init__(
        self, X: Matrix, mean: Floats, root_weight: Floats, centred: bool, shift: Floats | float = 0
    ) -> None:
        super().__init__(mean, root_weight, centred)
        self.matrix = X
        self.arrays = compressed_arrays(X)
        self.n_entries = X.nnz
        self.pass_work = 4 * (X.nnz + sum(X.shape))
        self.has_mean = bool(mean.any())
        self._shift = shift

    @classmethod
    def from_data(cls, X: Matrix, weights: Floats | None, centre: bool) -> Self:
        root_weight = root_weights(weights, X.shape[0])
        if not centre:
            return cls(X, np.zeros(X.shape[1]), root_weight, False)
        total_weight = root_weight @ root_weight
        _, squares, sums = _raw_scan(X, root_weight, root_weight)
        mean, shift = sums / total_weight, np.zeros(X.shape[1])
        with np.errstate(invalid="ignore", over="ignore"):  # The scan reports such data.
            offset_columns = np.flatnonzero(mean * sums > _MEAN_SHARE * squares)
        if len(offset_columns):
            X, shift[offset_columns] = _shift_columns(X, offset_columns, mean, root_weight)
            mean = _raw_scan(X, root_weight, root_weight).correlation / total_weight
        return cls(X, mean, root_weight, True, shift)

    @property
    def data_mean(self) -> Floats:
        return self.mean + self._shift

    def reweighted(self, weights: Floats | None, centre: bool) -> Rows:
        return self.from_data(self.matrix, weights, centre)

    def scan(self, target: Floats) -> Statistics:
        raw = _raw_scan(self.matrix, self.root_weight, target)
        if not self.has_mean:
            return raw
        weight = self.root_weight**2
        with np.errstate(invalid="ignore", over="ignore"):
            mean_square = self.mean @ self.mean
            by_row = raw.row_squares - weight * (2 * self.unweighted_dot(self.mean) + mean_square)
            return Statistics(
                np.maximum(by_row, EPS * mean_square * weight),
                np.maximum(raw.column_squares - weight.sum() * self.mean**2, 0.0),
                raw.correlation - (self.root_weight @ target) * self.mean,
            )

    def unweighted_dot(self, w: Floats) -> Floats:
        out = np.empty(self.shape[0])
        passes.sparse_dot(*self.arrays, w, out)
        return out - self.mean @ w if self.has_mean else out

    def tdot(self, u: Floats) -> Floats:
        factors = self.root_weight * u
        out = -factors.sum() * self.mean if self.has_mean else np.zeros(self.shape[1])
        passes.sparse_combine(*self.arrays, factors, out)
        return out

    def columns(self) -> Columns:
        return SparseColumns(self)

    def outer_gram(self, columns: Indices) -> Floats | None:
        B, mean = self.matrix[:, columns].astype(np.float64), self.mean[columns]
        along_mean = B @ mean
        gram = (B @ B.T).toarray() - np.add.outer(along_mean, along_mean) + mean @ mean
        return np.ascontiguousarray(gram * np.outer(self.root_weight, self.root_weight))

    def on_sample(
        self, size: int, target: Floats, task: Callable[[Rows, Floats], Result]
    ) -> tuple[Indices, Result]:
        rows = spread_sample(self.root_weight, size)
        sample = SparseRows(self.matrix[rows], self.mean, self.root_weight[rows], False)
        return rows, task(sample, target[rows])

    def walker(self, start: Start) -> Walker:
        return SparseWalker(self, self.matrix, start)


class SparseColumns(Columns):
    """Holds the weighted, uncentred columns as the rows of a CSR array."""

    def __init__(self, rows: SparseRows) -> None:
        super().__init__(rows.shape[1])
        self._rows = rows
        self._store(sp.csr_array((0, rows.shape[0])))

    def _store(self, transposed: Matrix) -> None:
        self._transposed = transposed
        self._arrays = compressed_arrays(transposed)

    def dot(self, coefficients: Floats) -> Floats:
        rows = self._rows
        if rows.has_mean:
            out = -(rows.mean[self.indices] @ coefficients) * rows.root_weight
        else:
            out = np.zeros(rows.shape[0])
        passes.sparse_combine(*self._arrays, coefficients, out)
        return out

    def tdot(self, u: Floats) -> Floats:
        rows, out = self._rows, np.empty(len(self))
        passes.sparse_dot(*self._arrays, u, out)
        return out - (rows.root_weight @ u) * rows.mean[self.indices] if rows.has_mean else out

    def _append(self, new: Indices) -> None:
        values, columns, row_starts = self._rows.arrays
        wanted = np.zeros(len(self.is_member), dtype=bool)
        wanted[new] = True
        room, count = -1, min(2 * len(values) * len(new) // len(wanted) + 1000, len(values))
        while count > room:  # The first guess is nearly always enough.
            room = count
            positions, rows = np.empty((2, room + 1), dtype=np.intp)
            count = passes.sparse_find(columns, row_starts, wanted, positions, rows)
        positions, rows = positions[:count], rows[:count]
        index_type = self._rows.matrix.indices.dtype
        slots = np.empty(len(wanted), dtype=index_type)
        slots[new] = np.arange(len(new))
        block = sp.csr_array(
            (
                values[positions] * self._rows.root_weight[rows],
                (slots[columns[positions]], rows.astype(index_type)),
            ),
            shape=(len(new), self._rows.shape[0]),
        )
        self._store(sp.vstack([self._transposed, block], format="csr") if len(self) else block)

    def _compact(self, mask: Mask) -> None:
        self._store(self._transposed[np.flatnonzero(mask)])

    def _gram_rows(self, first: int) -> Floats:
        gram = (self._transposed[first:] @ self._transposed.T).toarray()
        if self._rows.has_mean:
            mean, root_weight = self._rows.mean[self.indices], self._rows.root_weight
            sums = self._transposed @ root_weight
            gram -= np.outer(mean[first:], sums - (root_weight @ root_weight) * mean)
            gram -= np.outer(sums[first:], mean)
        return gram


def _raw_scan(X: Matrix, root_weight: Floats, target: Floats) -> Statistics:
    row_squares, by_column = np.empty(X.shape[0]), np.zeros((X.shape[1], 2))
    passes.sparse_scan(*compressed_arrays(X), root_weight, target, row_squares, by_column)
    return Statistics(row_squares, *by_column.T.copy())


def _shift_columns(
    X: Matrix, columns: Indices, mean: Floats, root_weight: Floats
) -> tuple[Matrix, Floats]:
    """Subtract from each column its entry nearest the mean. Such columns are already full."""
    rows = np.flatnonzero(root_weight)
    entries = X[:, columns][rows].toarray()
    shift = entries[np.abs(entries - mean[columns]).argmin(axis=0), np.arange(len(columns))]
    where = (np.repeat(rows, len(columns)), np.tile(columns, len(rows)))
    shifted = X - sp.csr_array((np.tile(shift, len(rows)), where), shape=X.shape, dtype=np.float64)
    shifted.sort_indices()
    return shifted, shift
