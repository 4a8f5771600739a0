"""Bounds on the coefficients, with lower ≤ 0 ≤ upper. Positivity is the lower bound 0.

A bound of zero forbids a sign, and acts as an infinite threshold. Any other makes a box.
"""

import numpy as np

from .._types import EPS, Floats, Indices, Mask

Some = Indices | slice
ALL = slice(None)


class Bounds:
    """A method that takes `columns` works on the values of those columns alone."""

    def __init__(self, limits: Floats) -> None:
        """`limits` has a row of lower bounds and a row of upper ones."""
        is_finite, is_zero = np.isfinite(limits), limits == 0
        self.is_free = not is_finite.any()
        self.has_box = bool((is_finite & ~is_zero).any())
        self.is_positivity = not self.is_free and bool(is_zero[0].all() and not is_finite[1].any())
        #: Without any bound it has no columns, which tells the kernels so.
        self.limits = np.empty((2, 0)) if self.is_free else limits

    def take(self, columns: Indices) -> Floats:
        return self.limits if self.is_free else self.limits.take(columns, axis=1)

    def box_on(self, columns: Indices) -> Floats:
        """For kernels whose thresholds already forbid the signs."""
        return self.take(columns) if self.has_box else FREE.limits

    def project(self, w: Floats, columns: Some = ALL) -> Floats:
        if self.is_free:
            return w
        return np.minimum(np.maximum(w, self.limits[0, columns]), self.limits[1, columns])

    def snap(self, w: Floats, before: Floats, columns: Some = ALL) -> Floats:
        """Put on its bound each coefficient that a move from `before` missed only by rounding."""
        if not self.has_box:
            return w
        nearer = np.where(w > 0, self.limits[1, columns], self.limits[0, columns])
        is_there = np.abs(w) >= np.abs(nearer) - 4 * EPS * (np.abs(w) + np.abs(before))
        return np.where(is_there & (w != 0), nearer, w)

    def allows_sign(self, values: Floats, columns: Some = ALL) -> Mask:
        if self.is_free:
            return np.ones(len(values), dtype=bool)
        lower, upper = self.limits[:, columns]
        return ((values <= 0) | (upper > 0)) & ((values >= 0) | (lower < 0))

    def with_allowed_signs(self, values: Floats, columns: Some = ALL) -> Floats:
        """The others become zero."""
        return values if self.is_free else np.where(self.allows_sign(values, columns), values, 0.0)

    def forbids_a_sign(self, columns: Some = ALL) -> Mask:
        return (self.limits[:, columns] == 0).any(axis=0)

    def is_at_bound(self, w: Floats) -> Mask:
        """The coefficients that are at a bound other than zero."""
        if not self.has_box:
            return np.zeros(len(w), dtype=bool)
        return (w != 0) & ((w <= self.limits[0]) | (w >= self.limits[1]))

    def interior(self, w: Floats) -> Floats:
        """With zeros for those. They are as fixed as zeros are, and use up no data."""
        return np.where(self.is_at_bound(w), 0.0, w) if self.has_box else w


FREE = Bounds(np.empty((2, 0)))
