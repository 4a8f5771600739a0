"""The search for a sparse exact fit, from the cheapest attempt to the costliest."""

import math
from dataclasses import replace
from itertools import islice

from .._solver.problem import Solution, norm
from .._solver.solve import solve
from .._solver.solver import Solver
from .l1_ratio import LAM_GROWTH, with_lam_times
from .path import Path, Point
from .walk import PathResult

# After a walk that may have been on noiseless data, this many points follow at this ratio.
_FURTHER_POINTS, _FURTHER_RATIO = 3, 0.3
# Relative to y, and to the tolerance.
_NEARLY_EXACT, _FAR_BETTER = 1e-6, 0.01
# Where no greedy search can serve, a fit this close to y is worth one exact solve.
_WORTH_SOLVING = 1e-3
# So is a walk that ends with this share of the variance of y as its estimated error.
_LITTLE_LEFT = 0.01
# Relative to the largest. Below these, z has too few digits to test.
_TINY_ALPHAS = 1e-8, 1e-9, 1e-10, 1e-11, 1e-12, 1e-13
_MAX_GROWTHS = 2
# A larger lam that moves an exact fit by less than this share is large enough.
_SETTLED = 0.1


class ExactSearch:
    """Its methods return a sparse exact fit, which may lack a certificate, or None."""

    def __init__(self, path: Path) -> None:
        self._path, self._reached = path.for_choosing(), math.inf
        #: What the greedy searches found that does not fit.
        self.inexact: list[Point] = []
        # A fit within a loose tol counts too, but only where a failed certificate costs little.
        self._given = path if path.solver.problem.rows.quick_gram_limit else self._path

    def __call__(self, near: Point) -> Point | None:
        """A greedy search, which is not repeated from a worse fit than it had."""
        solution = near.solution
        if not self._path.solver.options.finish or solution.misfit > self._reached:
            return None
        if not solution.rests_on_bounds:
            return self.greedily(near)
        if solution.problem.relative(solution.misfit) > _WORTH_SOLVING:
            return None
        self._reached = 0.0
        return self._thoroughly(near)

    def greedily(self, near: Point) -> Point | None:
        found = self._given.search(near)
        if self._given is not self._path and found.solution.status == "uncertified":
            # A loose tol is met by many fits, and the least of those is costly to find.
            found = self._path.search(found)
        solution = found.solution
        # Columns that were picked for their fit flatter it, by about this much.
        left_over = 1 - solution.size / (solution.problem.n_equations + 1)
        is_of_all_rows = found.scale is None and not solution.fits
        self._reached = solution.misfit / max(left_over, 0.1) ** 4 if is_of_all_rows else math.inf
        if not solution.fits:
            self.inexact.append(found)
        return found if self._path.is_exact(found) else None

    def first(self, start: Point) -> Point | None:
        """Before any path, which sees only the longest rows, and needs block steps to get far."""
        solver, problem = self._path.solver, self._path.solver.problem
        if exact := self(start):
            return exact
        if start.scale is not None:
            return None
        is_uneven = (
            problem.n_equations <= problem.rows.gram_limit and problem.equilibrated is not None
        )
        return self._thoroughly(start) if is_uneven or not solver.options.finish else None

    def after(self, result: PathResult) -> Point | None:
        """After a walk that found none."""
        last = result.last
        if not self._path.solver.options.finish:
            return None if last.scale is None else self._thoroughly(result.best.point)
        if not result.may_be_noiseless:
            return None
        if last.solution.n_fitted < last.solution.size:  # A greedy search would pass the bounds.
            left = result.least_error / last.solution.problem.target_variance
            return self._thoroughly(last) if self._reached and left < _LITTLE_LEFT else None
        if result.is_exhausted:  # Only stepwise selection could still find a sparse fit.
            if not last.solution.problem.penalty.is_separable:
                return None
            exact = self._thoroughly(last, near_enough=math.inf)
            # A fit with no certificate, that is hardly closer, is no gain on the path's own end.
            return exact if exact and not _only_just_fits(exact.solution) else None
        if last.scale is not None:  # Further down, Huber's loss would only fit the outliers too.
            return None
        if self._path.lam_is_free:
            last = replace(last, solution=with_lam_times(last.solution, LAM_GROWTH))
        for point in islice(self._path.points(last, _FURTHER_RATIO), 1, _FURTHER_POINTS + 1):
            if exact := self.greedily(point):
                return exact
        return None

    def _thoroughly(self, near: Point, near_enough: float = 0.0) -> Point | None:
        path = self._path.with_share(0.5)
        found = fit_exactly(path, path.without_outliers(near), near_enough=near_enough)
        return (
            replace(found, is_final=found.solution.status != "max_iter")
            if path.is_exact(found)
            else None
        )


