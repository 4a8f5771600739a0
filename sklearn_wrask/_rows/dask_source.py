"""Blocks of rows that stay on Dask's workers. Imported only when X is a Dask array."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import numpy as np

from .._types import Floats, Matrix
from .sources import Partial, Source, for_kernels, merge

_MERGE_FAN_IN = 8


class _Call:
    """A task with its arguments, opaque so that Dask neither searches nor hashes them."""

    def __init__(self, task: Callable[..., Any], *args: Any) -> None:
        self.task, self.args = task, args

    def __call__(self, block: Matrix) -> Any:
        # Arrays arrive read-only, and a retried task must find them as they were.
        args = (arg.copy() if isinstance(arg, np.ndarray) else arg for arg in self.args)
        return self.task(for_kernels(block), *args)


class DaskSource(Source):
    """Every task is a pure function of a block, so Dask can repeat it if a worker is lost."""

    def __init__(self, X: Matrix) -> None:
        X = X.rechunk({1: -1})
        filled = np.flatnonzero(X.chunks[0])
        super().__init__(X, [0, *np.cumsum(X.chunks[0])[filled].tolist()])
        self._delayed = X.to_delayed()[filled, 0]

    def _submit(self, index: int, task: Callable[..., Any], *args: Any) -> Any:
        return _delay(_Call(task, *args))(self._delayed[index])

    def run(self, index: int, task: Callable[..., Any], *args: Any) -> Any:
        return self._submit(index, task, *args).compute()

    def reduce(
        self,
        task: Callable[..., Partial],
        by_row: tuple[Floats, ...],
        shared: tuple[Any, ...],
        uses_blas: bool = False,
    ) -> Any:
        level = [
            self._submit(index, task, *(v[block] for v in by_row), *shared)
            for index, block in enumerate(self.blocks)
        ]
        while len(level) > 1:
            starts = range(0, len(level), _MERGE_FAN_IN)
            level = [_delay(merge)(level[start : start + _MERGE_FAN_IN]) for start in starts]
        return level[0].compute()


_delay = partial(dask.delayed, pure=False)
