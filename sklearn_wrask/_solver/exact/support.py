"""Least squares on a few columns, which the greedy search and its certificate share."""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Indices, Mask
from ..problem import Solution, norm
from ..solver import Solver
from ..systems import MAX_CG_STEPS, NormalEquations

MAX_POLISHES = 50


class Effort(NamedTuple):
    """How much work on the support is worth while between two looks at all columns."""

    #: The accuracy of conjugate gradients while the columns are still changing.
    rtol: float
    #: They stop at this share of the tolerance.
    needless: float
    #: A round may double the columns, or add this many.
    batch: float
    #: A certificate pins the columns whose z is beyond this share of their threshold.
    reach: float
    #: Whether a product with the support costs as much as one with X.
    counts_products: bool


def significant(contributions: Floats, tolerance: float) -> Mask:
    """Mask out the smallest contributions to a fit, while together they are within tolerance."""
    rising = np.sort(contributions)
    first = (np.maximum(rising, 0.0) ** 2).cumsum().searchsorted((0.5 * tolerance) ** 2, "right")
    return contributions >= (rising[first] if first < len(rising) else math.inf)


class Support:
    """Its methods change w in place."""

    def __init__(self, solver: Solver, effort: Effort) -> None:
        self.solver, self.problem, self.effort = solver, solver.problem, effort
        self.columns = self.problem.rows.columns()
        self._factorised: tuple[Indices, NormalEquations] | None = None

    @property
    def is_factorised(self) -> bool:
        return len(self.columns) <= self.problem.rows.quick_gram_limit

    def solve(self, right_side: Floats, rtol: float, max_steps: int = MAX_CG_STEPS) -> Floats:
        """Solve the normal equations. This is one support step."""
        if self._factorised is None or self._factorised[0] is not self.columns.indices:
            norms, limit = self.problem.column_norms, self.problem.rows.quick_gram_limit
            self._factorised = self.columns.indices, NormalEquations(self.columns, norms, limit)
        self.solver.monitor.n_support_steps += 1
        return self._factorised[1].solve(right_side, rtol, max_steps)

    def residual(self, w: Floats) -> Floats:
        return self.problem.target - self.columns.dot(w[self.columns.indices])

    def step(
        self, w: Floats, gradient: Floats, misfit: float, rtol: float, max_steps: int = MAX_CG_STEPS
    ) -> Floats:
        """Move w towards the least-squares fit, and return the change."""
        needless = self.effort.needless * self.problem.tolerance.at(w) / (misfit or 1.0)
        change = self.solve(gradient, max(rtol, needless), max_steps)
        w[self.columns.indices] += change
        return change

    def refit(self, w: Floats, rtol: float, max_steps: int = MAX_CG_STEPS) -> Floats:
        """Move w to the least-squares fit, and return the residual."""
        residual = self.residual(w) if w.any() else self.problem.target
        self.step(w, self.columns.tdot(residual), norm(residual), rtol, max_steps)
        return self.residual(w)

    def contributions(self, w: Floats, chance: float = 0.0) -> Floats:
        members = self.columns.indices
        fitted = w[members] * self.problem.column_norms[members]
        return self.problem.penalty.contributions(fitted, members, chance)

    def keep(self, w: Floats, mask: Mask) -> None:
        w[self.columns.indices[~mask]] = 0.0
        self.columns.keep(mask)

    def polish(self, w: Floats, misfit: float) -> Solution:
        """Make exact zeros of the coefficients that only fit rounding error, and refit the rest."""
        problem, tolerance = self.problem, self.problem.tolerance.at(w)
        needless = self.effort.needless * tolerance
        if not self.is_factorised and misfit > needless:
            self.refit(w, self.effort.rtol)
        self.keep(w, significant(self.contributions(w), tolerance))
        # Dependent columns can hide spurious non-zeros under a residual, but not 1e8 times theirs.
        least = self.contributions(w).min(initial=math.inf)
        enough = max(problem.tolerance.rounding, min(needless, 1e-8 * least))
        misfit = norm(self.residual(w)) if misfit <= enough else math.inf
        for _ in range(MAX_POLISHES if misfit > enough else 0):
            misfit = norm(self.refit(w, 1e-6))
            # A closer fit can show more coefficients to be rounding error.
            if (kept := significant(self.contributions(w), tolerance)).all():
                break
            self.keep(w, kept)
            misfit = math.inf
        return self.solution(w, misfit)

    def solution(self, w: Floats, misfit: float) -> Solution:
        """Coefficients beyond a bound are put on it."""
        bounds = self.problem.penalty.bounds
        if not bounds.is_free and ((within := bounds.project(w)) != w).any():
            w = within
            misfit = norm(self.residual(w))
        return self.problem.without_dual(w, misfit)
