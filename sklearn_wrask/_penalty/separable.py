"""The penalty in which each column is a group of its own.

A method that takes `columns` works on the values of those columns alone.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from .._kernels import groups as grouped
from .._kernels.step import compare_shrunken, line_search
from .._largest import largest
from .._types import Floats, Indices, Mask
from .bounds import ALL, Bounds, Some
from .curvature import Curvature

#: lam = 10·‖w‖∞ recovers what basis pursuit recovers (Lai and Yin). More slows row steps down.
MODERATE_MULTIPLE = 10.0
# In the estimate of ‖w‖∞, a column counts as at least this share of the median one, squared, and
# its factor as this share of the median factor. Otherwise one such column would set lam.
_SMALLEST_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Penalty:
    """wⱼ is zero while zⱼ is between its thresholds. Then it grows as zⱼ does, to a bound."""

    lam: float
    bounds: Bounds
    n_features: int
    factors: Floats | None = None  # None is all ones.

    #: Whether `thresholds` describe it, so that it is a sum over single columns.
    is_separable: ClassVar[bool] = True

    def with_lam(self, lam: float) -> Self:
        return type(self)(lam, self.bounds, self.n_features, self.factors)

    def with_factors(self, factors: Floats) -> Self:
        return replace(self, factors=factors)

    def favouring(self, columns: Indices, share: float) -> Self:
        """With this share of the factors of these columns' groups."""
        factors = self.given_factors.copy()
        factors[self.whole(columns)] *= share
        return self.with_factors(factors)

    def scaled(self, factor: float) -> Self:
        return self.with_lam(factor * self.lam)

    def suited_to(
        self, correlation: Floats, column_squares: Floats, multiple: float = MODERATE_MULTIPLE
    ) -> Self:
        """With lam a multiple of the largest coefficient of a regression on one column."""
        if column_squares.min() <= _SMALLEST_SHARE * column_squares.max():
            present = column_squares[column_squares > 0]
            if not len(present):
                return self.with_lam(0.0)
            column_squares = np.maximum(column_squares, _SMALLEST_SHARE * np.median(present))
        guess = correlation / column_squares
        if self.bounds.has_box:
            guess = np.minimum(np.abs(guess), np.abs(self.bounds.limits).max(axis=0))
        return self.with_lam(multiple * self.largest_relative_size(guess))

    def largest_relative_size(self, w: Floats) -> float:
        """The largest size of a group, over its threshold for each unit of lam."""
        sizes = self.sizes(w)
        return float(sizes.max() if self._widths is None else (sizes / self.relative_widths).max())

    @property
    def relative_widths(self) -> Floats | float:
        """What sizes are measured against. A free column has the typical one."""
        if (widths := self._widths) is None:
            return 1.0
        typical = self.typical_width
        return np.where(widths > 0, np.maximum(widths, _SMALLEST_SHARE * typical), typical)

    @property
    def _widths(self) -> Floats | None:
        """Each column's threshold, for each unit of lam."""
        return self.factors

    @cached_property
    def typical_width(self) -> float:
        if (widths := self._widths) is None:
            return 1.0
        ordinary = widths[(widths > 0) & (widths < math.inf)]
        return float(np.median(ordinary)) if len(ordinary) else 1.0

    @property
    def typical_threshold(self) -> float:
        return self.lam * self.typical_width

    @property
    def is_uniform(self) -> bool:
        """Whether `uniform_thresholds` are those of every column."""
        return self._widths is None and (self.bounds.is_free or self.bounds.is_positivity)

    @cached_property
    def excluded(self) -> Mask | None:
        if self.factors is None and self.bounds.is_free:
            return None
        lower, upper = np.isinf(self.with_lam(1.0).thresholds)
        is_out = lower & upper
        return is_out if is_out.any() else None

    @cached_property
    def free(self) -> Indices:
        """The columns that have no threshold, whatever lam is."""
        return np.empty(0, np.intp) if self.factors is None else np.flatnonzero(self.factors == 0)

    @cached_property
    def is_free(self) -> Mask:
        return self.given_factors == 0

    @property
    def given_factors(self) -> Floats:
        return np.ones(self.n_features) if self.factors is None else self.factors

    @property
    def uniform_thresholds(self) -> tuple[float, float]:
        return (-math.inf if self.bounds.is_positivity else -self.lam, self.lam)

    @cached_property
    def radii(self) -> Floats:
        """The size of z at which each column enters, with an allowed sign."""
        if (widths := self._widths) is None:
            return np.full(self.n_features, self.lam)
        return self.lam * widths if self.lam else np.where(widths < math.inf, 0.0, widths)

    @cached_property
    def thresholds(self) -> Floats:
        """A row of lower thresholds and a row of upper ones. A forbidden sign has none."""
        thresholds = np.empty((2, self.n_features))
        thresholds[:] = self.lam if self._widths is None else self.radii
        if not self.bounds.is_free:
            thresholds[self.bounds.limits == 0] = math.inf
        thresholds[0] *= -1
        return thresholds

    @cached_property
    def groups(self) -> grouped.Groups:
        """For the kernels that serve any penalty."""
        each = np.arange(self.n_features + 1)
        return grouped.Groups(each, each[:-1], each[:-1], self.radii, self.bounds.limits)

    def sizes(self, values: Floats, columns: Some = ALL) -> Floats:
        """For each column, the length of the values of its group."""
        return np.abs(values)

    def active(self, w: Floats) -> Mask:
        """The columns in which w is not at the kink that the penalty has at zero."""
        return w != 0

    def count(self, w: Floats) -> int:
        """The groups that are not zero."""
        return int(np.count_nonzero(w))

    def excess(self, z: Floats, columns: Some = ALL) -> Floats:
        """For each column, how far its group's z is beyond its threshold."""
        return self.sizes(self.bounds.with_allowed_signs(z, columns), columns) - self.radii[columns]

    def whole_mask(self, mask: Mask) -> Mask:
        """The columns whose group has one in the mask."""
        return mask

    def whole(self, columns: Indices) -> Indices:
        """These columns, each with the rest of its group, in the same order."""
        return columns

    def strongest(self, columns: Indices, margins: Floats, count: int) -> Indices:
        """The `count` columns with the largest margins, less any group that this would split."""
        return columns[largest(margins, count)]

    @property
    def n_groups(self) -> int:
        return self.n_features

    @property
    def group_size(self) -> int:
        """The mean number of columns in a group, rounded down."""
        return self.n_features // self.n_groups

    def value(self, w: Floats) -> float:
        return float(w @ self.slope(w) + w @ w / 2)

    def slope(self, w: Floats, columns: Some = ALL) -> Floats:
        """That of the 1-norm term. w is optimal if z = w + slope wherever w is active."""
        if self.factors is None:
            return np.sign(w) * self.lam
        return np.where(w != 0, np.copysign(self.radii[columns], w), 0.0)

    def clip(self, z: Floats, columns: Some = ALL) -> Floats:
        low, high = self.uniform_thresholds if self.is_uniform else self.thresholds[:, columns]
        # `np.clip` takes twice as long to start.
        return np.minimum(np.maximum(z, low), high)

    def shrink(self, z: Floats, columns: Some = ALL) -> Floats:
        w = z - self.clip(z, columns)
        return self.bounds.project(w, columns) if self.bounds.has_box else w

    def shrink_and_scale(self, z: Floats, factor: Floats | float) -> Floats:
        """The proximal map of a gradient step. The factor acts before the bounds do."""
        if self.bounds.has_box:
            return self.bounds.project(factor * (z - self.clip(z)))
        w = self.shrink(z)
        w *= factor
        return w

    def compare(self, z: Floats, w: Floats) -> tuple[float, int, float]:
        """Return ‖S(z) - w‖², the number of non-zeros in w, and its largest size."""
        if self.is_uniform:
            return compare_shrunken(z, w, *self.uniform_thresholds)
        return compare_shrunken(self.shrink(z), w, 0.0, 0.0)

    def dual_of(self, w: Floats, z: Floats, columns: Some = ALL) -> Floats:
        """The point nearest z that shrinks to w."""
        nearest = np.where(w != 0, w + self.slope(w, columns), self.clip(z, columns))
        if not self.bounds.has_box:
            return nearest
        return np.where(self.shrink(z, columns) == w, z, nearest)

    def derivative(self, z: Floats) -> Mask:
        """That of `shrink` is zero off these columns, and on them undoes I + `curvature`."""
        is_beyond = (z < self.thresholds[0]) | (z > self.thresholds[1])
        return (
            is_beyond & ~self.bounds.is_at_bound(self.shrink(z))
            if self.bounds.has_box
            else is_beyond
        )

    def curvature(self, w: Floats, columns: Indices) -> Curvature | None:
        """The second derivative of the 1-norm term on active columns, unless it is zero."""
        return None

    def line_search(self, z: Floats, row: Floats, residual: float, slack: float) -> float:
        """The root t of `residual + ⟨row, shrink(z - t·row) - shrink(z)⟩ - slack·t`."""
        if self.is_uniform:
            return line_search(row, z, residual, slack, *self.uniform_thresholds)
        groups = self.groups
        return grouped.line_search(groups, np.arange(len(groups.radii)), row, z, residual, slack)

    def project(
        self, z: Floats, w: Floats, row: Floats, residual: float, slack: float, is_exact: bool
    ) -> float:
        """Take the paper's step along a row, changing z and w in place. Return its length."""
        if not (residual and (steepest := float(row @ row) + slack)):
            return 0.0
        length = self.line_search(z, row, residual, slack) if is_exact else residual / steepest
        z -= length * row
        w[:] = self.shrink(z)
        return length

    def signed_correlation(self, values: Floats, columns: Some = ALL) -> Floats:
        """The size of each value in the direction that w may take: negative if it may not."""
        sizes = np.abs(values)
        if self.bounds.is_free:
            return sizes
        return np.where(self.bounds.allows_sign(values, columns), sizes, -sizes)

    def contributions(self, fitted: Floats, columns: Indices, chance: float = 0.0) -> Floats:
        """The size of each column's group, less what `chance` gives it beyond a lone column."""
        return self.signed_correlation(fitted, columns)

    def violators(
        self, z: Floats, norms: Floats, excluded: Mask, share: float, offset: float, slope: float
    ) -> tuple[Indices, Floats]:
        """The columns whose z is beyond a `share` of the threshold by over `offset + slope·norm`.

        Also return by how many norms. With all of it, they are those that should not be zero.
        """
        # An infinite edge must stay so.
        edges = max(share, 1e-300) * (self.lam if self._widths is None else self.radii)
        excess = self.signed_correlation(z)
        excess -= edges + offset
        with np.errstate(all="ignore"):  # Columns of no length are left out below.
            excess /= norms
        (columns,) = (excess > slope).nonzero()
        columns = columns[(norms[columns] > 0) & ~excluded[columns]]
        return columns, excess[columns] - slope

    def beyond_chance(
        self, correlation: Floats, norms: Floats, excluded: Mask, level: float, chance: float
    ) -> tuple[Indices, Floats]:
        """The columns that correlate more than `level` standard deviations of chance allow."""
        return self.violators(correlation, norms, excluded, 0.0, 0.0, level * chance)

    def largest_alpha(self, correlation: Floats, column_squares: Floats) -> float:
        """The alpha from which w is zero or, with little or no lam, a hundredth of its limit."""
        norm, ridge_like = self.dual_norm(correlation), 100 * float(column_squares.sum())
        return (norm / self.lam if norm < self.lam * ridge_like else ridge_like) or 1.0

    def dual_norm(self, correlation: Floats) -> float:
        """The alpha·lam that keeps all but the free columns at zero, against this correlation."""
        sizes, widths = self.sizes(correlation), self._widths
        if widths is not None:
            sizes = np.divide(sizes, widths, out=np.zeros(len(sizes)), where=widths > 0)
        return float(sizes.max())

    def moved_from(self, other: Self, z: Floats, w: Floats) -> Floats:
        """The z that gives the same w under this penalty as `z` gave under the other."""
        return self.dual_of(w, self.lam / other.lam * z if other.lam else z)
