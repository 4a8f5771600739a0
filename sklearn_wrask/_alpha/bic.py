"""The extended BIC (Chen and Chen, 2008), corrected for few rows."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._solver.problem import Solution


class Bic(NamedTuple):
    n_rows: float
    n_candidates: int  # The groups to choose from.
    #: At 1, a group costs about the most that the best of as many useless ones would gain.
    strictness: float = 1.0

    def __call__(self, squares: Any, size: Any, n_groups: Any) -> Any:
        """Over the number of rows. The price rises as they are used up. It takes arrays too."""
        per_group = math.log(self.n_rows) - 1 + 2 * math.log(self.n_candidates)
        per_column = 2 + self.strictness * per_group * n_groups / np.maximum(size, 1)
        left_over = np.maximum(1 - size / self.n_rows, 1e-3)
        return np.log(squares + 1e-300) - per_column * np.log(left_over)

    def of(self, fit: Solution) -> float:
        return float(self(fit.mean_square, fit.size, fit.problem.penalty.count(fit.state.w)))
