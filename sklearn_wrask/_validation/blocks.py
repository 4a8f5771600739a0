"""A list or a tuple of blocks as X."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._rows.arrays import NotFiniteError, kernel_dtype
from .._rows.operators import Operator, is_operator
from .._rows.stack import MatrixBlock, Stack
from .._types import Matrix
from .names import feature_names
from .operators import probe


def is_list_of_blocks(X: Any) -> bool:
    """A list of rows is a matrix."""
    if not isinstance(X, list | tuple) or not X:
        return False
    return any(
        is_operator(each) or hasattr(each, "ishape") or len(getattr(each, "shape", ())) == 2
        for each in (X[0], X[-1])
    )


def as_stack(given: Sequence[Any], name: str, check_matrix: Callable[[Any, str], Matrix]) -> Stack:
    _check_names(given, name)
    blocks: list[Operator] = []
    for index, each in enumerate(given):
        block = check_matrix(each, block_name := f"{name}[{index}]")
        if not isinstance(block, Operator):
            block = _matrix_block(block, block_name)
        if blocks and block.shape[1] != blocks[0].shape[1]:
            raise ValueError(
                f"The blocks of {name} must have the same columns, but block {index}, "
                f"{block_name}, has {block.shape[1]} and {name}[0] has {blocks[0].shape[1]}."
            )
        blocks += block.blocks if isinstance(block, Stack) else [block]
    return Stack(blocks, name)


def _check_names(given: Sequence[Any], name: str) -> None:
    first = feature_names(given)
    for index, each in enumerate(given):
        if (names := feature_names(each)) not in (None, first):
            raise ValueError(
                f"The blocks of {name} must have the same columns in the same order, but "
                f"{name}[{index}] has {names} and an earlier one has {first}."
            )


def _matrix_block(matrix: Matrix, name: str) -> MatrixBlock:
    if not (sp.issparse(matrix) or isinstance(matrix, np.ndarray)):
        raise ValueError(
            f"Block {name} is on disk or on Dask, but blocks must be in memory or be operators. "
            "Such arrays are read in blocks anyway: stack them, and pass them as one."
        )
    matrix = matrix.astype(kernel_dtype(matrix.dtype), copy=False)
    if not np.isfinite(matrix.data if sp.issparse(matrix) else matrix).all():
        raise NotFiniteError(name)
    return MatrixBlock(matrix, name)


def probe_all(X: Operator, y_is_complex: bool) -> None:
    """Probe an operator, or each block of a stack."""
    if not isinstance(X, Stack):
        probe(X, y_is_complex)
        return
    for block in X.blocks:
        if isinstance(block, MatrixBlock):
            block.measure_rows()
        else:
            probe(block, y_is_complex)
    X.take_traits_from_blocks()
