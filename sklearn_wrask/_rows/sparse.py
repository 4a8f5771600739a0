"""CSR X. Centring is a rank-one correction, so X is never made dense."""

from typing import Self

import numpy as np
import scipy.sparse as sp

from .._kernels import sparse_passes as passes
from .._types import EPS, Floats, Indices, Matrix
from .arrays import compressed_arrays
from .base import Rows, Statistics, root_weights
from .columns import Columns
from .meter import charge
from .sparse_columns import ENTRY_COST, SparseColumns, inner_products
from .steppers import SparseStepper
from .stepping import RowStepper, Start

# The correction cancels badly where the mean makes up more than this of a column's square.
_MEAN_SHARE = 0.99


class SparseRows(Rows):
    gram_limit = 1200
    quick_gram_limit = 300  # At 1200, the CSR benchmarks take two to three times as long.
    takes_row_steps = holds_columns = True

    def __init__(
        self, X: Matrix, mean: Floats, root_weight: Floats, centred: bool, shift: Floats | float = 0
    ) -> None:
        super().__init__(mean, root_weight, centred)
        self.matrix = X
        self.arrays = compressed_arrays(X)
        self.most_rows = X.shape[0]
        self.pass_work = _product_work(X)
        self._shift = shift

    @classmethod
    def from_data(cls, X: Matrix, weights: Floats | None, centre: bool) -> Self:
        root_weight = root_weights(weights, X.shape[0])
        if not centre:
            return cls(X, np.zeros(X.shape[1]), root_weight, False)
        total_weight = root_weight @ root_weight
        _, squares, sums = _raw_scan(X, root_weight, root_weight)
        mean = sums / total_weight
        with np.errstate(invalid="ignore", over="ignore"):  # The scan reports such data.
            offset_columns = np.flatnonzero(mean * sums > _MEAN_SHARE * squares)
        if not len(offset_columns):
            return cls(X, mean, root_weight, True)
        shift = np.zeros(X.shape[1])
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
        charge(self.pass_work)
        out = np.empty(self.shape[0])
        passes.sparse_dot(*self.arrays, w, out)
        return out - self.mean @ w if self.has_mean else out

    def tdot(self, u: Floats) -> Floats:
        charge(self.pass_work)
        factors = self.weigh(u)
        out = -factors.sum() * self.mean if self.has_mean else np.zeros(self.shape[1])
        passes.sparse_combine(*self.arrays, factors, out)
        return out

    def columns(self) -> Columns:
        return SparseColumns(self, self.arrays)

    def entries(self, rows: Indices, columns: Indices) -> Floats:
        return self.matrix[rows][:, columns].toarray() - self.mean[columns]

    def outer_gram(self, columns: Indices) -> Floats | None:
        B, mean = self.matrix[:, columns].astype(np.float64), self.mean[columns]
        along_mean = B @ mean
        gram = inner_products(B) - np.add.outer(along_mean, along_mean) + mean @ mean
        return np.ascontiguousarray(gram * np.outer(self.root_weight, self.root_weight))

    def subset(self, rows: Indices) -> Rows:
        return self.from_data(self.matrix[rows], self.root_weight[rows] ** 2, self.centred)

    def whole_rows(self, rows: Indices) -> Floats:
        values, columns, starts = self.arrays
        dense = np.tile(-self.mean, (len(rows), 1))
        for row, i in zip(dense, rows, strict=True):
            entries = slice(starts[i], starts[i + 1])
            row[columns[entries]] += values[entries]
        return self.root_weight[rows, None] * dense

    def stepper(self, start: Start) -> RowStepper:
        return SparseStepper(self, self.matrix, start)


def _product_work(X: Matrix) -> int:
    return ENTRY_COST * (X.nnz + sum(X.shape))


def _raw_scan(X: Matrix, root_weight: Floats, target: Floats) -> Statistics:
    charge(_product_work(X))
    row_squares, by_column = np.empty(X.shape[0]), np.zeros(X.shape[1], dtype=complex)
    passes.sparse_scan(*compressed_arrays(X), root_weight, target, row_squares, by_column)
    return Statistics(row_squares, by_column.real.copy(), by_column.imag.copy())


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
