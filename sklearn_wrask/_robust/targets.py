"""What y alone says about outliers: how far out each target is, and which ones are tied."""

import numpy as np

from .._alpha.samples import Samples
from .._types import Floats, Mask
from .huber import error_sizes
from .scale import median


class Targets:
    """Its arrays have an entry for each real equation."""

    def __init__(self, samples: Samples) -> None:
        problem, width = samples.problem, samples.problem.rows.n_components
        self.n_rows, self.weights = samples.effective_count, problem.rows.root_weight**2
        self.centre = np.zeros(len(problem.y))
        for first in range(problem.rows.n_intercepts):
            part = slice(first, None, width)
            self.centre[part] = median(problem.y[part], self.weights[part])
        self.distances = error_sizes(problem.rows, problem.y - self.centre)
        #: The rows that say something about the noise. Where most of y is one value, as with rare
        #: events, a nearly constant fit would otherwise seem to have none.
        self.is_telling = (self.weights > 0) & (self.distances > 0)
        distances, weights = self.distances[self.is_telling], self.weights[self.is_telling]
        self.median_distance = median(distances, weights) if len(distances) else 0.0
        _, values = np.unique(samples.y, return_inverse=True)
        #: A label that equal targets share.
        self.ties = (width * values[:, None] + np.arange(width)).ravel()
        votes = np.zeros(len(samples.y))
        votes[samples.rows] = samples.votes * self.n_rows / width
        self._votes = votes.repeat(width)
        self._least_gross = _least_gross_errors(samples).repeat(width)
        self.could_be_outliers = self.beyond(self.distances, 0.0)

    def count(self, rows: Mask) -> float:
        """Repeats count once."""
        return float(self._votes[rows].sum())

    def beyond(self, sizes: Floats, limits: Floats | float) -> Mask:
        return (sizes > np.maximum(limits, self._least_gross)) & (self.weights > 0)

    def with_codes(self, outliers: Mask) -> Mask:
        """A target that is an outlier in most of its rows is a code, such as -999, in all of them.

        A rare column fits two rows with the same code as well as it would fit a true effect.
        """
        margins = np.bincount(self.ties, np.where(outliers, self._votes, -self._votes))
        return outliers | (self.could_be_outliers & (margins[self.ties] > 1e-6))

    def is_constant_but_for_outliers(self) -> bool:
        is_rare = 2 * self.count(self.is_telling) < self.n_rows
        return is_rare and np.array_equal(self.could_be_outliers, self.is_telling)

    def spread_correction(self, outliers: Mask) -> float:
        """The factor that raises y's sum of squares on the rows kept to what its median implies.

        Without it, where most of y is one value, it would pay to leave out all the others.
        """
        usual = self.weights[self.is_telling].sum() * self.median_distance**2
        return max(float(usual / (self.weights[~outliers] @ self.distances[~outliers] ** 2)), 1.0)


def _least_gross_errors(samples: Samples) -> Floats:
    """On a coarse scale, such as 0 and 1, an error of up to two steps is noise."""
    y = samples.y[samples.rows]  # It rises.
    shared = np.unique(y[1:][y[1:] == y[:-1]])
    step = np.diff(shared).min() if len(shared) > 1 else 0.0
    return np.where(np.isin(samples.y, shared), 2 * step, 0.0) if step else np.zeros(len(samples.y))
