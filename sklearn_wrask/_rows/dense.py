"""Dense X, in memory, on disk or on Dask: every operation is one pass over its blocks."""

from typing import Self

import numpy as np

from .._kernels import dense_passes as passes
from .._kernels.members import keep_rows
from .._types import Floats, Indices, Mask, Matrix
from .base import Result, Rows, Statistics, Task, root_weights, spread_sample
from .columns import COPY_BYTES, Columns, room_for_columns
from .sources import Partial, SampleSource, Source
from .walkers import BlockWalker, DenseWalker, Start, Walker


class DenseRows(Rows):
    gram_limit = quick_gram_limit = 2000

    def __init__(self, source: Source, mean: Floats, root_weight: Floats, centred: bool) -> None:
        super().__init__(mean, root_weight, centred)
        self.source = source
        self.pass_work = self.n_entries = self.shape[0] * self.shape[1]
        self.remote = source.resident is None

    @classmethod
    def from_data(cls, source: Source, weights: Floats | None, centre: bool) -> Self:
        root_weight = root_weights(weights, source.shape[0])
        mean = np.zeros(source.shape[1])
        if centre:
            # Averaging differences from one row makes the mean of a constant column exact.
            heaviest = int(np.argmax(root_weight))
            index = _block_of(source, heaviest)
            mean = source.run(index, _copy_row, heaviest - source.blocks[index].start)
            shares = root_weight**2 / np.sum(root_weight**2)
            with np.errstate(invalid="ignore"):  # The scan reports data that is not finite.
                mean = mean + source.reduce(_combine, (shares,), (mean,)).total
        return cls(source, mean, root_weight, centre)

    def reweighted(self, weights: Floats | None, centre: bool) -> Rows:
        return self.from_data(self.source, weights, centre)

    def scan(self, target: Floats) -> Statistics:
        with np.errstate(invalid="ignore", over="ignore"):
            by_row, total = self.source.reduce(_scan, (self.root_weight, target), (self.mean,))
        return Statistics(by_row, total[0], total[1])

    def unweighted_dot(self, w: Floats) -> Floats:
        return self.source.reduce(_dot, (), (self.mean, w)).by_row

    def tdot(self, u: Floats) -> Floats:
        return self.source.reduce(_combine, (self.weigh(u),), (self.mean,)).total

    def columns(self) -> Columns:
        return DenseColumns(self)

    def entries(self, rows: Indices, columns: Indices) -> Floats:
        wanted = np.zeros(self.shape[0])
        wanted[rows] = 1.0
        in_order = self.source.reduce(_entries, (wanted,), (self.mean, columns)).by_row
        return in_order[rows.argsort().argsort()]

    def outer_gram(self, columns: Indices) -> Floats | None:
        if self.source.resident is None:
            return None
        total = np.zeros((self.shape[0], self.shape[0]))
        step = max(COPY_BYTES // (8 * self.shape[0]), 1)
        for start in range(0, len(columns), step):
            chunk = columns[start : start + step]
            copy = _gather(self.source.resident, self.root_weight, self.mean, chunk)
            total += copy.T @ copy
        return total

    def on_sample(self, size: int, target: Floats, task: Task[Result]) -> tuple[Indices, Result]:
        if self.source.resident is not None:
            rows = spread_sample(self.root_weight, size)
            args = (self.root_weight[rows], target[rows], self.mean, task)
            return rows, _on_rows(self.source.resident, rows, *args)
        index = int(np.argmax([np.count_nonzero(self.root_weight[b]) for b in self.source.blocks]))
        block = self.source.blocks[index]
        within = spread_sample(self.root_weight[block], size)
        rows = block.start + within
        args = (self.root_weight[rows], target[rows], self.mean, task)
        return rows, self.source.run(index, _on_rows, within, *args)

    def walker(self, start: Start) -> Walker:
        if self.source.resident is None:
            return BlockWalker(self, self.source, start)
        return DenseWalker(self, self.source.resident, start)


class DenseColumns(Columns):
    """Works on a contiguous copy of the columns while that is small, and on X itself after."""

    def __init__(self, rows: DenseRows) -> None:
        super().__init__(rows.shape[1])
        self._rows = rows
        self._copy = None if rows.remote else room_for_columns(rows.shape, rows.source.nbytes)

    def dot(self, coefficients: Floats) -> Floats:
        if self._copy is None:
            return self._rows.dot(self.expand(coefficients))
        return coefficients @ self._copy[: len(self)]

    def tdot(self, u: Floats) -> Floats:
        if self._copy is None:
            return self._rows.tdot(u)[self.indices]
        return self._copy[: len(self)] @ u

    def _append(self, new: Indices) -> None:
        size, rows = len(self) + len(new), self._rows
        if self._copy is None or size > len(self._copy):
            self._copy = None
        else:
            out = self._copy[len(self) : size]
            passes.dense_gather(rows.source.resident, rows.mean, rows.root_weight, new, out)

    def _compact(self, mask: Mask) -> None:
        if self._copy is not None:
            keep_rows(self._copy, mask.nonzero()[0])

    def _gram_rows(self, first: int) -> Floats:
        if self._copy is not None:
            return self._copy[first : len(self)] @ self._copy[: len(self)].T
        rows = self._rows
        shared = (rows.mean, self.indices, first)
        return rows.source.reduce(_gram_rows, (rows.root_weight,), shared).total


def _block_of(source: Source, row: int) -> int:
    return next(index for index, block in enumerate(source.blocks) if row < block.stop)


# The tasks below run where their block is stored.


def _copy_row(block: Matrix, row: int) -> Floats:
    return block[row].astype(np.float64)


def _scan(block: Matrix, root_weight: Floats, target: Floats, mean: Floats) -> Partial:
    row_squares, by_column = np.empty(len(block)), np.zeros((2, len(mean)))
    passes.dense_scan(block, mean, root_weight, target, row_squares, *by_column)
    return Partial(row_squares, by_column)


def _dot(block: Matrix, mean: Floats, w: Floats) -> Partial:
    out = np.empty(len(block))
    passes.dense_dot(block, mean, w, (w != 0).nonzero()[0].view(np.uintp), out)
    return Partial(by_row=out)


def _combine(block: Matrix, factors: Floats, mean: Floats) -> Partial:
    out = np.zeros(len(mean))
    passes.dense_combine(block, mean, factors, out)
    return Partial(total=out)


def _entries(block: Matrix, wanted: Floats, mean: Floats, columns: Indices) -> Partial:
    return Partial(by_row=block[np.ix_(wanted != 0, columns)] - mean[columns])


def _gather(block: Matrix, root_weight: Floats, mean: Floats, columns: Indices) -> Floats:
    out = np.empty((len(columns), len(block)))
    passes.dense_gather(block, mean, root_weight, columns, out)
    return out


def _gram_rows(
    block: Matrix, root_weight: Floats, mean: Floats, columns: Indices, first: int
) -> Partial:
    total = np.zeros((len(columns) - first, len(columns)))
    step = max(COPY_BYTES // (8 * len(columns)), 1)
    for start in range(0, len(block), step):
        chunk = slice(start, start + step)
        copy = _gather(block[chunk], root_weight[chunk], mean, columns)
        total += copy[first:] @ copy.T
    return Partial(total=total)


def _on_rows(
    block: Matrix,
    rows: Indices,
    root_weight: Floats,
    target: Floats,
    mean: Floats,
    task: Task[Result],
) -> Result:
    sample = DenseRows(SampleSource(block, rows), mean, root_weight, False)
    return task(sample, target, sample.scan(target).column_squares)
