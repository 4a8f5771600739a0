"""The search for a sparse exact fit, from the cheapest attempt to the costliest."""

import math
from collections.abc import Callable, Iterator
from itertools import islice

from .._solver.penalised.active_set import SMALL_SUPPORT
from .._solver.problem import Solution
from .._solver.solve import solve
from .._solver.solver import Solver
from .._solver.starts import carried_over
from .bic import Bic
from .dense_signals import FAR_LOWER
from .held_out import Choice
from .noiseless import is_convincing, is_sparse_fit
from .path import RATIO, degrees_of_freedom, descend, for_choosing, has_signal_left
from .samples import Samples

# The misfit over the share of the rows that a fit has left free estimates its error (Bayati et al.,
# 2013). At the limit of recovery, the logarithm of its square still falls this much at each point,
# give or take 1/√m, once the fit has used up this share of the rows.
_FALL_AT_THE_LIMIT, _UNDER_WAY = 0.12, 0.4
# A costly path first goes on only while it falls this much. The folds may then rule the rest out.
_STEEP_FALL = 0.25
# The estimate fails once a fit has used up this share of the rows. A few wider steps then follow.
_CROWDED, _FURTHER_POINTS, _FURTHER_RATIO = 0.75, 3, 0.3
# Relative to y, and to the tolerance.
_NEARLY_EXACT, _FAR_BETTER = 1e-6, 0.01
# Relative to y. Where no greedy search can serve, a fit this close is worth one exact solve.
_WORTH_SOLVING = 1e-3
#: Picking columns for their fit lowers the misfit by about this power of the rows' share left free.
FLATTERY = 4


