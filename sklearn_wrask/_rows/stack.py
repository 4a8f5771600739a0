"""A list of blocks, each an operator or a matrix, stacked by rows."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp

from .._types import Floats, Matrix
from .base import Block
from .meter import charge
from .operator_rows import OperatorRows
from .operators import Operator, Traits

# With more rows than this for each column, sparse blocks are more often the chunks of a table.
_TALL = 4


class MatrixBlock(Operator):
    """Its entries are at hand, so it needs no probing."""

    def __init__(self, matrix: Matrix, name: str) -> None:
        super().__init__(matrix, name)
        self.entries, self._transposed = matrix, matrix.T
        is_complex = matrix.dtype.kind == "c"
        self.traits = Traits(is_complex, is_complex, needs_copies=False)

    def call(self, method: str, vector: Matrix) -> Matrix:
        """The checks on an operator's output would take as long as a small product."""
        charge(self.shape[0] * self.shape[1])
        self._n_calls += 1
        if method == "matvec":
            return self.entries @ vector
        return (self._transposed @ vector.conj()).conj()

    def measure_rows(self) -> None:
        squares = np.asarray(_squared(self.entries).sum(axis=1)).ravel()
        self.traits = self.traits._replace(zero_rows=squares == 0, row_square=float(squares.mean()))

    def column_squares(self, weights: Floats, mean: Matrix) -> Floats:
        """Each entry is centred before it is squared, so offsets lose nothing."""
        M = self.entries
        charge(M.shape[0] * M.shape[1])
        if not sp.issparse(M):
            return weights @ _squared(M - mean)
        by_entry, n = weights.repeat(np.diff(M.indptr)), M.shape[1]
        stored = np.bincount(M.indices, by_entry * _squared(M.data - mean[M.indices]), n)
        of_zeros = np.maximum(weights.sum() - np.bincount(M.indices, by_entry, n), 0.0)
        return stored + of_zeros * _squared(mean)


def _squared(values: Matrix) -> Matrix:
    return abs(values).astype(np.float64, copy=False) ** 2


class Stack(Operator):
    """A product with it is one with each block."""

    def __init__(self, blocks: Sequence[Operator], name: str) -> None:
        ends = np.cumsum([0, *(block.shape[0] for block in blocks)]).tolist()
        dtype = np.float32 if any(block.dtype.char in "fF" for block in blocks) else np.float64
        super().__init__(SimpleNamespace(shape=(ends[-1], blocks[0].shape[1]), dtype=dtype), name)
        self.blocks, self.slices = list(blocks), [slice(*pair) for pair in pairwise(ends)]

    @property
    def n_products(self) -> int:
        return sum(block.n_products for block in self.blocks)

    def as_table(self) -> Matrix | None:
        """The stacked matrix, unless some block is an operator, or they look like projections."""
        parts = [block.entries for block in self.blocks if isinstance(block, MatrixBlock)]
        if len(parts) < len(self.blocks):
            return None
        if not any(map(sp.issparse, parts)):
            return np.vstack(parts)
        parts = [sp.csr_array(part) for part in parts]
        is_tall = self.shape[0] > _TALL * self.shape[1]
        if np.median([_is_a_projection(part, is_tall) for part in parts]):
            return None
        return sp.vstack(parts, format="csr")

    def take_traits_from_blocks(self) -> None:
        traits = [block.traits for block in self.blocks]
        complex_w, complex_y = any(t.complex_w for t in traits), any(t.complex_y for t in traits)
        is_linear = all(t.has_matrix and t.complex_w == t.complex_y for t in traits)
        self.traits = Traits(
            complex_w,
            complex_y,
            has_matrix=is_linear or not complex_w,
            rounding=max(t.rounding for t in traits),
            needs_copies=False,
            zero_rows=np.concatenate([np.asarray(t.zero_rows) for t in traits]),
            ignores_imaginary_part=any(t.ignores_imaginary_part for t in traits),
        )
        self.adjoint_gap = max(block.adjoint_gap for block in self.blocks)
        self.probing_work = sum(block.probing_work for block in self.blocks)

    def call(self, method: str, vector: Matrix) -> Matrix:
        if method == "matvec":
            return np.concatenate([block.matvec(vector) for block in self.blocks])
        pairs = zip(self.blocks, self.slices, strict=True)
        return np.asarray(sum(block.rmatvec(vector[rows]) for block, rows in pairs))

    def predict(self, w: Floats) -> Floats:
        return np.concatenate([block.predict(w) for block in self.blocks])


def _is_a_projection(block: Matrix, must_be_plain: bool) -> bool:
    """It sees most columns. In a plain one, each falls on a few adjacent rows and on no others."""
    pattern = block != 0
    n_seen = np.count_nonzero(np.bincount(pattern.indices))
    if 2 * n_seen <= block.shape[1] or not must_be_plain:
        return bool(2 * n_seen > block.shape[1])
    n_runs = pattern.nnz - pattern[1:].multiply(pattern[:-1]).nnz
    return bool(n_runs == n_seen and 2 * pattern.nnz < n_seen * block.shape[0])


def stacked(blocks: Sequence[Operator]) -> Stack:
    """Of blocks whose traits are known."""
    stack = Stack(blocks, blocks[0].name)
    stack.take_traits_from_blocks()
    return stack


class _Part(Operator):
    """A block whose products have the types of the whole stack's."""

    def __init__(self, block: Operator, whole: Traits) -> None:
        super().__init__(block, block.name)
        self.traits = whole._replace(rounding=0.0)

    def call(self, method: str, vector: Matrix) -> Matrix:
        return getattr(self.given, method)(vector)


class StackRows(OperatorRows):
    operator: Stack
    takes_row_steps = True

    @cached_property
    def blocks(self) -> list[Block]:
        stack, blocks = self.operator, []
        for block, where in zip(stack.blocks, stack.slices, strict=True):
            root_weight = self.root_weight[where]
            typed = _Part(block, stack.traits) if stack.traits.is_complex else block
            part = OperatorRows(typed, root_weight, self._means)
            square = block.traits.row_square * part.total_weight
            blocks.append(Block(where, part.dot, part.tdot, square, part))
        return blocks

    def _column_squares(self) -> Floats:
        stack = self.operator
        matrices = [block for block in stack.blocks if isinstance(block, MatrixBlock)]
        if len(matrices) < len(stack.blocks):
            return super()._column_squares()
        weights, mean, total = self.root_weight**2, self.mean.conj(), np.zeros(self.shape[1])
        for block, where in zip(matrices, stack.slices, strict=True):
            total += block.column_squares(weights[where], mean)
        return total
