"""What the solver may ask of X."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from .._types import Floats, Indices, Matrix

if TYPE_CHECKING:
    from .columns import Columns
    from .walkers import Start, Walker

Result = TypeVar("Result")
#: Takes a sample of the rows, its target, and the squared norms of its columns.
Task = Callable[["Rows", Floats, Floats], Result]


class Statistics(NamedTuple):
    row_squares: Floats
    column_squares: Floats
    correlation: Floats  # Xᵀ·target


class Rows(ABC):
    """The matrix with rows √sᵢ·(xᵢ - mean), which is never formed.

    Layers above call it X. Their row vectors (target, residual, dual) carry the same factor √sᵢ,
    so they need no further code for weights or for the intercept.
    """

    #: The most columns whose Gram matrix is worth factorising.
    gram_limit: int
    #: The same, for a well-conditioned system that is solved only once or twice.
    quick_gram_limit: int
    #: Stored entries.
    n_entries: int
    #: The cost of one pass, in dense entries read in order.
    pass_work: int
    #: Whether a pass reads a disk or calls on a cluster.
    remote = False

    def __init__(self, mean: Floats, root_weight: Floats, centred: bool) -> None:
        self.shape = (len(root_weight), len(mean))
        self.mean = mean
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
    def reweighted(self, weights: Floats | None, centre: bool) -> Rows:
        """The same data with other weights."""

    @abstractmethod
    def scan(self, target: Floats) -> Statistics:
        """Gather all statistics in one pass."""

    @abstractmethod
    def unweighted_dot(self, w: Floats) -> Floats:
        """Return (X - mean)·w. Equal rows give equal results, bit for bit."""

    def dot(self, w: Floats) -> Floats:
        return self.weigh(self.unweighted_dot(w))

    @abstractmethod
    def tdot(self, u: Floats) -> Floats:
        """Return Xᵀ·u."""

    @abstractmethod
    def columns(self) -> Columns:
        """Return an empty set of columns."""

    @abstractmethod
    def entries(self, rows: Indices, columns: Indices) -> Floats:
        """Return a dense part of X - mean, without the weights."""

    @abstractmethod
    def outer_gram(self, columns: Indices) -> Floats | None:
        """Return BBᵀ for these columns B, or None if that would move rows between machines."""

    @abstractmethod
    def on_sample(self, size: int, target: Floats, task: Task[Result]) -> tuple[Indices, Result]:
        """Run a task on about `size` rows, where they are stored. Say which rows they were."""

    @abstractmethod
    def walker(self, start: Start) -> Walker:
        """Prepare to take row steps."""


def root_weights(weights: Floats | None, n_rows: int) -> Floats:
    return np.ones(n_rows) if weights is None else np.sqrt(weights)


def spread_sample(root_weight: Floats, size: int) -> Indices:
    """Choose about `size` evenly spaced rows of non-zero weight."""
    present = root_weight > 0
    count = int(np.count_nonzero(present))
    step = max(round(count / size), 1)
    ranks = np.arange(0, count - step + 1, step)
    return ranks if count == len(present) else present.nonzero()[0][ranks]


def read_only(array: Matrix) -> Matrix:
    """View an array so that no kernel can write to it, and one compiled version serves all."""
    view = array.view(np.ndarray)
    view.flags.writeable = False
    return view
