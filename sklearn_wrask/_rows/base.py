"""What the solver may ask of X."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import EPS, Floats, Indices
from .columns import Columns, Product, ProductColumns, each_column
from .form import PLAIN
from .stepping import RowStepper, Start


class Statistics(NamedTuple):
    row_squares: Floats
    column_squares: Floats
    correlation: Floats  # Xᵀ·target


class Block(NamedTuple):
    """Some adjacent rows, whose products cost only their share of a pass."""

    rows: slice
    dot: Product
    tdot: Product
    square: float  # About the sum of the squares of its entries.
    stored: "Rows"

    @property
    def has_weight(self) -> bool:
        return self.stored.n_present > 0


class Rows(ABC):
    """The matrix with rows √sᵢ·(xᵢ - mean), which is never formed.

    The layers above call it X. Their row vectors (target, residual, dual) have the same factor √sᵢ,
    so they need no further code for weights or for the intercept.

    A kind of X must give two products, a scan and itself under other weights. The rest it may
    declare.
    """

    #: The most columns whose Gram matrix it can give, and that is worth factorising.
    gram_limit = 0
    #: The same, for a well-conditioned system that is solved only once or twice.
    quick_gram_limit = 0
    #: What the Gram matrix of all columns costs, in products.
    gram_passes = math.inf
    #: Whether a pass costs far more than any arithmetic on what it reads, as from a disk.
    is_out_of_core = False
    #: The most rows that `subset` and `entries` can give.
    most_rows = 0
    #: Whether it has a `stepper` and `whole_rows`, or `blocks` to step on.
    takes_row_steps = False
    #: Whether a product with a few columns costs less than one with all.
    holds_columns = False
    #: How the user's rows and features are laid out. The components of a row have one weight.
    form = PLAIN
    #: A generous bound on the relative rounding error of a product.
    product_rounding = 1000 * EPS

    def __init__(self, mean: Floats, root_weight: Floats, centred: bool) -> None:
        self.shape = (len(root_weight), len(mean))
        #: The cost of a product, in dense entries read in order.
        self.pass_work = self.shape[0] * self.shape[1]
        self.mean, self.has_mean = mean, centred and bool(mean.any())
        self.root_weight = root_weight
        self.centred, self.n_components = centred, self.form.n_components
        self.n_intercepts = self.n_components * centred
        # On tall sparse X, work on vectors of ones would take a twentieth of a fit.
        self._weighted = bool((root_weight != 1).any())
        #: Rows of non-zero weight.
        self.n_present = self.shape[0]
        self.total_weight = float(self.shape[0])
        if self._weighted:
            self.n_present = int(np.count_nonzero(root_weight > 0))
            self.total_weight = float(root_weight @ root_weight)

    @cached_property
    def blocks(self) -> list[Block]:
        return []

    @property
    def path_gram_limit(self) -> int:
        """As `gram_limit`, for a working set whose Gram matrix serves many solves."""
        return self.gram_limit

    @property
    def group_gram_limit(self) -> int:
        """As `gram_limit`, for methods in which joint targets share one Gram matrix."""
        return self.gram_limit

    @property
    def data_mean(self) -> Floats:
        """The mean to subtract from the caller's X."""
        return self.mean

    @property
    def offsets(self) -> Floats:
        """The size of that mean in each column."""
        return np.abs(self.data_mean)

    def mean_of(self, y: Floats) -> Floats | float:
        """What centring subtracts from y."""
        if not self.centred:
            return 0.0
        if not self._weighted:  # Differences make the mean of a constant exact.
            return float(y[0] + (y - y[0]).mean())
        first = y[np.argmax(self.root_weight)]
        return float(first + self.root_weight**2 @ (y - first) / self.total_weight)

    def intercept(self, y_mean: Floats | float, w: Floats) -> Floats | float:
        return float(y_mean - self.data_mean @ w) if self.centred else 0.0

    def balanced(self, u: Floats) -> Floats:
        """Remove the part of u that a centred X ignores. The intercept is optimal without it."""
        if not self.centred:
            return u
        return u - (self.root_weight @ u) / self.total_weight * self.root_weight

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

    def dual_from(self, other: "Rows", u: Floats) -> Floats:
        """Carry a dual vector over from the same data under other weights."""
        return self.from_data_dual(other.weigh(other.balanced(u)))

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

    def unweighted_dots(self, W: Floats) -> Floats:
        """One product for each column."""
        return each_column(self.unweighted_dot, W)

    def tdots(self, U: Floats) -> Floats:
        return each_column(self.tdot, U)

    @abstractmethod
    def scan(self, target: Floats) -> Statistics:
        """Gather the statistics."""

    @cached_property
    def squares(self) -> tuple[Floats, Floats]:
        """The squared length of each row, and of each column."""
        return self.scan(np.zeros(self.shape[0]))[:2]

    def columns(self) -> Columns:
        """Return an empty set of columns."""
        return ProductColumns(self.shape[1], self.dot, self.tdot)

    @cached_property
    def gram(self) -> Floats:
        """XᵀX. This and the next two are for X whose columns can be `complete`."""
        raise NotImplementedError

    def moments(self, y: Floats, labels: Indices, count: int) -> Floats:
        """For each label from 0 to `count`, the weighted Gram matrix of its rows of [X, y, 1]."""
        raise NotImplementedError

    def with_gram(self, weights: Floats, shift: Floats, gram: Floats) -> "Rows":
        """As `reweighted`, with no pass: the mean moves by `shift`, and XᵀX is known."""
        raise NotImplementedError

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
        units = (np.eye(1, self.shape[1], column)[0] for column in columns)
        return np.column_stack([self.unweighted_dot(unit)[rows] for unit in units])

    def whole_rows(self, rows: Indices) -> Floats:
        """Return these few distinct rows as a dense array."""
        raise NotImplementedError

    def stepper(self, start: Start) -> RowStepper:
        """Prepare to take row steps."""
        raise NotImplementedError


def root_weights(weights: Floats | None, n_rows: int) -> Floats:
    return np.ones(n_rows) if weights is None else np.sqrt(weights)