class ExactSearch:
    """Its methods return a sparse exact fit, which may lack a certificate, or None."""

    def __init__(self, solver: Solver, samples: Samples) -> None:
        self._solver, self._samples = for_choosing(solver), samples
        # A fit within a loose tol counts too, but only where a failed certificate costs little.
        self._given = solver if solver.problem.rows.quick_gram_limit else self._solver
        self._reached, self._is_over = math.inf, False
        self._inexact: list[Solution] = []

    def first(self) -> Solution | None:
        """A greedy search, and then the path, for as long as it shows no sign of noise."""
        problem = self._solver.problem
        if exact := self.greedily(problem.origin()):
            return exact
        # A path sees only the longest rows.
        if problem.n_equations <= problem.rows.gram_limit and problem.equilibrated is not None:
            return self._thoroughly(problem.origin())
        return self._along(descend(self._solver), SMALL_SUPPORT)

    def after(self, choice: Choice) -> Solution | None:
        """Near the limit of recovery, all rows can find a signal that looks like noise to folds."""
        start, n_rows = choice.solution, self._samples.independent_count
        unexplained = choice.error / (start.problem.target_variance or 1.0)
        # Beyond their own limit, folds choose a crowded fit, or else explain little.
        is_crowded = degrees_of_freedom(start) >= _UNDER_WAY * n_rows or start.rests_on_bounds
        if not is_crowded and _WORTH_SOLVING < unexplained < 0.5:
            return None
        if start.rests_on_bounds:
            return self._beyond(start)
        return self._along(descend(self._solver, start), math.inf)

    def until_noise_shows(self) -> tuple[Solution, bool]:
        """The last point of a path, and whether it levelled off far from y."""
        n_rows, least_error = self._samples.independent_count, math.inf
        for point in descend(self._solver):
            used = degrees_of_freedom(point) / n_rows
            if used >= _CROWDED or point.problem.relative(point.misfit) <= _WORTH_SOLVING:
                break
            error = point.misfit / (1 - used)
            if error > least_error and not has_signal_left(point, n_rows):
                return point, True
            least_error = min(least_error, error)
        return point, False

    def faint_noise(self, choice: Choice) -> float | None:
        """The level of the noise, if a greedy fit shows far less than the folds saw."""
        samples, low = self._samples, math.log(FAR_LOWER * choice.error + 1e-300)
        bic = Bic(samples.independent_count, samples.problem.penalty.n_groups)
        best = min(self._inexact, key=bic.of, default=None)
        if best is None or not (bic.of(best) < low and is_convincing(best, samples)):
            return None
        return best.misfit / math.sqrt(max(1 - best.size / bic.n_rows, 0.1))

    def greedily(self, near: Solution) -> Solution | None:
        penalty = near.problem.penalty
        found = solve(self._given.with_penalty(penalty), 0.0, near, is_quick=True)
        if self._given is not self._solver and found.status == "uncertified":
            # A loose tol is met by many fits, and the least of those is costly to find.
            found = solve(self._solver.with_penalty(penalty), 0.0, found, is_quick=True)
        self._is_over |= found.status == "inconsistent"
        left_over = max(1 - found.size / (found.problem.n_equations + 1), 0.1)
        self._reached = math.inf if found.fits else found.misfit / left_over**FLATTERY
        if not found.fits:
            self._inexact.append(found)
        return found if is_sparse_fit(found, self._samples) else None

    def _along(self, points: Iterator[Solution], most_columns: float) -> Solution | None:
        """With more columns, it gives up for now unless the error falls steeply."""
        if self._is_over:
            return None
        n_rows, least_error, misfit = self._samples.independent_count, math.inf, 0.0
        for point in points:
            used = degrees_of_freedom(point) / n_rows
            left_over = max(1 - used, 1e-3)
            error = (point.misfit / left_over) ** 2
            fall = math.log(least_error / (error or 1e-300))
            doubt = 1.5 / math.sqrt(n_rows) / min(left_over, 0.5)
            is_noisy = fall < _FALL_AT_THE_LIMIT * min(used / _UNDER_WAY, 1.0) - doubt
            is_costly = point.size > most_columns and fall < _STEEP_FALL
            if used >= _CROWDED:
                self._is_over = is_noisy
                return None if is_noisy else self._beyond(point)
            if (is_noisy or is_costly) and not has_signal_left(point, n_rows):
                self._is_over = is_noisy
                return None
            # A misfit in proportion to alpha is all shrinkage: the support may be complete.
            if point.misfit < RATIO**0.9 * misfit and (exact := self._near(point)):
                return exact
            least_error, misfit = min(least_error, error) or 1e-300, point.misfit
        return self._at_the_end(point)

    def _near(self, point: Solution) -> Solution | None:
        """No search is repeated from a worse fit than it had."""
        if point.misfit > self._reached:
            return None
        if not point.rests_on_bounds:
            return self.greedily(point)
        is_close = point.problem.relative(point.misfit) <= _WORTH_SOLVING
        return self._thoroughly(point) if is_close else None

    def _beyond(self, crowded: Solution) -> Solution | None:
        if crowded.n_fitted < crowded.size:  # A greedy search would pass the bounds.
            is_close = crowded.problem.relative(crowded.misfit) ** 2 <= _WORTH_SOLVING
            return self._thoroughly(crowded) if is_close else None
        self._is_over = True
        further = islice(descend(self._solver, crowded, _FURTHER_RATIO), 1, _FURTHER_POINTS + 1)
        return next(filter(None, map(self.greedily, further)), None)

    def _at_the_end(self, last: Solution) -> Solution | None:
        """Nearly dependent columns hide half of the digits from a path, but not from stepwise."""
        self._is_over, problem = True, last.problem
        is_tiny = last.size and last.misfit**2 <= last.tolerance * problem.target_norm
        if not (is_tiny and problem.penalty.is_separable):
            return None
        exact = self._thoroughly(last, near_enough=math.inf)
        # A fit with no certificate, that is hardly closer, is no gain on the path's own end.
        return exact if exact and not _only_just_fits(exact) else None

    def _thoroughly(self, near: Solution, near_enough: float = 0.0) -> Solution | None:
        self._is_over, self._reached = True, 0.0
        found = solve(self._solver, 0.0, near, near_enough=near_enough)
        return found if is_sparse_fit(found, self._samples) else None


def _only_just_fits(fit: Solution) -> bool:
    is_far_better = fit.misfit <= _FAR_BETTER * fit.tolerance
    return fit.status == "uncertified" and not (fit.problem.penalty.is_separable and is_far_better)


def certified(solver: Solver, exact: Solution) -> Solution:
    """Solve at alpha = 0, from the sparse exact fit that a search found.

    Nearly equal columns can share a fit in ways that keep changing down to the last digit, where no
    certificate is within reach. Their solution at a tiny alpha is then as good, unless the search
    found single columns that fit far better than the tolerance asks.
    """
    solver = solver.with_penalty(exact.problem.penalty)
    if exact.status == "uncertified":
        exact = solve(solver, 0.0, exact, is_searched=True, is_quick=True)
    if exact.status == "converged":
        return exact
    near_enough = max(_NEARLY_EXACT * exact.problem.target_norm, 3 * exact.tolerance)
    near_enough *= _only_just_fits(exact)
    return solve(solver, 0.0, exact, is_searched=True, near_enough=near_enough)


def solve_watching_for_noise(
    solver: Solver, samples: Samples, start: Solution, on_noise: Callable[[], None]
) -> Solution:
    """At alpha = 0. If no quick search finds a sparse exact fit, say so before the costly solve."""
    found = solve(solver, 0.0, start, is_quick=True)
    if not found.fits:
        last, is_noisy = ExactSearch(solver, samples).until_noise_shows()
        if is_noisy:
            on_noise()
        found = carried_over(solver, last)
    return found if found.status == "converged" else solve(solver, 0.0, found, is_searched=True)
