"""What the solver may ask of X."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._types import Floats, Indices
from .columns import Columns, ProductColumns
from .stepping import Start, Walker

_N_PROBES = 16


class Statistics(NamedTuple):
    row_squares: Floats
    column_squares: Floats
    correlation: Floats  # Xᵀ·target


class Rows(ABC):
    """The matrix with rows √sᵢ·(xᵢ - mean), which is never formed.

    Layers above call it X. Their row vectors (target, residual, dual) carry the same factor √sᵢ,
    so they need no further code for weights or for the intercept.

    A kind of X must give two products and itself under other weights. The rest it may declare.
    """

    #: The most columns whose Gram matrix it can give, and that is worth factorising.
    gram_limit = 0
    #: The same, for a well-conditioned system that is solved only once or twice.
    quick_gram_limit = 0
    #: What the Gram matrix of all columns costs, in passes.
    gram_passes = math.inf
    #: Whether a pass costs far more than any arithmetic on what it reads, as from a disk.
    is_dear = False
    #: The most rows that `subset` and `entries` can give.
    most_rows = 0
    #: Whether it has a `walker`.
    takes_row_steps = False

    def __init__(self, mean: Floats, root_weight: Floats, centred: bool) -> None:
        self.shape = (len(root_weight), len(mean))
        #: Stored entries, and the cost of a pass in dense entries read in order.
        self.n_entries = self.pass_work = self.shape[0] * self.shape[1]
        self.mean, self.has_mean = mean, centred and bool(mean.any())
        self.root_weight = root_weight
        self.centred = centred
        # On tall sparse X, work on vectors of ones would take a twentieth of a fit.
        self._weighted = bool((root_weight != 1).any())
        #: Rows of non-zero weight.
        self.n_present = self.shape[0]
        self.total_weight = float(self.shape[0])
        if self._weighted:
            self.n_present = int(np.count_nonzero(root_weight > 0))
            self.total_weight = float(root_weight @ root_weight)

    @property
    def data_mean(self) -> Floats:
        """The mean to subtract from the caller's X."""
        return self.mean

    def weigh(self, by_row: Floats) -> Floats:
        """Multiply by √sᵢ. Without weights, the result is the argument itself."""
        return self.root_weight * by_row if self._weighted else by_row

    def from_data_dual(self, dual: Floats) -> Floats:
        """Undo `weigh`: turn a dual vector for the caller's X into one for these rows."""
        root_weight = self.root_weight
        if not self._weighted:
            return dual
        if self.n_present == len(dual):
            return dual / root_weight
        return np.divide(dual, root_weight, out=np.zeros(len(dual)), where=root_weight > 0)

    @abstractmethod
    def reweighted(self, weights: Floats | None, centre: bool) -> "Rows":
        """The same data with other weights."""

    @abstractmethod
    def unweighted_dot(self, w: Floats) -> Floats:
        """Return (X - mean)·w. Equal rows give equal results, bit for bit."""

    def dot(self, w: Floats) -> Floats:
        return self.weigh(self.unweighted_dot(w))

    @abstractmethod
    def tdot(self, u: Floats) -> Floats:
        """Return Xᵀ·u."""

    def scan(self, target: Floats) -> Statistics:
        """Gather the statistics. From products alone, the norms are only estimates."""
        rng, (n_rows, n_columns) = np.random.default_rng(0), self.shape
        by_row = sum(self.dot(rng.choice([-1.0, 1.0], n_columns)) ** 2 for _ in range(_N_PROBES))
        by_column = sum(self.tdot(rng.standard_normal(n_rows)) ** 2 for _ in range(_N_PROBES))
        return Statistics(
            np.divide(by_row, _N_PROBES), np.divide(by_column, _N_PROBES), self.tdot(target)
        )

    def columns(self) -> Columns:
        """Return an empty set of columns."""
        return ProductColumns(self.shape[1], self.dot, self.tdot)

    def outer_gram(self, columns: Indices) -> Floats | None:
        """Return BBᵀ for these columns B, if it can."""
        return None

    def stored_with(self, residual: Floats) -> slice:
        """The rows that cost no more to read than the one with the largest residual."""
        return slice(0, self.shape[0])

    def subset(self, rows: Indices) -> "Rows":
        """Copy these rising rows, with their weights. They are centred on their own mean."""
        raise NotImplementedError

    def entries(self, rows: Indices, columns: Indices) -> Floats:
        """Return a dense part of X - mean, without the weights."""
        raise NotImplementedError

    def walker(self, start: Start) -> Walker:
        """Prepare to take row steps."""
        raise NotImplementedError


def root_weights(weights: Floats | None, n_rows: int) -> Floats:
    return np.ones(n_rows) if weights is None else np.sqrt(weights)
