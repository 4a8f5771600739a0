"""A changing subset B of the columns of X, with its Gram matrix."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels.block_descent import ColumnForm
from .._kernels.coordinate_descent import Separable
from .._types import Floats, Indices, Mask

# The Gram matrix grows by up to this many columns more than it must, or paths take a fifth longer.
_SPARE_ROOM = 200
#: Copies of dense columns may take this much, or a fifth of X up to the ceiling.
COPY_BYTES = 8 * 2**20
COPY_CEILING = 256 * 2**20

Product = Callable[[Floats], Floats]
#: Takes the arguments that the kernels in `coordinate_descent` share.
CoordinateDescent = Callable[[Separable, Floats, float, int], tuple[int, bool]]


def room_for_columns(shape: tuple[int, int], nbytes: int) -> Floats:
    """An empty array, with a row for each column of dense X that may be copied."""
    budget = min(max(nbytes // 5, COPY_BYTES), COPY_CEILING)
    return np.empty((min(budget // (8 * shape[0]), shape[1]), shape[0]))


def each_column(product: Product, vectors: Floats) -> Floats:
    results = [product(np.ascontiguousarray(vector)) for vector in vectors.T]
    return results[0][:, None] if len(results) == 1 else np.stack(results, axis=1)


class ColumnSet(ABC):
    """Columns that can give their Gram matrix, and perhaps their entries."""

    @abstractmethod
    def gram(self) -> Floats: ...

    @property
    def n_entries(self) -> float:
        """The work of a product with the entries."""
        return math.inf

    def entries(self) -> tuple[ColumnForm, int] | None:
        """The entries for block coordinate descent, and the length of an image under them."""
        return None

    def array(self) -> Floats | None:
        """The entries as a dense array with a row for each column, if they are stored."""
        return None


class PerTarget(NamedTuple):
    """Whole features, seen as the columns of one target. Joint targets all have the same ones."""

    places: Indices  # Where the coefficients are among the members: a row for each target.
    columns: ColumnSet


class Columns(ColumnSet):
    def __init__(self, n_columns: int, full_tdot: Product) -> None:
        self._full_tdot = full_tdot
        self.indices: Indices = np.empty(0, dtype=np.intp)
        self.is_member = np.zeros(n_columns, dtype=bool)
        self.is_complete = False
        self._gram = np.empty((0, 0))
        self._n_in_gram = 0  # The leading members; `gram` adds the rest.

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def has_gram(self) -> bool:
        return self._n_in_gram > 0

    def complete(self) -> None:
        """Become all columns in their order, if X can give their Gram matrix."""
        if not self.is_complete and (gram := self._whole_gram()) is not None:
            self.indices, self.is_member[:] = np.arange(len(gram)), True
            self._gram, self._n_in_gram, self.is_complete = gram, len(gram), True

    def add(self, indices: Indices) -> None:
        """Append, in rising order, those of these distinct columns that are not yet members."""
        new = indices[~self.is_member[indices]]
        if len(new):
            new.sort()
            self._append(new)
            self.indices = np.concatenate([self.indices, new])
            self.is_member[new] = True

    def places_of(self, wanted: Mask) -> Indices:
        """Add the columns in a mask over all of X, and return where they are among the members."""
        self.add(wanted.nonzero()[0])
        return wanted[self.indices].nonzero()[0]

    def keep(self, mask: Mask) -> None:
        """Drop the members outside the mask. The rest keep their order."""
        (kept,) = mask.nonzero()
        if len(kept) < len(mask):
            if self.is_complete:  # That Gram matrix is shared.
                self._gram, self.is_complete = self._gram.copy(), False
            self._compact(mask)
            self.is_member[self.indices] = mask
            self.indices = self.indices[kept]
            known = kept[kept < self._n_in_gram]
            self._gram[: len(known), : len(known)] = self._gram[known].take(known, axis=1)
            self._n_in_gram = len(known)

    def select(self, wanted: Mask) -> None:
        """Become the columns in a mask over all of X, reusing what is already here."""
        self.keep(wanted[self.indices])
        self.add(wanted.nonzero()[0])

    def gram(self) -> Floats:
        """Return BᵀB as the leading square of a larger array, which later changes overwrite."""
        known, size = self._n_in_gram, len(self)
        if size > len(self._gram):
            side = min(size + min(size, _SPARE_ROOM), len(self.is_member))
            self._gram, smaller = np.empty((side, side)), self._gram
            self._gram[:known, :known] = smaller[:known, :known]
        if known < size:
            new_rows = self._gram_rows(known)
            self._gram[known:size, :size] = new_rows
            self._gram[:known, known:size] = new_rows[:, :known].T
            self._n_in_gram = size
        return self._gram

    def misfit(self, coefficients: Floats, target: Floats) -> tuple[Floats, Floats]:
        """Return target - B·coefficients, and its correlation with every column of X."""
        residual = target - self.dot(coefficients)
        return residual, self._full_tdot(residual)

    def coordinate_descent(
        self, target: Floats, w: Floats, squares: Floats
    ) -> CoordinateDescent | None:
        """A descent from w that needs no Gram matrix, if it has one."""
        return None

    def per_target(self) -> PerTarget:
        return PerTarget(np.arange(len(self))[None], self)

    def expand(self, coefficients: Floats) -> Floats:
        """Spread one value a member over all columns."""
        full = np.zeros(len(self.is_member))
        full[self.indices] = coefficients
        return full

    @abstractmethod
    def dot(self, coefficients: Floats) -> Floats:
        """Return B·coefficients."""

    @abstractmethod
    def tdot(self, u: Floats) -> Floats:
        """Return Bᵀ·u."""

    def dots(self, coefficients: Floats) -> Floats:
        """One product for each column."""
        return each_column(self.dot, coefficients)

    def tdots(self, U: Floats) -> Floats:
        return each_column(self.tdot, U)

    def _whole_gram(self) -> Floats | None:
        return None

    def _append(self, new: Indices) -> None:
        """Take in new columns, if their entries are held."""

    def _compact(self, mask: Mask) -> None:
        """Let go of those outside the mask."""

    @abstractmethod
    def _gram_rows(self, first: int) -> Floats:
        """The rows of BᵀB from this one on."""


class ProductColumns(Columns):
    """Holds no entries: each product is one with all of X."""

    def __init__(self, n_columns: int, dot: Product, tdot: Product) -> None:
        super().__init__(n_columns, tdot)
        self._dot, self._expanded = dot, np.zeros(n_columns)

    def _compact(self, mask: Mask) -> None:
        self._expanded[self.indices] = 0.0

    def dot(self, coefficients: Floats) -> Floats:
        self._expanded[self.indices] = coefficients
        return self._dot(self._expanded)

    def tdot(self, u: Floats) -> Floats:
        return self._full_tdot(u)[self.indices]

    def _gram_rows(self, first: int) -> Floats:
        units = (np.eye(1, len(self), k)[0] for k in range(first, len(self)))
        return np.array([self.tdot(self.dot(unit)) for unit in units])
