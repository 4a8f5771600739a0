"""Where the rows of a dense X are kept, and how to run a function over their blocks."""

import mmap
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .._types import Floats, Indices, Mask, Matrix
from .arrays import for_kernels, kernel_dtype

BLOCK_BYTES = 16 * 2**20
# A smaller file is left to the page cache, and treated exactly as an array in memory.
RESIDENT_BYTES = 256 * 2**20


class OnDisk:
    """A memmap, an h5py dataset or a Zarr array that is read a block of rows at a time."""

    def __init__(self, stored: Any) -> None:
        self.stored, self.shape, self.dtype = stored, tuple(stored.shape), stored.dtype
        self.nbytes = self.shape[0] * self.shape[1] * self.dtype.itemsize
        self.chunks = getattr(stored, "chunks", None)

    def __getitem__(self, rows: slice | Indices) -> Matrix:
        if isinstance(rows, slice):
            return np.asanyarray(self.stored[rows])
        distinct, positions = np.unique(rows, return_inverse=True)  # h5py takes only rising rows.
        return np.asanyarray(self.stored[distinct, :])[positions]

    def view(self, real: str) -> "OnDisk":
        """Complex data with its real and imaginary parts side by side."""
        return _Parts(self, np.dtype(real))


class _Parts(OnDisk):
    def __init__(self, whole: OnDisk, dtype: np.dtype[Any]) -> None:
        super().__init__(whole)
        self.shape, self.dtype = (whole.shape[0], 2 * whole.shape[1]), dtype

    def __getitem__(self, rows: slice | Indices) -> Matrix:
        block = for_kernels(self.stored[rows])
        return block.view(block.dtype.char.lower())


class Partial(NamedTuple):
    """A block's share of a pass: one part to concatenate by row, and one to add up."""

    by_row: Floats | None = None
    total: Floats | None = None


def merge(partials: Iterable[Partial]) -> Partial:
    pieces, total = [], None
    for partial in partials:
        if partial.by_row is not None:
            pieces.append(partial.by_row)
        if partial.total is not None:
            total = partial.total if total is None else total + partial.total
    return Partial(np.concatenate(pieces) if pieces else None, total)


class Source(ABC):
    """Blocks of rows. A task is called as `task(block, *slices of by_row, *shared)`."""

    #: All rows as one array that kernels can read, if they may be visited in any order.
    resident: Matrix | None = None

    def __init__(self, X: Matrix, blocks: list[slice]) -> None:
        self.shape: tuple[int, int] = X.shape
        self.nbytes: int = X.nbytes
        self.blocks = blocks

    @abstractmethod
    def run(self, index: int, task: Callable[..., Any], *args: Any) -> Any:
        """Call a task on one block."""

    @abstractmethod
    def reduce(
        self,
        task: Callable[..., Partial],
        by_row: tuple[Matrix, ...],
        shared: tuple[Any, ...],
        only: Indices | None = None,
    ) -> Any:
        """Make one pass over the blocks, or only over those with these rows. Merge the results."""

    def blocks_with(self, rows: Indices | None) -> list[tuple[int, slice]]:
        if rows is None:
            return list(enumerate(self.blocks))
        indices = np.searchsorted([block.stop for block in self.blocks], rows, side="right")
        return [(index, self.blocks[index]) for index in np.unique(indices).tolist()]

    def gather(self, rows: Indices, columns: Indices | None = None) -> Matrix:
        """Copy these distinct rows."""
        if self.resident is not None:
            return _take(self.resident, rows, columns).by_row
        wanted = np.zeros(self.shape[0], dtype=bool)
        wanted[rows] = True
        rising = self.reduce(_take_wanted, (wanted,), (columns,), rows).by_row
        return rising if (np.diff(rows) > 0).all() else rising[rows.argsort().argsort()]


def _take_wanted(block: Matrix, wanted: Mask, columns: Indices | None) -> Partial:
    return _take(block, wanted.nonzero()[0], columns)


def _take(block: Matrix, rows: Indices, columns: Indices | None) -> Partial:
    return Partial(by_row=block[rows] if columns is None else block[np.ix_(rows, columns)])


class LocalSource(Source):
    """An array in memory, or mapped from a file."""

    def __init__(self, X: Matrix) -> None:
        super().__init__(X, row_blocks(X))
        self._values = X
        self._last: tuple[int, Matrix] = -1, None
        if isinstance(X, np.ndarray):
            self.resident = for_kernels(X)

    def run(self, index: int, task: Callable[..., Any], *args: Any) -> Any:
        if self.resident is not None:
            return task(self.resident[self.blocks[index]], *args)
        if (last := self._last)[0] != index:  # A fit's first steps all read the same block.
            last = self._last = -1, None  # Free it first.
            last = self._last = index, for_kernels(self._values[self.blocks[index]])
        return task(last[1], *args)

    def reduce(
        self,
        task: Callable[..., Partial],
        by_row: tuple[Matrix, ...],
        shared: tuple[Any, ...],
        only: Indices | None = None,
    ) -> Any:
        if len(self.blocks) == 1 and self.resident is not None:
            return task(self.resident, *by_row, *shared)

        # On one thread: a pass is bound by memory, and a pool would compete with BLAS's.
        return merge(
            self.run(index, task, *(v[block] for v in by_row), *shared)
            for index, block in self.blocks_with(only)
        )


def row_blocks(X: Matrix) -> list[slice]:
    """Blocks that are made of whole stored chunks where these are smaller."""
    n_rows, n_columns = X.shape
    size = max(BLOCK_BYTES // (8 * n_columns), 1)
    if isinstance(X, OnDisk) and X.chunks and isinstance(X.chunks[0], int):
        size = size // X.chunks[0] * X.chunks[0] or size
    return [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]


def is_dask_array(X: Any) -> bool:
    return hasattr(X, "__dask_graph__") and hasattr(X, "chunks") and hasattr(X, "to_delayed")


def left_on_disk(X: Any) -> OnDisk | None:
    """Return X if it is in a file, and too large to be treated as an array in memory."""
    if isinstance(X, np.ndarray):
        if not isinstance(X, np.memmap) or not _is_mapped(X):
            return None
        in_place = X.flags.c_contiguous and X.flags.aligned and X.dtype == kernel_dtype(X.dtype)
    elif hasattr(X, "chunks") and isinstance(getattr(X, "dtype", None), np.dtype):
        in_place = False
    else:
        return None
    limit = RESIDENT_BYTES if in_place else BLOCK_BYTES // 4
    return stored if len(X.shape) == 2 and (stored := OnDisk(X)).nbytes > limit else None


def detached(X: Matrix) -> Matrix:
    """View an array so that joblib cannot see a file behind it: it rebuilds such views wrongly."""
    return np.asarray(memoryview(X)) if _is_mapped(X) else X


def _is_mapped(X: Any) -> bool:
    """A copy of a memmap has its type too."""
    while X is not None and not isinstance(X, mmap.mmap):
        X = getattr(X, "base", None)
    return X is not None
