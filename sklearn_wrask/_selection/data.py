"""Validated data."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from .._types import Floats, Indices, Matrix


@dataclass(frozen=True)
class Data:
    X: Matrix
    targets: Floats  # One row for each target.
    weights: Floats | None
    precision: float  # The relative rounding of X and y as they were given.
    name: str = "X"

    @property
    def n_present(self) -> int:
        """The number of rows of non-zero weight."""
        return self.X.shape[0] if self.weights is None else int(np.count_nonzero(self.weights))

    @property
    def in_memory(self) -> bool:
        return isinstance(self.X, np.ndarray) or sp.issparse(self.X)

    def subset(self, rows: Indices) -> Self:
        """Keep these rows: by weight where a copy of them would not fit in memory."""
        if not self.in_memory:
            counts = np.bincount(rows, minlength=self.X.shape[0]).astype(np.float64)
            return replace(self, weights=counts if self.weights is None else counts * self.weights)
        weights = None if self.weights is None else self.weights[rows]
        return replace(self, X=self.X[rows], targets=self.targets[:, rows], weights=weights)

    def each_target(self) -> list[Self]:
        return [replace(self, targets=target[None]) for target in self.targets]
