"""The penalty lam·‖w‖₁ + ½‖w‖², perhaps with w ≥ 0: all that the other layers may ask about it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ._kernels.members import list_exceeding
from ._kernels.step import line_search
from ._types import Floats, Indices, Mask

# lam = 10·‖w‖∞ recovers what basis pursuit recovers (Lai and Yin).
_LAM_FACTOR = 10.0
# In the estimate of ‖w‖∞, a column counts as at least this share of the median one, squared.
# Otherwise one nearly empty column would set lam.
_SMALLEST_COLUMN = 0.01


@dataclass(frozen=True)
class Penalty:
    """wⱼ is zero while zⱼ is in the dead zone, and beyond it grows as zⱼ does."""

    lam: float
    positive: bool
    n_features: int

    def with_lam(self, lam: float) -> Self:
        return type(self)(lam, self.positive, self.n_features)

    def scaled(self, factor: float) -> Self:
        return self.with_lam(factor * self.lam)

    def suited_to(self, correlation: Floats, column_squares: Floats) -> Self:
        """With ten times the largest coefficient of a regression on one column as lam."""
        if column_squares.min() <= _SMALLEST_COLUMN * column_squares.max():
            present = column_squares[column_squares > 0]
            if not len(present):
                return self.with_lam(0.0)
            middle = len(present) // 2
            floor = _SMALLEST_COLUMN * np.partition(present, middle)[middle]
            column_squares = np.maximum(column_squares, floor)
        return self.with_lam(_LAM_FACTOR * float(np.abs(correlation / column_squares).max()))

    @property
    def dead_zone(self) -> tuple[float, float]:
        return (-math.inf if self.positive else -self.lam, self.lam)

    @cached_property
    def edges(self) -> Floats:
        """The dead zone of each feature, as a row of lower ends and a row of upper ones."""
        edges = np.empty((2, self.n_features))
        edges[0], edges[1] = self.dead_zone
        return edges

    def value(self, w: Floats) -> float:
        return float(w @ self.slope(w) + w @ w / 2)

    def slope(self, w: Floats, columns: Indices | slice = slice(None)) -> Floats:
        """That of the 1-norm term. w is optimal if z = w + slope wherever w is not zero."""
        return np.sign(w) * self.edges[1, columns]

    def clip(self, z: Floats, columns: Indices | slice = slice(None)) -> Floats:
        # `np.clip` takes twice as long to start.
        return np.minimum(np.maximum(z, self.edges[0, columns]), self.edges[1, columns])

    def shrink(self, z: Floats, columns: Indices | slice = slice(None)) -> Floats:
        return z - self.clip(z, columns)

    def derivative(self, z: Floats) -> Mask:
        """That of `shrink`, which is diagonal: one on these columns, and zero elsewhere."""
        return (z < self.edges[0]) | (z > self.edges[1])

    def line_search(self, z: Floats, row: Floats, residual: float, slack: float) -> float:
        """The root t of `residual + ⟨row, shrink(z - t·row) - shrink(z)⟩ - slack·t`."""
        return line_search(row, z, residual, slack, *self.dead_zone)

    def pull(self, values: Floats) -> Floats:
        """The size of each value in the direction that w may take: negative if it may not."""
        return values if self.positive else np.abs(values)

    def violators(
        self, z: Floats, norms: Floats, excluded: Mask, share: float, offset: float, slope: float
    ) -> tuple[Indices, Floats]:
        """The columns whose z is beyond a `share` of the dead zone by over `offset + slope·norm`.

        Also return by how many norms. With all of it, they are those that should not be zero.
        """
        columns, margins = np.empty(len(norms), dtype=np.intp), np.empty(len(norms))
        rule = max(share, 1e-300), offset, slope  # An infinite edge must stay so.
        count = list_exceeding(z, self.edges, *rule, norms, excluded, columns, margins)
        return columns[:count], margins[:count]

    def largest_alpha(self, correlation: Floats, column_squares: Floats) -> float:
        """The alpha from which w is zero or, with little or no lam, a hundredth of its limit."""
        pull, ridge_like = float(np.abs(correlation).max()), 100 * float(column_squares.sum())
        return (pull / self.lam if pull < self.lam * ridge_like else ridge_like) or 1.0

    def moved_from(self, other: Self, z: Floats, w: Floats) -> Floats:
        """The z that gives the same w under this penalty as `z` gave under the other."""
        return w + self.lam * ((z - w) / other.lam if other.lam else np.sign(z))
