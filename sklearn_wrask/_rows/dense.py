"""Dense X, in memory, on disk or on Dask: every operation is one pass over its blocks."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg.blas import dsyrk

from .._kernels import dense_passes as passes
from .._kernels.block_descent import ColumnForm, DenseForm
from .._types import Floats, Indices, Mask, Matrix
from .base import Rows, Statistics, root_weights
from .columns import COPY_BYTES, COPY_CEILING, Columns, room_for_columns
from .meter import charge
from .sources import RESIDENT_BYTES, LocalSource, Partial, Source
from .steppers import BlockStepper, DenseStepper
from .stepping import RowStepper, Start

# BLAS adds a row to the Gram matrix of this many columns in the time that a pass takes to read it.
_COLUMNS_PER_PASS = 22
#: An array with this many entries stays in the cache.
CACHED_ENTRIES = 2**16


class DenseRows(Rows):
    gram_limit = quick_gram_limit = 2000
    takes_row_steps = holds_columns = True

    def __init__(self, source: Source, mean: Floats, root_weight: Floats, centred: bool) -> None:
        super().__init__(mean, root_weight, centred)
        self.source = source
        self.most_rows = RESIDENT_BYTES // (8 * self.shape[1])
        self.is_out_of_core = source.resident is None
        self.gram_passes = 1 if self.is_out_of_core else self.shape[1] / _COLUMNS_PER_PASS

    @classmethod
    def from_data(cls, source: Source, weights: Floats | None, centre: bool) -> Self:
        root_weight = root_weights(weights, source.shape[0])
        mean = np.zeros(source.shape[1])
        if centre:
            # Averaging differences from one row makes the mean of a constant column exact.
            heaviest = int(np.argmax(root_weight))
            mean = source.gather(np.array([heaviest]))[0].astype(np.float64)
            shares = root_weight**2 / np.sum(root_weight**2)
            with np.errstate(invalid="ignore"):  # The scan reports data that is not finite.
                mean = mean + _read(source, _combine, (shares,), (mean,)).total
        return cls(source, mean, root_weight, centre)

    def reweighted(self, weights: Floats | None, centre: bool) -> Rows:
        return self.from_data(self.source, weights, centre)

    def scan(self, target: Floats) -> Statistics:
        with np.errstate(invalid="ignore", over="ignore"):
            by_row, total = _read(self.source, _scan, (self.root_weight, target), (self.mean,))
        return Statistics(by_row, total[0], total[1])

    def unweighted_dot(self, w: Floats) -> Floats:
        # In memory it reads only the support, but eight entries at a time.
        share = 1.0 if self.is_out_of_core else min(8 * np.count_nonzero(w != 0) / len(w), 1.0)
        return _read(self.source, _dot, (), (self.mean, w), share).by_row

    def tdot(self, u: Floats) -> Floats:
        return _read(self.source, _combine, (self.weigh(u),), (self.mean,)).total

    def unweighted_dots(self, W: Floats) -> Floats:
        return _read(self.source, _dots, (), (self.mean, W), W.shape[1]).by_row

    def tdots(self, U: Floats) -> Floats:
        factors = self.weigh(U.T).T
        return _read(self.source, _combine_each, (factors,), (self.mean,), U.shape[1]).total

    @cached_property
    def gram(self) -> Floats:
        """XᵀX. Offsets that would lose digits are subtracted before entries are multiplied."""
        self.moments(np.zeros(self.shape[0]), np.zeros(self.shape[0], np.intp), 0)
        return self.gram

    def moments(self, y: Floats, labels: Indices, count: int) -> Floats:
        # The other rows complete XᵀX in the same pass, if that is still to be found.
        n_parts = count + ("gram" not in vars(self))
        labels = np.minimum(labels, count)
        charge(max(np.mean(labels < n_parts) * self.gram_passes, 1) * self.pass_work)
        by_row, shared = (self.root_weight, y, labels), (self.mean, n_parts)
        if self.source.resident is None:
            moments = self.source.reduce(_moments, by_row, shared).total
        else:
            moments = _moments(self.source.resident, *by_row, *shared).total
        moments = np.require(moments, requirements=["C", "W"])
        for each in moments:
            each += np.triu(each, 1).T
        if n_parts > count:
            self.gram = moments[:, :-2, :-2].sum(axis=0)
        return moments[:count]

    def with_gram(self, weights: Floats, shift: Floats, gram: Floats) -> Rows:
        rows = DenseRows(self.source, self.mean + shift, np.sqrt(weights), self.centred)
        rows.gram, rows.gram_passes = gram, 0
        return rows

    def columns(self) -> Columns:
        return DenseColumns(self)

    def entries(self, rows: Indices, columns: Indices) -> Floats:
        charge(len(rows) * (self.shape[1] if self.is_out_of_core else len(columns)))
        return self.source.gather(rows, columns) - self.mean[columns]

    def outer_gram(self, columns: Indices) -> Floats | None:
        if self.source.resident is None:
            return None
        charge(self.shape[0] ** 2 * len(columns) / _COLUMNS_PER_PASS)
        total = np.zeros((self.shape[0], self.shape[0]))
        step = max(COPY_BYTES // (8 * self.shape[0]), 1)
        for start in range(0, len(columns), step):
            chunk = columns[start : start + step]
            copy = _gather(self.source.resident, self.root_weight, self.mean, chunk)
            total += copy.T @ copy
        return total

    def stored_with(self, residual: Floats) -> slice:
        if self.source.resident is not None:
            return super().stored_with(residual)
        return self.source.blocks_with(np.array([np.abs(residual).argmax()]))[0][1]

    def subset(self, rows: Indices) -> Rows:
        source = LocalSource(self.source.gather(rows))
        return self.from_data(source, self.root_weight[rows] ** 2, self.centred)

    def whole_rows(self, rows: Indices) -> Floats:
        charge(len(rows) * self.shape[1])
        return self.root_weight[rows, None] * (self.source.gather(rows) - self.mean)

    def stepper(self, start: Start) -> RowStepper:
        if self.source.resident is None:
            return BlockStepper(self, self.source, start)
        return DenseStepper(self, self.source.resident, start)


class DenseColumns(Columns):
    """Works on a contiguous copy of the columns while that is small, and on X itself after."""

    def __init__(self, rows: DenseRows) -> None:
        super().__init__(rows.shape[1], rows.tdot)
        self._rows = rows
        self._copy: Floats | None = np.empty((0, rows.shape[0]))

    def dot(self, coefficients: Floats) -> Floats:
        if self._copy is None:
            return self._rows.dot(self.expand(coefficients))
        return coefficients @ self._read_copy()

    def tdot(self, u: Floats) -> Floats:
        if self._copy is None:
            return self._rows.tdot(u)[self.indices]
        return self._read_copy() @ u

    def dots(self, coefficients: Floats) -> Floats:
        if self._copy is not None:
            return self._read_copy(coefficients.shape[1]).T @ coefficients
        W = np.zeros((len(self.is_member), coefficients.shape[1]))
        W[self.indices] = coefficients
        return self._rows.weigh(self._rows.unweighted_dots(W).T).T

    def tdots(self, U: Floats) -> Floats:
        if self._copy is None:
            return self._rows.tdots(U)[self.indices]
        return self._read_copy(U.shape[1]) @ U

    def misfit(self, coefficients: Floats, target: Floats) -> tuple[Floats, Floats]:
        if self._copy is not None:
            return super().misfit(coefficients, target)
        rows = self._rows
        shared = (rows.mean, self.expand(coefficients))
        return _read(rows.source, _misfit, (rows.root_weight, target), shared, 2)

    def entries(self) -> tuple[ColumnForm, int] | None:
        """In memory, the copy may outgrow its usual room."""
        rows, size = self._rows, len(self)
        room = min(2 * size, rows.shape[1], COPY_CEILING // (8 * rows.shape[0]))
        if self._copy is None and size <= room and not rows.is_out_of_core:
            self._copy = np.empty((room, rows.shape[0]))
            self._gather(self.indices, self._copy[:size])
        return None if self._copy is None else (DenseForm(self._copy), rows.shape[0])

    def array(self) -> Floats | None:
        return self._read_copy() if self.entries() else None

    @property
    def n_entries(self) -> float:
        return len(self) * self._rows.shape[0]

    def _gather(self, columns: Indices, out: Floats) -> None:
        rows = self._rows
        charge(min(8 * out.size, rows.pass_work))
        passes.dense_gather(rows.source.resident, rows.mean, rows.root_weight, columns, out)

    def _whole_gram(self) -> Floats | None:
        self._copy, self._gram = None, np.empty((0, 0))
        return self._rows.gram

    def _append(self, new: Indices) -> None:
        size, rows = len(self) + len(new), self._rows
        if self._copy is not None and not len(self._copy):
            self._copy = room_for_columns(rows.shape, rows.source.nbytes)
        if self._copy is None or size > len(self._copy):
            self._copy = None
        elif rows.source.resident is None:
            gathered = _read(rows.source, _gather_by_row, (rows.root_weight,), (rows.mean, new))
            self._copy[len(self) : size] = gathered.by_row.T
        else:
            self._gather(new, self._copy[len(self) : size])

    def _compact(self, mask: Mask) -> None:
        if self._copy is not None:
            self._copy[: mask.sum()] = self._copy[mask.nonzero()[0]]

    def _gram_rows(self, first: int) -> Floats:
        rows, n_reads = self._rows, max((len(self) - first) / _COLUMNS_PER_PASS, 1)
        if self._copy is not None:
            copy = self._read_copy(n_reads)
            return copy[first:] @ copy.T
        share = 1 if rows.is_out_of_core else n_reads * len(self) / rows.shape[1]
        shared = (rows.mean, self.indices, first)
        return _read(rows.source, _gram_rows, (rows.root_weight,), shared, share).total

    def _read_copy(self, n_times: float = 1) -> Floats:
        assert self._copy is not None
        copy = self._copy[: len(self)]
        charge(n_times * copy.size)
        return copy


def _read(
    source: Source,
    task: Callable[..., Partial],
    by_row: tuple[Matrix, ...],
    shared: tuple[Any, ...],
    n_products: float = 1,
) -> Any:
    """Run a task over all blocks, at the price of this many products."""
    charge(n_products * source.shape[0] * source.shape[1])
    return source.reduce(task, by_row, shared)


# The tasks below run where their block is stored.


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


def _centred_chunks(block: Matrix, mean: Floats) -> Iterator[tuple[slice, Floats]]:
    """In double precision, and small enough to stay in the cache."""
    if block.dtype == np.float64 and not mean.any():
        yield slice(None), block
        return
    step = max(CACHED_ENTRIES // len(mean), 8)
    for start in range(0, len(block), step):
        yield slice(start, start + step), block[start : start + step] - mean


def _dots(block: Matrix, mean: Floats, W: Floats) -> Partial:
    return Partial(np.concatenate([chunk @ W for _, chunk in _centred_chunks(block, mean)]))


def _combine_each(block: Matrix, factors: Floats, mean: Floats) -> Partial:
    total = np.zeros((factors.shape[1], len(mean)))
    for rows, chunk in _centred_chunks(block, mean):
        total += factors[rows].T @ chunk
    return Partial(total=total.T)


def _gather(block: Matrix, root_weight: Floats, mean: Floats, columns: Indices) -> Floats:
    out = np.empty((len(columns), len(block)))
    passes.dense_gather(block, mean, root_weight, columns, out)
    return out


def _gather_by_row(block: Matrix, root_weight: Floats, mean: Floats, columns: Indices) -> Partial:
    return Partial(by_row=_gather(block, root_weight, mean, columns).T)


def _misfit(block: Matrix, root_weight: Floats, target: Floats, mean: Floats, w: Floats) -> Partial:
    residual = target - root_weight * np.asarray(_dot(block, mean, w).by_row)
    return Partial(residual, _combine(block, root_weight * residual, mean).total)


def _moments(
    block: Matrix, root_weight: Floats, y: Floats, labels: Indices, mean: Floats, count: int
) -> Partial:
    """The upper triangles alone."""
    size = len(mean) + 2
    total = np.zeros((count, size, size))
    buffer = np.empty((max(min(COPY_BYTES // 8, block.size // 8) // size, 128), size))
    for label in range(count):
        (members,) = ((labels == label) & (root_weight > 0)).nonzero()
        for start in range(0, len(members), len(buffer)):
            rows = members[start : start + len(buffer)]
            chunk = buffer[: len(rows)]
            passes.dense_augment(block, mean, root_weight, y, rows, chunk)
            dsyrk(1.0, chunk.T, beta=1.0, c=total[label].T, lower=True, overwrite_c=True)
    return Partial(total=total)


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
