"""One problem, and one state."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._rows.base import Rows, Statistics
from .._rows.sources import NotFiniteError
from .._types import EPS, Floats, Indices

# lam = 10·‖w‖∞ recovers what basis pursuit recovers (Lai and Yin).
_LAM_FACTOR = 10.0
# In the estimate of ‖w‖∞, a column counts as at least this share of the median one, squared.
_SMALLEST_COLUMN = 0.01


def norm(vector: Floats) -> float:
    squares = np.vdot(vector, vector)
    if 1e-280 < squares < math.inf:
        return math.sqrt(squares)
    return float(np.hypot.reduce(vector, initial=0.0))  # Slow, but it cannot overflow.


@dataclass
class State:
    """The dual u, z = Xᵀu and w = S(z).

    w is stored as well because z - lam loses digits when lam is large.
    """

    u: Floats
    z: Floats
    w: Floats

    def copy(self) -> Self:
        return type(self)(self.u.copy(), self.z.copy(), self.w.copy())


class Tolerance(NamedTuple):
    """The largest residual that counts as zero: tol·‖y‖, or the data's own rounding error."""

    requested: float
    rounding: float
    rounding_per_coefficient: Floats | None  # A column's offset rounds its entries.

    def at(self, w: Floats) -> float:
        offsets = self.rounding_per_coefficient
        from_offsets = 0.0 if offsets is None else float(offsets @ np.abs(w))
        return max(self.requested, self.rounding + from_offsets)

    def scaled(self, factor: float) -> Self:
        offsets = self.rounding_per_coefficient
        offsets = None if offsets is None else factor * offsets
        return type(self)(factor * self.requested, factor * self.rounding, offsets)


@dataclass(frozen=True)
class Problem:
    """Minimise ½‖target - Xw‖² + alpha·(lam·‖w‖₁ + ½‖w‖² - ⟨anchor, w⟩), for any alpha."""

    rows: Rows
    y: Floats
    target: Floats  # y, centred and weighted.
    target_mean: float
    statistics: Statistics
    lam: float
    positive: bool
    tolerance: Tolerance
    anchor: Floats | None = None  # The z that earlier batches of a stream left.

    @classmethod
    def build(
        cls, rows: Rows, y: Floats, lam: float | str, positive: bool, tol: float, precision: float
    ) -> Self:
        """Centre and weight y, and scan X. `precision` is the relative rounding of the data."""
        y_mean = 0.0
        if rows.centred:
            y_mean = y[np.argmax(rows.root_weight)]
            y_mean += rows.root_weight**2 @ (y - y_mean) / rows.total_weight
        target = rows.weigh(y - y_mean if rows.centred else y)
        statistics = rows.scan(target)
        with np.errstate(over="ignore", invalid="ignore"):
            if not math.isfinite(statistics.column_squares.sum()):
                raise NotFiniteError
        per_offset, target_norm = 2 * precision * math.sqrt(rows.total_weight), norm(target)
        tolerance = Tolerance(
            tol * target_norm,
            8 * precision * target_norm + per_offset * abs(y_mean),
            per_offset * np.abs(rows.data_mean) if rows.centred else None,
        )
        if isinstance(lam, str):
            lam = automatic_lam(statistics.correlation, statistics.column_squares)
        return cls(rows, y, target, float(y_mean), statistics, float(lam), positive, tolerance)

    def reweighted(self, weights: Floats) -> Self:
        """The same problem with other weights, and the same relative tolerance."""
        rows = self.rows.reweighted(weights, self.rows.centred)
        other = self.build(rows, self.y, self.lam, self.positive, 0.0, 0.0)
        return replace(other, tolerance=self.tolerance.scaled(self.relative(other.target_norm)))

    def with_target(self, target: Floats, tolerance: Tolerance) -> Self:
        statistics = self.statistics._replace(correlation=self.rows.tdot(target))
        return replace(self, target=target, statistics=statistics, tolerance=tolerance)

    @cached_property
    def target_norm(self) -> float:
        return norm(self.target)

    def relative(self, residual: float) -> float:
        return residual / (self.target_norm or 1.0)

    @cached_property
    def column_norms(self) -> Floats:
        return np.sqrt(self.statistics.column_squares)

    @cached_property
    def inverse_column_norms(self) -> Floats:
        norms = self.column_norms
        return np.divide(1.0, norms, out=np.zeros(len(norms)), where=norms > 0)

    @property
    def n_equations(self) -> int:
        """Rows of non-zero weight, less one for the intercept: a bound on the rank."""
        return self.rows.n_present - self.rows.centred

    @cached_property
    def largest_alpha(self) -> float:
        """The alpha from which w is zero or, with little or no lam, a hundredth of its limit."""
        pull = float(np.abs(self.statistics.correlation).max())
        ridge_like = 100 * float(self.statistics.column_squares.sum())
        return (pull / self.lam if pull < self.lam * ridge_like else ridge_like) or 1.0

    @property
    def dead_zone(self) -> tuple[float, float]:
        return (-math.inf if self.positive else -self.lam, self.lam)

    def clip(self, z: Floats) -> Floats:
        low, high = self.dead_zone
        return np.minimum(np.maximum(z, low), high)  # `np.clip` takes twice as long to start.

    def shrink(self, z: Floats) -> Floats:
        return z - self.clip(z)

    def pull(self, z: Floats) -> Floats:
        """What must exceed lam for a coefficient to be non-zero."""
        return z if self.positive else np.abs(z)

    def strongest_columns(self, w: Floats) -> Indices:
        """The columns that contribute to the fit Xw, from the most to the least."""
        strength = w * self.column_norms
        (support,) = (strength != 0).nonzero()
        return support[np.abs(strength[support]).argsort()[::-1]]

    def z_of(self, u: Floats) -> Floats:
        z = self.rows.tdot(u)
        return z if self.anchor is None else z + self.anchor

    def z_rounding(self, u: Floats) -> tuple[float, float]:
        """A generous bound on the rounding error in z: an offset, and a share for each norm."""
        return 100 * EPS * self.lam, 1000 * EPS * norm(u)

    def initial_state(self) -> State:
        n_rows, n_columns = self.rows.shape
        if self.anchor is None:
            return State(np.zeros(n_rows), np.zeros(n_columns), np.zeros(n_columns))
        return State(np.zeros(n_rows), self.anchor.copy(), self.shrink(self.anchor))

    def residual(self, state: State, alpha: float) -> Floats:
        residual = self.rows.dot(state.w)
        if alpha:
            residual += alpha * state.u
        residual -= self.target
        return residual

    def intercept(self, w: Floats) -> float:
        return float(self.target_mean - self.rows.data_mean @ w) if self.rows.centred else 0.0

    def balanced(self, u: Floats) -> Floats:
        """Remove the part of u that a centred X ignores. The intercept is optimal without it."""
        root_weight = self.rows.root_weight
        if not self.rows.centred:
            return u
        return u - (root_weight @ u) / self.rows.total_weight * root_weight


def automatic_lam(correlation: Floats, column_squares: Floats) -> float:
    """Ten times the largest coefficient of a regression on one column."""
    if column_squares.min() <= _SMALLEST_COLUMN * column_squares.max():
        present = column_squares[column_squares > 0]
        if not len(present):
            return 0.0
        middle = len(present) // 2
        floor = _SMALLEST_COLUMN * np.partition(present, middle)[middle]
        column_squares = np.maximum(column_squares, floor)
    return _LAM_FACTOR * float(np.abs(correlation / column_squares).max())
