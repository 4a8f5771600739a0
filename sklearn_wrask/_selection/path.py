"""The path: solutions at falling values of alpha, each from the one before.

Options change how a point of the path is solved. They do not change how it is walked.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

from .._penalty import Penalty
from .._solver.degrees_of_freedom import degrees_of_freedom
from .._solver.penalised.working_set import RANKING_SLACK
from .._solver.plan import PATH_POINTS, expect_solves
from .._solver.problem import Solution
from .._solver.solve import solve
from .._solver.solver import Solver
from .._solver.starts import carried_over
from .._types import Floats, Mask
from .l1_ratio import needed_growth, with_lam_times
from .noiseless import Evidence

RATIO = 0.7
_MAX_POINTS = 300
_MAX_GROWTHS = 20
_CHOOSING_TOL = 1e-8
_MANY_ROWS = 2000
# Without block steps, a point may take this share of the row steps that are left.
_STEP_SHARE = 0.05


@dataclass(frozen=True)
class Point:
    solver: Solver  # Of the solution's problem.
    solution: Solution
    #: Under Huber's loss: the threshold over epsilon, or 0 for a fit that is exact on most rows.
    scale: float | None = None
    #: Whether it is an exact fit that no further solve would improve.
    is_final: bool = False

    def with_penalty(self, penalty: Penalty) -> Self:
        """As a start under that penalty."""
        solver = self.solver.with_penalty(penalty)
        return replace(self, solver=solver, solution=carried_over(solver, self.solution))

    @cached_property
    def degrees_of_freedom(self) -> float:
        return degrees_of_freedom(self.solver, self.solution.state.w, self.solution.alpha)

    @property
    def inlier_share(self) -> float:
        """Of the rows that the loss treats as squared errors."""
        return 1.0

    def squared_move(self, other: "Point") -> float:
        """About that of the fit, from a neighbouring point."""
        return abs(other.solution.misfit**2 - self.solution.misfit**2)

    @property
    def noise(self) -> float:
        """What a given noise level is compared with."""
        return self.typical_error

    @property
    def typical_error(self) -> float:
        rows = self.solution.problem.rows
        return self.solution.misfit / math.sqrt(rows.total_weight / (1 + rows.form.complex_y))


class Selected(NamedTuple):
    point: Point
    criterion: str  # What chose its alpha.
    subset: Mask | None = None  # The columns to debias, if they are not the solution's support.
    last: Point | None = None  # Where the walk ended, if one chose by an estimate of the error.


@dataclass(frozen=True)
class Path:
    """Under squared errors."""

    solver: Solver
    evidence: Evidence
    #: Whether lam may rise, while alpha·lam stays, so that it ends well above the coefficients.
    lam_is_free: bool = False
    needs_dual: bool = True
    given_slack: float | None = None

    @property
    def slack(self) -> float:
        """With few rows, a column more or less moves an estimate of the error far."""
        if self.given_slack is not None:
            return self.given_slack
        return RANKING_SLACK * min(self.solver.problem.rows.n_present / _MANY_ROWS, 1.0) ** 3

    @property
    def matching_slack(self) -> float:
        """For the solves that match a noise level."""
        return 0.0

    def with_share(self, share: float) -> Self:
        """Of the row steps that are left, if there are no block steps."""
        return (
            self
            if self.solver.options.finish
            else replace(self, solver=self.solver.with_share(share))
        )

    def for_choosing(self) -> Self:
        """A loose tol must not change the choice of alpha, or it could cost more than it saves."""
        return self.with_tol_below(_CHOOSING_TOL)

    def with_tol_below(self, tol: float) -> Self:
        problem = self.solver.problem
        if problem.tol <= tol or not self.solver.options.finish:
            return self
        return replace(self, solver=self.solver.on(problem.with_tol(tol)))

    def point(self, solution: Solution) -> Point:
        return Point(self.solver.on(solution.problem), solution)

    def origin(self) -> Point:
        return self.point(self.solver.problem.origin())

    def first(self) -> Point:
        """Where only free columns are in the fit."""
        origin = self.origin()
        return self.next(origin.solution.problem.largest_alpha, origin)

    def points(self, start: Point | None = None, ratio: float = RATIO) -> Iterator[Point]:
        """From a point, or from the first, until no smaller alpha would fit noticeably better."""
        if start is None:
            expect_solves(self.solver, PATH_POINTS)
        point, last = start or self.first(), None
        for _ in range(_MAX_POINTS):
            yield point
            is_out_of_steps = self.solver.steps_left <= 0 and not self.solver.options.finish
            if is_out_of_steps or is_exhausted(point, last):
                return
            point, last = self.step(point, ratio), point

    def step(self, last: Point, ratio: float) -> Point:
        return self.next(ratio * last.solution.alpha, last)

    def next(self, alpha: float, last: Point) -> Point:
        """A point that only has to be ranked."""
        path = self.with_share(_STEP_SHARE)
        point = path.at(alpha, last, self.slack)
        for _ in range(_MAX_GROWTHS if self.lam_is_free else 0):
            if (growth := needed_growth(point.solution)) == 1:
                break
            grown = replace(point, solution=with_lam_times(point.solution, growth))
            point = path.solve(
                grown.solution.problem.penalty, grown.solution.alpha, grown, self.slack
            )
        return point

    def at(self, alpha: float, last: Point, slack: float = 0.0) -> Point:
        return self.solve(last.solution.problem.penalty, alpha, last, slack)

    def at_given(self, alpha: float, start: Point) -> Point:
        """With no point of the path before it."""
        return self.at(alpha, start)

    def solve(self, penalty: Penalty, alpha: float, last: Point, slack: float = 0.0) -> Point:
        solver, start = self.solver.with_penalty(penalty), last.solution
        if penalty is not start.problem.penalty:
            start = carried_over(solver, start)
        return Point(solver, solve(solver, alpha, start, slack=slack, needs_dual=self.needs_dual))

    def completed(self, point: Point) -> Point:
        """Solve a point that is inexact, or for which its share of the row steps was not enough."""
        solution = point.solution
        if solution.status not in ("max_iter", "inexact"):
            return point
        if solution.status == "max_iter" and self.solver.steps_left <= 0:
            return point  # Setting up the steps again would cost as much as thousands of them.
        return self.solve(solution.problem.penalty, solution.alpha, point)

    def follow(self, alphas: Floats, slack: float = 0.0) -> Iterator[Point]:
        """Solve at given, falling values. Each has the whole budget of row steps."""
        point = self.origin()
        for alpha in alphas:
            solver = self.solver.afresh()
            path = self if solver is self.solver else replace(self, solver=solver)
            point = path.at(float(alpha), point, slack)
            yield point

    def search(self, near: Point) -> Point:
        """A greedy search for an exact fit. What it returns may not fit."""
        solver = self.solver.with_penalty(near.solution.problem.penalty)
        return Point(solver, solve(solver, 0.0, near.solution, is_quick=True))

    def is_exact(self, found: Point) -> bool:
        """Whether the result of a search is a sparse exact fit."""
        return not found.solution.alpha and self.evidence_for(found).is_sparse_fit(found.solution)

    def evidence_for(self, point: Point) -> Evidence:
        problem = point.solution.problem
        return self.evidence if problem.rows is self.evidence.problem.rows else Evidence(problem)

    def without_outliers(self, point: Point) -> Point:
        """A start for a fit of the other rows."""
        return point


def is_exhausted(point: Point, last: Point | None = None) -> bool:
    """Whether no smaller alpha would fit noticeably better."""
    solution = point.solution
    noise = noise_of(solution)
    is_level = last is not None and point.squared_move(last) <= 0.1 * noise**2
    return strongest_correlation(solution) <= (0.1 if is_level else 1e-3) * noise or solution.fits


def noise_of(solution: Solution) -> float:
    """About the correlation that an unrelated column of unit norm has with the residual."""
    return solution.misfit / math.sqrt(solution.problem.n_equations + 1)


def strongest_correlation(solution: Solution) -> float:
    """That of the residual with any column, at unit norm."""
    problem, (_, z, w) = solution.problem, solution.state
    # alpha·z is Xᵀ(y - Xw), and this leaves out what an inexact solve left.
    correlations = problem.penalty.signed_correlation(w + problem.penalty.clip(z))
    return solution.alpha * (correlations * problem.inverse_column_norms).max()
