"""The centre of y and the size of the noise, where up to half of the errors may be gross."""

import math

import numpy as np

from .._solver.huber import error_sizes
from .._solver.problem import Problem, Solution
from .._types import Floats

#: In standard deviations. Normal noise gives a larger error once in 370 rows.
GROSS = 3.0
#: The median size of normal noise of unit variance: real, and complex.
MEDIAN_SIZE = 0.6745, math.sqrt(math.log(2))


class RobustScale:
    """Measures the errors of fits to one problem.

    Rows whose y is its median do not count. Where those are most rows, as with rare events, any
    nearly constant fit would otherwise seem to have no noise.
    """

    def __init__(self, problem: Problem) -> None:
        rows, self.problem = problem.rows, problem
        self.median, weights = np.zeros(len(problem.y)), rows.root_weight**2
        for component in range(rows.n_intercepts):
            y, shares = (
                problem.y[component :: rows.n_components],
                weights[component :: rows.n_components],
            )
            order = y.argsort()
            self.median[component :: rows.n_components] = _middle(y[order], shares[order].cumsum())
        self._weights = weights * (error_sizes(rows, problem.y - self.median) > 0)

    def at_the_median(self) -> Solution:
        return self.problem.posed_anew(self.median).origin()

    def of(self, errors: Floats) -> float:
        rows = self.problem.rows
        return robust_scale(error_sizes(rows, errors), self._weights, rows.form.complex_y)

    def without_gross(self, fitted: Floats, errors: Floats) -> Problem:
        """The problem on the rows whose errors are not gross."""
        problem = self.problem
        kept = error_sizes(problem.rows, errors) <= GROSS * self.of(errors)
        return problem.posed_anew(
            np.where(kept, problem.y, fitted), kept * problem.rows.root_weight**2
        )


def robust_scale(sizes: Floats, weights: Floats, is_complex: bool = False) -> float:
    """From the median size, taken again without the gross errors, which push it up."""
    (order,) = (weights > 0).nonzero()
    order = order[sizes[order].argsort()]
    rising, totals = sizes[order], weights[order].cumsum()
    scale, count = 0.0, len(order)
    for _ in range(2 if count else 0):
        scale = _middle(rising[:count], totals[:count]) / MEDIAN_SIZE[is_complex]
        count = int(rising.searchsorted(GROSS * scale, "right"))
    return scale


def _middle(rising: Floats, totals: Floats) -> float:
    """Of two values that share the middle, the mean, however the weights were rounded."""
    ends = totals.searchsorted(totals[-1] * (0.5 + np.array([-1e-9, 1e-9])))
    return float(rising[ends].mean())
