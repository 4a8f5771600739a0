"""Solutions under Huber's loss at several values of alpha, and the choice among them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._solver.degrees_of_freedom import degrees_of_freedom
from .._solver.huber import clipped, error_sizes, solve_huber
from .._solver.problem import Solution
from .._solver.solver import Solver
from .._types import Floats
from .samples import Samples
from .scale import GROSS, RobustScale

# The share of the errors that a solve may leave, if it is only to be measured.
_SLACK = 0.01
# The search for alpha has this step. It starts at about twice the least, and goes up to 15 times.
_STEP, _FIRST, _LAST = 1.25, 3, 12
# It takes the smaller alpha unless that is worse by this share.
_TIE = 1e-3


class Measured(NamedTuple):
    solution: Solution
    fitted: Floats
    errors: Floats  # Each row's, had it been left out.
    scale: float  # Of the noise.


class HuberPath:
    def __init__(self, robust_scale: RobustScale, samples: Samples) -> None:
        self.robust_scale, self.samples, self.problem = robust_scale, samples, robust_scale.problem

    def measure(self, solver: Solver, found: Solution, threshold: float) -> Measured:
        """As in GCV, but only the rows within the threshold share the degrees of freedom."""
        rows, samples, fitted = self.problem.rows, self.samples, found.fitted
        errors, left_over = self.problem.y - fitted, 1.0
        if found.size:
            inside = float(samples.votes @ (error_sizes(rows, errors)[samples.rows] <= threshold))
            used = degrees_of_freedom(solver.on(found.problem), found.state.w, found.alpha)
            left_over = max(1 - used / max(inside * samples.effective_count, 1e-300), 0.1)
            errors = errors + (1 / left_over - 1) * clipped(rows, errors, threshold)
        return Measured(found, fitted, errors, self.robust_scale.of(errors) * math.sqrt(left_over))

    def at(self, solver: Solver, threshold: float, alpha: float, near: Measured) -> Measured:
        found = solve_huber(solver.with_share(0.1), threshold, alpha, near.solution, _SLACK)
        return self.measure(solver, found, threshold)

    def best_from(self, solver: Solver, threshold: float, least: float, near: Measured) -> Measured:
        """The best alpha from `least` up. Below it, wide X soon has columns fit the outliers."""
        ceiling = GROSS * self.robust_scale.of(near.errors)

        def error(point: Measured) -> float:
            sizes = error_sizes(self.problem.rows, point.errors)[self.samples.rows]
            return float(self.samples.votes @ np.minimum(sizes, ceiling) ** 2)

        first = best = self.at(solver, threshold, least * _STEP**_FIRST, near)
        for powers, allowed in (
            (range(_FIRST - 1, -1, -1), 1 + _TIE),
            (range(_FIRST + 1, _LAST + 1), 1 - _TIE),
        ):
            for power in powers if best is first else ():
                point = self.at(solver, threshold, least * _STEP**power, best)
                if not error(point) < allowed * error(best):
                    break
                best = point
        return best


def follow_robustly(solver: Solver, alphas: Floats, threshold: float) -> Iterator[Solution]:
    """Solve at given, falling values. Each has the whole budget of row steps."""
    solution = RobustScale(solver.problem).at_the_median()
    for alpha in alphas:
        yield (solution := solve_huber(solver.afresh(), threshold, float(alpha), solution))
