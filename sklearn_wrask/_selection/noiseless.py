"""The sign of noiseless data: an exact fit with clearly fewer non-zeros than rows."""

from functools import cached_property

import numpy as np

from .._solver.exact.support import significant
from .._solver.problem import Problem, Solution
from .._solver.solve import solve
from .._solver.solver import Solver
from .._types import Mask
from .leverage import LEVERAGE_LIMIT, some_row_fits_itself
from .samples import Samples

_SPARSE_SHARE = 0.95
# In standard errors. An exact fit that predicts so much worse than a penalised one has fit noise.
_CLEARLY = 2.0


class Evidence:
    """What the rows say about exact fits. It looks no closer than it must."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._outnumbered = -1  # The largest support that the targets were seen to outnumber.

    @cached_property
    def samples(self) -> Samples:
        return Samples(self.problem)

    def is_sparse_fit(self, found: Solution) -> bool:
        if not found.fits or self.predicts_many_values(found.n_fitted):
            return found.fits
        w = found.problem.penalty.bounds.interior(found.state.w)
        contributions = (np.abs(w) * self.problem.column_norms)[w != 0]
        size = int(significant(contributions, 100 * self.problem.tolerance.at(w)).sum())
        return self._is_few(size, int(self._telling[self.samples.rows].sum()))

    def is_convincing(self, solver: Solver, exact: Solution) -> bool:
        """With a coarse y, noise leaves many rows as they were, and rare columns fit the rest."""
        problem, size = self.problem, exact.n_fitted
        if not size or self.predicts_many_values(size):
            return True
        if self._is_few(size, len(np.unique(problem.y[self._telling]))):
            return True
        if size > LEVERAGE_LIMIT or not problem.rows.most_rows:
            return False
        return not some_row_fits_itself(solver, self.samples, exact.state.w)

    def prefers(self, solver: Solver, alpha: float) -> bool:
        """Whether, over the folds, fits at this alpha clearly predict better than exact ones."""
        excess, votes = np.zeros((2, len(self.samples.rows)))
        for weights, held_out in self.samples.folds():
            fold = solver.on(solver.problem.reweighted(weights))
            penalised = solve(fold, alpha, fold.problem.origin())
            exact = solve(fold, 0.0, penalised)
            errors = [self.samples.errors_of(fit) for fit in (exact, penalised)]
            excess += held_out * (errors[0] ** 2 - errors[1] ** 2)
            votes += held_out
            spread = np.linalg.norm(excess - votes * excess.sum() / votes.sum())
            if excess.sum() > _CLEARLY * spread / np.sqrt(votes.sum()):
                return True
        return False

    def predicts_many_values(self, size: int) -> bool:
        """Judge by a few of the targets, which usually settles it."""
        if size > self._outnumbered:
            # On sparse X most targets may be one value, the intercept. Look where they change.
            y = self.problem.y
            (changes,) = ((y[:-1] != y[1:]) & self._telling[:-1]).nonzero()
            if self._is_few(size, len(set(y[changes[: 3 * size + 40]].tolist()))):
                self._outnumbered = size
        return size <= self._outnumbered

    @cached_property
    def _telling(self) -> Mask:
        """The rows that weigh enough for an exact fit to have to fit them."""
        problem = self.problem
        floor = max(problem.tolerance.requested, problem.tolerance.rounding)
        root_weight = problem.rows.root_weight
        return root_weight > min(100 * problem.relative(floor), 0.01) * root_weight.max()

    def _is_few(self, size: int, n_rows: int) -> bool:
        return size <= _SPARSE_SHARE * (n_rows - self.problem.rows.n_intercepts)
