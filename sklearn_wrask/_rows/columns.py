"""A changing subset B of the columns of X, with its Gram matrix."""

from abc import ABC, abstractmethod

import numpy as np

from .._types import Floats, Indices, Mask


class Columns(ABC):
    def __init__(self, n_columns: int) -> None:
        self.indices: Indices = np.empty(0, dtype=np.intp)
        self.is_member = np.zeros(n_columns, dtype=bool)
        self._gram = np.empty((0, 0))  # Of the leading columns; `gram` adds the rest.

    def __len__(self) -> int:
        return len(self.indices)

    def add(self, indices: Indices) -> None:
        """Append, in rising order, those of these distinct columns that are not yet members."""
        new = indices[~self.is_member[indices]]
        if len(new):
            new.sort()
            self._append(new)
            self.indices = np.concatenate([self.indices, new])
            self.is_member[new] = True

    def keep(self, mask: Mask) -> None:
        """Drop the members outside the mask. The rest keep their order."""
        kept = self.indices[mask]
        if len(kept) == len(mask):
            return
        self._compact(mask)
        self.is_member[self.indices] = mask
        self.indices = kept
        (known,) = mask[: len(self._gram)].nonzero()
        self._gram = self._gram.take(known, axis=0).take(known, axis=1)

    def select(self, wanted: Mask) -> None:
        """Become the columns in a mask over all of X, reusing what is already here."""
        self.keep(wanted[self.indices])
        self.add(wanted.nonzero()[0])

    def gram(self) -> Floats:
        """Return BᵀB, computing only the rows of columns added since the last call."""
        known, size = len(self._gram), len(self)
        if known < size:
            new_rows = self._gram_rows(known)
            gram = np.empty((size, size))
            gram[:known, :known] = self._gram
            gram[known:] = new_rows
            gram[:known, known:] = new_rows[:, :known].T
            self._gram = gram
        return self._gram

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

    @abstractmethod
    def _append(self, new: Indices) -> None: ...

    @abstractmethod
    def _compact(self, mask: Mask) -> None: ...

    @abstractmethod
    def _gram_rows(self, first: int) -> Floats: ...