def _only_just_fits(solution: Solution) -> bool:
    is_far_better = solution.misfit <= _FAR_BETTER * solution.tolerance
    is_separable = solution.problem.penalty.is_separable
    return solution.status == "uncertified" and not (is_separable and is_far_better)


def certified(path: Path, exact: Point) -> Point:
    """Solve at alpha = 0, from the sparse exact fit that a search found.

    Nearly equal columns can share a fit in ways that keep changing down to the last digit, where no
    certificate is within reach. Their solution at a tiny alpha is then as good. If the search found
    single columns that fit far better than the tolerance asks, that is only the last resort.
    """
    solution, is_separable = exact.solution, exact.solution.problem.penalty.is_separable
    near_enough = max(_NEARLY_EXACT * solution.problem.target_norm, 3 * solution.tolerance)
    if _only_just_fits(solution):
        # For groups the solve is costly, so skip the lam that is least likely to do.
        if skips_lam := path.lam_is_free and not is_separable:
            exact = replace(exact, solution=with_lam_times(solution, LAM_GROWTH))
        point = fit_exactly(path, exact, is_searched=not skips_lam, near_enough=near_enough)
    else:
        point = fit_exactly(path, exact, is_searched=True)
    found = point.solution
    if found.alpha:
        return replace(point, solution=solve(point.solver, found.alpha, found))
    return _at_a_tiny_alpha(point, near_enough) if found.status == "uncertified" else point


def _at_a_tiny_alpha(exact: Point, near_enough: float) -> Point:
    """Or the exact fit itself, if no such solution is within reach either."""
    found = exact.solution
    if found.problem.n_equations > found.problem.rows.group_gram_limit:
        return exact  # Without Newton steps, these solves would be as hard as the one that failed.
    for share in _TINY_ALPHAS:
        found = solve(exact.solver, share * found.problem.largest_alpha, found)
        if found.status != "converged":
            break
        if found.misfit <= near_enough:
            return replace(exact, solution=found)
    return exact


def fit_exactly(
    path: Path, near: Point, is_searched: bool = False, near_enough: float = 0.0
) -> Point:
    """Solve the point's problem at alpha = 0. Raise a free lam, if that makes the fit sparse."""
    solver, start = path.solver.on(near.solution.problem), near.solution
    if near.is_final or (start.alpha == 0 and start.status == "converged"):
        return near
    if not solver.options.finish:
        return replace(near, solution=solve(solver, 0.0, start))
    found = start if is_searched else solve(solver, 0.0, start, is_quick=True)
    problem = solver.problem
    lam_may_grow = path.lam_is_free and problem.n_equations <= problem.rows.group_gram_limit
    if found.status == "uncertified" and lam_may_grow:
        found = _certified_at_some_lam(solver, found) or found
    if found.status != "converged":
        start = found if found.fits or not start.size else start
        found = solve(solver, 0.0, start, is_searched=True, near_enough=near_enough)
        if lam_may_grow:
            found = _with_enough_lam(
                path, replace(near, solver=solver, solution=found), near_enough
            )
    return replace(near, solver=solver.on(found.problem), solution=found)


def _certified_at_some_lam(solver: Solver, fit: Solution) -> Solution | None:
    """A certificate costs far less than the solve that would spread this fit over more columns."""
    for power in range(_MAX_GROWTHS + 1):
        start = with_lam_times(fit, LAM_GROWTH**power) if power else fit
        found = solve(solver.on(start.problem), 0.0, start, is_searched=True, is_quick=True)
        if found.status == "converged":
            return found
    return None


def _with_enough_lam(path: Path, exact: Point, near_enough: float) -> Solution:
    """The ½w² term spreads an exact fit over similar columns, the more the smaller lam is."""
    evidence, best, last = path.evidence_for(exact), exact.solution, exact.solution
    if best.rests_on_bounds and evidence.is_sparse_fit(best):
        return best
    for _ in range(_MAX_GROWTHS if best.status == "converged" else 0):
        start = with_lam_times(last, LAM_GROWTH)
        found = solve(exact.solver.on(start.problem), 0.0, start, near_enough=near_enough)
        if found.status != "converged":
            break
        if found.size < best.size and evidence.is_sparse_fit(found):
            best = found
        if norm(found.state.w - last.state.w) <= _SETTLED * norm(found.state.w):
            break
        last = found
    return best
