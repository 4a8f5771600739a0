"""The second derivative of Σ r_g‖w_g‖: it resists turning a group, and not stretching it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._types import Floats, Indices


@dataclass(frozen=True)
class Curvature:
    """C = ridges·(I - unit·unitᵀ) in each group. Every array has an entry for each column."""

    labels: Indices
    unit: Floats  # w_g/‖w_g‖.
    ridges: Floats  # r_g/‖w_g‖.

    def dot(self, v: Floats) -> Floats:
        return self.ridges * (v - self._along(v))

    def relax(self, v: Floats) -> Floats:
        """Return (I + C)⁻¹v, the derivative of the shrinkage."""
        along = self._along(v)
        return along + (v - along) / (1 + self.ridges)

    def add_to(self, matrix: Floats, weight: float) -> None:
        order, counts = self.labels.argsort(kind="stable"), np.bincount(self.labels)
        # Each column is paired with every column of its group.
        n_pairs, firsts = counts[self.labels], (counts.cumsum() - counts)[self.labels]
        rows = np.arange(len(order)).repeat(n_pairs)
        columns = order[np.arange(len(rows)) + (firsts + n_pairs - n_pairs.cumsum())[rows]]
        entries = (rows == columns) - self.unit[rows] * self.unit[columns]
        matrix[rows, columns] += weight * self.ridges[rows] * entries

    def inverse_with(self, diagonal: Floats, weight: float) -> Callable[[Floats], Floats]:
        """That of diag(diagonal) + weight·C, by Sherman and Morrison's formula."""
        inverse = 1 / (diagonal + weight * self.ridges)
        scaled = inverse * self.unit
        gain = weight * self.ridges * scaled / self.sums(scaled * self.unit * diagonal)
        return lambda v: inverse * v + gain * self.sums(scaled * v)

    def _along(self, v: Floats) -> Floats:
        return self.unit * self.sums(self.unit * v)

    def sums(self, values: Floats) -> Floats:
        """For each column, the sum of the values of its group."""
        return np.asarray(np.bincount(self.labels, values), np.float64)[self.labels]
