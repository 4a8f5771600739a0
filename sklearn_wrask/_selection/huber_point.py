"""A point of the path under Huber's loss, and what its errors say about the noise."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._solver.huber import clipped, error_sizes
from .._solver.problem import norm
from .._types import Floats, Mask
from .outliers import GROSS, RobustScale, agreed_columns, signs_of
from .path import Point
from .samples import Samples

# A row this close to the threshold, relative to it, counts as an inlier in part. A plain count
# would make the criterion jagged.
_BLUR = 0.5


@dataclass(frozen=True, kw_only=True)
class HuberPoint(Point):
    scale: float
    threshold: float
    fitted: Floats
    robust_scale: RobustScale
    samples: Samples

    @cached_property
    def errors(self) -> Floats:
        return self.robust_scale.problem.y - self.fitted

    @cached_property
    def sizes(self) -> Floats:
        return error_sizes(self.solver.problem.rows, self.errors)

    @cached_property
    def inlier_share(self) -> float:
        low, high = (1 - _BLUR) * self.threshold, (1 + _BLUR) * self.threshold
        return max((high - self.samples.mean(self.sizes.clip(low, high))) / (high - low), 1e-3)

    @property
    def left_over(self) -> float:
        """The share of the inliers' degrees of freedom that the fit has not used."""
        n_inliers = self.inlier_share * self.samples.effective_count
        return max(1 - self.degrees_of_freedom / n_inliers, 0.1)

    @cached_property
    def scale_if_left_out(self) -> float:
        """That of the rows' errors, had each been left out."""
        slopes = clipped(self.solver.problem.rows, self.errors, self.threshold)
        return self.robust_scale.of(self.errors + (1 / self.left_over - 1) * slopes)

    @property
    def estimated_scale(self) -> float:
        """That of the noise, which is between that of the errors seen and of those unseen."""
        return self.scale_if_left_out * math.sqrt(self.left_over)

    @property
    def typical_error(self) -> float:
        return self.scale_if_left_out * self.left_over

    @cached_property
    def gross(self) -> Mask:
        """The rows that are outliers, with errors too large for noise."""
        return self.sizes > max(GROSS * self.scale_if_left_out, self.threshold)

    @cached_property
    def noise(self) -> float:
        """Without the outliers. Rows that agree on a column are none, and so cannot pass."""
        problem = self.robust_scale.problem
        signs = signs_of(problem.rows, self.errors, self.gross)
        if signs.any() and agreed_columns(problem, self.samples, signs).any():
            return math.inf
        kept = ~self.gross
        weights = problem.rows.root_weight[kept] ** 2
        return math.sqrt(np.average(self.sizes[kept] ** 2, weights=weights))

    def squared_move(self, other: Point) -> float:
        assert isinstance(other, HuberPoint)
        return norm(self.solver.problem.rows.weigh(self.fitted - other.fitted)) ** 2
