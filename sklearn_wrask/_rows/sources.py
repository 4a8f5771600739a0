"""Where the rows of a dense X are kept, and how to run a function over their blocks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, closing, nullcontext
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._types import Floats, Indices, Matrix
from .base import read_only
from .threads import borrowed_threads, in_order

BLOCK_BYTES = 16 * 2**20
# A smaller file is left to the page cache, and treated exactly as an array in memory.
RESIDENT_BYTES = 256 * 2**20


class NotFiniteError(ValueError):
    """The scan met NaN or infinity. Checking there saves a whole pass over X."""

    def __init__(self, name: str = "X") -> None:
        super().__init__(name)

    def __str__(self) -> str:
        return (
            f"Input {self.args[0]} contains NaN or infinity, or a value too large to square. "
            "Impute or drop missing values, and rescale huge ones."
        )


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

    def __init__(self, X: Matrix, bounds: list[int]) -> None:
        self.shape: tuple[int, int] = X.shape
        self.nbytes: int = X.nbytes
        self.blocks = [slice(start, stop) for start, stop in pairwise(bounds)]

    @abstractmethod
    def run(self, index: int, task: Callable[..., Any], *args: Any) -> Any:
        """Call a task on one block."""

    @abstractmethod
    def reduce(
        self,
        task: Callable[..., Partial],
        by_row: tuple[Floats, ...],
        shared: tuple[Any, ...],
    ) -> Any:
        """Make one pass, and return the merged `Partial`."""


class LocalSource(Source):
    """An array in memory, or mapped from a file."""

    def __init__(self, X: Matrix) -> None:
        n_rows, n_columns = X.shape
        block_rows = max(BLOCK_BYTES // (8 * n_columns), 1)
        super().__init__(X, [*range(0, n_rows, block_rows), n_rows])
        self._values = X
        if not is_remote(X):
            self.resident = self._values = for_kernels(X)

    def run(self, index: int, task: Callable[..., Any], *args: Any) -> Any:
        block = self._values[self.blocks[index]]
        return task(for_kernels(block) if self.resident is None else block, *args)

    def reduce(
        self,
        task: Callable[..., Partial],
        by_row: tuple[Floats, ...],
        shared: tuple[Any, ...],
    ) -> Any:
        if len(self.blocks) == 1 and self.resident is not None:
            return task(self.resident, *by_row, *shared)

        def run_block(index: int) -> Partial:
            return self.run(index, task, *(v[self.blocks[index]] for v in by_row), *shared)

        # Blocks and the order of the sum are fixed, so the result does not depend on the threads.
        with (
            borrowed_threads() as n_threads,
            closing(in_order(run_block, len(self.blocks), n_threads)) as partials,
        ):
            return merge(partials)


class SampleSource(Source):
    """Some rows of a block: in place if they are evenly spaced, and otherwise copied."""

    def __init__(self, block: Matrix, rows: Indices) -> None:
        size, step = len(rows), int(rows[1] - rows[0]) if len(rows) > 1 else 1
        if size * step <= len(block) and np.array_equal(rows, np.arange(0, size * step, step)):
            # A strided view would need kernels of its own, which would not be vectorised.
            self.resident = block[: size * step].reshape(size, -1)
        else:
            self.resident = read_only(block[rows])
        super().__init__(self.resident[:, : block.shape[1]], [0, size])

    def run(self, index: int, task: Callable[..., Any], *args: Any) -> Any:
        return task(self.resident, *args)

    def reduce(
        self,
        task: Callable[..., Partial],
        by_row: tuple[Floats, ...],
        shared: tuple[Any, ...],
    ) -> Any:
        return task(self.resident, *by_row, *shared)


def kernel_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Keep float32, and compute anything else in float64."""
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize == 4 else np.float64)


def for_kernels(block: Matrix) -> Matrix:
    block = np.ascontiguousarray(block, kernel_dtype(block.dtype))
    return read_only(block if block.flags.aligned else block.copy())


def threads_for_passes(X: Matrix) -> AbstractContextManager[object]:
    """Keep the threads for a whole fit, if its time goes to passes over X and not to BLAS."""
    is_large = not is_dask_array(X) and 8 * math.prod(X.shape) > 4 * BLOCK_BYTES
    return borrowed_threads() if is_large else nullcontext()


def is_dask_array(X: Any) -> bool:
    return hasattr(X, "__dask_graph__") and hasattr(X, "chunks") and hasattr(X, "to_delayed")


def is_remote(X: Matrix) -> bool:
    """Whether X must be read a block at a time."""
    if not isinstance(X, np.memmap):
        return is_dask_array(X)
    readable = X.flags.c_contiguous and X.flags.aligned and X.dtype == kernel_dtype(X.dtype)
    return X.nbytes > (RESIDENT_BYTES if readable else BLOCK_BYTES // 4)


def source_of(X: Matrix) -> Source:
    if is_dask_array(X):
        from .dask_source import dask_source

        return dask_source(X)
    return LocalSource(X)
