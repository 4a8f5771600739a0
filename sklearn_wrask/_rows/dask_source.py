"""Blocks of rows that stay on Dask's workers. Imported only when X is a Dask array."""

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any

import dask
import numpy as np

from .._types import Indices, Matrix
from .arrays import for_kernels, kernel_dtype, unmasked
from .sources import Partial, Source, merge, row_blocks

_MERGE_FAN_IN = 8
_POLL_SECONDS = 1.0
_MAX_ATTEMPTS = 100


class _Call:
    """A task with its arguments, opaque so that Dask neither searches nor hashes them."""

    def __init__(self, task: Callable[..., Any], *args: Any) -> None:
        self.task, self.args = task, args
        self.__name__ = f"wrask{task.__name__}"  # Shown on Dask's dashboard.

    def __call__(self, block: Matrix) -> Any:
        # Arrays arrive read-only, and a retried task must find them as they were.
        args = (arg.copy() if isinstance(arg, np.ndarray) else arg for arg in self.args)
        return self.task(for_kernels(block), *args)


class DaskSource(Source):
    """Every task is a pure function of a block, so it can be repeated if a worker is lost."""

    def __init__(self, X: Matrix, blocks: list[slice], handles: list[Any]) -> None:
        filled = [index for index, block in enumerate(blocks) if block.stop > block.start]
        super().__init__(X, [blocks[index] for index in filled])
        self._handles = [handles[index] for index in filled]

    def run(self, index: int, task: Callable[..., Any], *args: Any) -> Any:
        return self._compute(lambda: self._on_block(index, _Call(task, *args)))

    def reduce(
        self,
        task: Callable[..., Partial],
        by_row: tuple[Matrix, ...],
        shared: tuple[Any, ...],
        only: Indices | None = None,
    ) -> Any:
        def plan() -> Any:
            level = [
                self._on_block(index, _Call(task, *(v[block] for v in by_row), *shared))
                for index, block in self.blocks_with(only)
            ]
            while len(level) > 1:
                starts = range(0, len(level), _MERGE_FAN_IN)
                level = [self._merge(level[start : start + _MERGE_FAN_IN]) for start in starts]
            return level[0]

        return self._compute(plan)

    def _on_block(self, index: int, call: _Call) -> Any:
        return dask.delayed(call, pure=False)(self._handles[index])

    def _merge(self, partials: list[Any]) -> Any:
        return dask.delayed(merge, pure=False)(partials)

    def _compute(self, plan: Callable[[], Any]) -> Any:
        return plan().compute()


class PinnedSource(DaskSource):
    """Blocks that are persisted on a cluster.

    Tasks are pinned to the workers that hold their blocks: an idle worker would otherwise steal
    a task, and copy its block.
    """

    def __init__(self, X: Matrix, blocks: list[slice], futures: list[Any], client: Any) -> None:
        super().__init__(X, blocks, futures)
        self._client = client
        self._homes: dict[Any, list[str]] = {}

    def _on_block(self, index: int, call: _Call) -> Any:
        block = self._handles[index]
        workers = list(self._homes.get(block.key, ())) or None
        return self._client.submit(call, block, workers=workers, pure=False)

    def _merge(self, partials: list[Any]) -> Any:
        return self._client.submit(merge, partials, pure=False)

    def _compute(self, plan: Callable[[], Any]) -> Any:
        from distributed import wait

        for _ in range(_MAX_ATTEMPTS):
            wait(self._handles)
            self._homes = self._client.who_has(self._handles)
            workers = {worker for homes in self._homes.values() for worker in homes}
            future = plan()
            # A task that is pinned to a worker that has gone would wait for ever.
            while not _ends_soon(future) and workers <= set(self._client.nthreads()):
                pass
            if future.done():
                return future.result()
            future.cancel()
        raise RuntimeError(f"Dask lost a worker in each of {_MAX_ATTEMPTS} attempts to read X.")


def _ends_soon(future: Any) -> bool:
    from distributed import wait

    with suppress(TimeoutError):
        wait(future, timeout=_POLL_SECONDS)
    return future.done()


def dask_source(X: Matrix) -> Source:
    if X.numblocks[1] > 1:
        # Each is optimised alone, so that it reads only its own part of a stored chunk.
        blocks = row_blocks(X)
        handles = [X[block].rechunk(-1).to_delayed()[0, 0] for block in blocks]
        return DaskSource(X, blocks, handles)
    blocks = [slice(*ends) for ends in pairwise([0, *np.cumsum(X.chunks[0]).tolist()])]
    client: Any = getattr(dask.base.get_scheduler(collections=[X]), "__self__", None)
    if hasattr(client, "who_has") and not _on_a_worker():
        futures = {future.key: future for future in client.futures_of(X)}
        keys = [key for (key,) in X.__dask_keys__()]
        if all(key in futures for key in keys):
            return PinnedSource(X, blocks, [futures[key] for key in keys], client)
    return DaskSource(X, blocks, list(X.to_delayed()[:, 0]))


def side_by_side(X: Matrix) -> Matrix:
    """View complex X as real. Each chunk is checked first, since a view would hide its faults."""
    dtype, (heights, widths) = kernel_dtype(X.dtype), X.chunks
    meta, chunks = np.empty((0, 0), dtype.char.lower()), (heights, tuple(2 * n for n in widths))
    return X.map_blocks(_real_view, dtype, chunks=chunks, meta=meta)


def _real_view(chunk: Matrix, dtype: np.dtype[Any]) -> Matrix:
    return np.ascontiguousarray(unmasked(chunk), dtype).view(dtype.char.lower())


def _on_a_worker() -> bool:
    """A task that waits for a pinned task could hold the only thread that may run it."""
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True
