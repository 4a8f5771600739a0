"""Dask data whose rows may come in another order each time that it is computed, as after a shuffle.

One computation gives y, the weights and a hash of each row of X. Every later pass over X puts the
rows of each block back into that order, so X itself is never gathered.
"""

from typing import Any

import numpy as np

from .._rows.arrays import row_hashes
from .._rows.sources import is_dask_array
from .._types import Indices, Matrix
from .frames import as_floats, is_dask_frame

_UNALIGNED = {"align_dataframes": False, "enforce_metadata": False}


def computed(values: Any) -> Any:
    return values.compute() if hasattr(values, "__dask_graph__") else values


def in_one_order(X: Any, *by_row: Any, name: str = "X") -> tuple[Any, ...]:
    """Return X, as a Dask array if it is such data, and the other arguments, computed."""
    if is_dask_frame(X) and X.ndim == 2:
        frame = as_floats(X, name)
        is_joined = [is_dask_frame(each) and each.npartitions == X.npartitions for each in by_row]
        # Dask may cut a sorted frame elsewhere when other columns are asked for.
        others = [each for each, on in zip(by_row, is_joined, strict=True) if on]
        same_cuts = frame.map_partitions(lambda block, *_: block, *others, meta=frame, **_UNALIGNED)
        X, compute = same_cuts.to_dask_array(), _compute_frames
    elif is_dask_array(X) and X.ndim == 2 and np.isnan(X.shape[0]) and X.numblocks[1] == 1:
        is_joined = [is_dask_array(each) for each in by_row]
        frame, compute = X, _compute_arrays
    else:
        return X, *map(computed, by_row)
    hashes, *joined = compute(frame, *(v for v, on in zip(by_row, is_joined, strict=True) if on))
    values = [joined.pop(0) if on else computed(v) for v, on in zip(by_row, is_joined, strict=True)]
    may_reorder = all(on or np.ndim(v) == 0 for v, on in zip(values, is_joined, strict=True))
    return _held_to(X, hashes, may_reorder), *values


def _compute_frames(X: Any, *others: Any) -> list[Any]:
    """In one expression, since Dask would shuffle once for each."""
    import pandas as pd

    def gather(block: Any, *parts: Any) -> Any:
        return pd.Series([(row_hashes(block.to_numpy()), *parts)])

    gathered = X.map_partitions(gather, *others, meta=(None, object), **_UNALIGNED)
    hashes, *parts = zip(*gathered.compute(), strict=True)
    return [hashes, *map(pd.concat, parts)]


def _compute_arrays(X: Matrix, *others: Matrix) -> list[Any]:
    import dask

    blocks = X.to_delayed(optimize_graph=False)[:, 0]
    hashes = [dask.delayed(row_hashes)(block) for block in blocks]
    return list(dask.compute(hashes, *others, optimize_graph=False))


def _held_to(X: Matrix, hashes: list[Indices], may_reorder: bool) -> Matrix:
    import dask.array as da

    heights = tuple(map(len, hashes))
    expected = da.from_array(np.concatenate(hashes)[:, None], (heights, 1))
    options = {"dtype": X.dtype, "meta": np.empty((0, 0), X.dtype), "align_arrays": False}
    lengths = {"i": heights, "j": X.chunks[1]}
    return da.blockwise(
        _restored,
        "ij",
        X,
        "ij",
        expected,
        "ij",
        may_reorder,
        None,
        adjust_chunks=lengths,
        **options,
    )


def _restored(block: Matrix, expected: Indices, may_reorder: bool) -> Matrix:
    found, expected = row_hashes(block), expected[:, 0]
    if np.array_equal(found, expected):
        return block
    if not (may_reorder and np.array_equal(np.sort(found), np.sort(expected))):
        raise ValueError(
            "The rows of the Dask data change each time that it is computed, so they cannot be "
            "matched with the targets. Call persist() on the frame, and take X and y from it."
        )
    return block[found.argsort()[expected.argsort().argsort()]]
