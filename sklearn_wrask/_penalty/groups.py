"""The penalty on groups of columns: features with one label, complex numbers, joint targets."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from .._kernels import groups as grouped
from .._types import Floats, Indices, Mask
from .bounds import ALL, Some
from .curvature import Curvature
from .separable import Penalty

# The share of its radius below which a group's length is rounding error.
_SHORTEST = 1e-14


class Grouping:
    """A partition of the columns. Each feature has `width` of them, side by side."""

    def __init__(self, feature_labels: Indices, width: int) -> None:
        """The labels are the numbers from 0 up, with none left out."""
        n_features = np.bincount(feature_labels)
        self.labels = feature_labels.repeat(width)
        self.members = self.labels.argsort(kind="stable")
        self.counts = width * n_features
        self.starts = np.append(0, self.counts.cumsum())
        self.root_sizes = np.sqrt(n_features)[self.labels]


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupPenalty(Penalty):
    """A group's threshold is on the length of its z. Bounds can only forbid signs."""

    grouping: Grouping

    is_separable: ClassVar[bool] = False

    def with_lam(self, lam: float) -> Self:
        return replace(self, lam=lam)

    @cached_property
    def _widths(self) -> Floats:
        root_sizes = self.grouping.root_sizes
        return root_sizes if self.factors is None else self.factors * root_sizes

    @cached_property
    def groups(self) -> grouped.Groups:
        starts, members = self.grouping.starts, self.grouping.members
        radii = self.radii[members[starts[:-1]]]
        return grouped.Groups(starts, members, self.grouping.labels, radii, self.bounds.limits)

    def _lengths(self, values: Floats, columns: Some = ALL) -> Floats:
        """Of each group."""
        return np.sqrt(np.bincount(self.grouping.labels[columns], values**2, self.n_groups))

    def _members_of(self, groups: Indices) -> Indices:
        starts, counts = self.grouping.starts[groups], self.grouping.counts[groups]
        offsets = (starts + counts - counts.cumsum()).repeat(counts)
        return self.grouping.members[offsets + np.arange(len(offsets))]

    def sizes(self, values: Floats, columns: Some = ALL) -> Floats:
        return self._lengths(values, columns)[self.grouping.labels[columns]]

    def active(self, w: Floats) -> Mask:
        return self._without_kinks((self._lengths(w) > 0)[self.grouping.labels], w)

    def _without_kinks(self, mask: Mask, w: Floats) -> Mask:
        """A forbidden sign puts one at zero, even inside a group that is not zero."""
        return mask if self.bounds.is_free else mask & ((w != 0) | ~self.bounds.forbids_a_sign())

    def count(self, w: Floats) -> int:
        return int(np.count_nonzero(self._lengths(w)))

    @property
    def n_groups(self) -> int:
        return len(self.grouping.counts)

    def whole_mask(self, mask: Mask) -> Mask:
        is_touched = np.zeros(len(self.grouping.counts), dtype=bool)
        is_touched[self.grouping.labels[mask]] = True
        return is_touched[self.grouping.labels]

    def whole(self, columns: Indices) -> Indices:
        labels = self.grouping.labels[columns]
        return self._members_of(labels[np.sort(np.unique(labels, return_index=True)[1])])

    def strongest(self, columns: Indices, margins: Floats, count: int) -> Indices:
        if not 0 < count < len(columns):
            return super().strongest(columns, margins, count)
        return columns[margins > np.partition(margins, -count - 1)[-count - 1]]

    def slope(self, w: Floats, columns: Some = ALL) -> Floats:
        sizes = self.sizes(w, columns)
        return w * np.divide(self.radii[columns], sizes, out=np.zeros(len(w)), where=sizes > 0)

    def shrink(self, z: Floats, columns: Some = ALL) -> Floats:
        z = self.bounds.with_allowed_signs(z, columns)
        lengths = self.sizes(z, columns)
        return z * (np.maximum(lengths - self.radii[columns], 0.0) / np.maximum(lengths, 1e-300))

    def clip(self, z: Floats, columns: Some = ALL) -> Floats:
        return z - self.shrink(z, columns)

    def dual_of(self, w: Floats, z: Floats, columns: Some = ALL) -> Floats:
        on_support = w + self.slope(w, columns)
        if not self.bounds.is_free:
            on_support = np.where(w != 0, on_support, z - self.bounds.project(z, columns))
        return np.where(self.sizes(w, columns) > 0, on_support, self.clip(z, columns))

    def derivative(self, z: Floats) -> Mask:
        z = self.bounds.with_allowed_signs(z)
        return self._without_kinks((self._lengths(z) > self.groups.radii)[self.grouping.labels], z)

    def curvature(self, w: Floats, columns: Indices) -> Curvature:
        sizes, radii = np.maximum(self.sizes(w, columns), 1e-300), self.radii[columns]
        labels = np.unique(self.grouping.labels[columns], return_inverse=True)[1]
        return Curvature(labels, w / sizes, radii / np.maximum(sizes, _SHORTEST * radii))

    def contributions(self, fitted: Floats, columns: Indices, chance: float = 0.0) -> Floats:
        labels = self.grouping.labels[columns]
        sizes = self._lengths(self.bounds.with_allowed_signs(fitted, columns), columns)[labels]
        if chance:
            sizes -= chance * (np.sqrt(self.grouping.counts[labels]) - 1)
        if self.bounds.is_free:
            return sizes
        return np.where(self.signed_correlation(fitted, columns) > 0, sizes, -np.abs(fitted))

    def violators(
        self, z: Floats, norms: Floats, excluded: Mask, share: float, offset: float, slope: float
    ) -> tuple[Indices, Floats]:
        lengths, mean_norms = self._lengths(self.bounds.with_allowed_signs(z)), self._lengths(norms)
        mean_norms /= np.sqrt(self.grouping.counts)
        excess = lengths - max(share, 1e-300) * self.groups.radii - offset - slope * mean_norms
        return self._where_positive(excess, mean_norms, z, excluded)

    def beyond_chance(
        self, correlation: Floats, norms: Floats, excluded: Mask, level: float, chance: float
    ) -> tuple[Indices, Floats]:
        """The length of d numbers of unit variance is about √d, and varies no more than one."""
        correlation, labels = correlation * ~excluded, self.grouping.labels
        roots = np.sqrt(np.maximum(np.bincount(labels, ~excluded), 1))
        mean_norms = self._lengths(norms * ~excluded) / roots
        excess = self._lengths(self.bounds.with_allowed_signs(correlation))
        excess -= (level + roots - 1) * chance * mean_norms
        return self._where_positive(excess, mean_norms, correlation, excluded)

    def _where_positive(
        self, excess: Floats, norms: Floats, z: Floats, excluded: Mask
    ) -> tuple[Indices, Floats]:
        """The columns of those groups that may enter, and their group's excess in norms."""
        columns = self._members_of(((excess > 0) & (norms > 0)).nonzero()[0])
        columns = columns[~excluded[columns] & self.bounds.allows_sign(z[columns], columns)]
        labels = self.grouping.labels[columns]
        return columns, excess[labels] / norms[labels]
