"""The sign of noiseless data: an exact fit with clearly fewer non-zeros than rows."""

from functools import cached_property

import numpy as np

from .._solver.screening import significant
from .._solver.solver import Solution, Solver
from .._types import Floats, Mask
from .samples import Samples
from .scores import LEVERAGE_LIMIT, LeaveOneOut, held_out_errors
from .sharpness import SHARPER

_SPARSE_SHARE = 0.95
# In standard errors. An exact fit that predicts so much worse than a penalised one has fit noise.
_CLEARLY = 2.0


class NoiselessTest:
    def __init__(self, solver: Solver, lam_is_automatic: bool) -> None:
        self.solver, self.lam_is_automatic = solver, lam_is_automatic
        # Whether there is an exact fit that noise could have given too.
        self._doubtful, self._lam = False, solver.problem.lam
        # The largest support that the targets have been seen to outnumber.
        self._glimpsed = -1

    @cached_property
    def samples(self) -> Samples:
        return Samples(self.solver.problem)

    def before_a_path(self) -> Solution | None:
        """Test thoroughly only where nothing else could tell."""
        solver, problem = self.solver, self.solver.problem
        if not solver.method.finish:
            return self.thoroughly()
        if exact := self.quickly():
            return exact
        # A path sees only the longest rows, and so may take noiseless data for noisy.
        affordable = problem.n_equations <= problem.rows.gram_limit
        return self.thoroughly() if affordable and solver.has_uneven_rows else None

    def quickly(self) -> Solution | None:
        """Return the solution at alpha = 0 if a short search shows that the data is noiseless."""
        solver = self.solver
        if not solver.method.finish or self._doubtful:
            return None
        finding = solver.find_support()
        if finding.exact and self._is_sparse(finding.w):
            if self._is_convincing(finding.w):
                return self.sharpen(solver.settle(finding))
            self._doubtful = True
        return None

    def thoroughly(self) -> Solution | None:
        """The same, by solving at alpha = 0."""
        solver = self.solver
        if self._doubtful:
            return None
        solution = self.sharpen(solver.solve(0.0, solver.steps_left // 2))
        w = solution.state.w
        if solution.residual <= solver.problem.tolerance.at(w) and self._is_sparse(w):
            if not solver.method.finish or self._is_convincing(w):
                return solution
            self._doubtful = True
        solver.change_lam(self._lam)
        return None

    def if_as_good_as(self, rival: Solution) -> Solution | None:
        """Return a doubtful exact fit, unless such fits predict worse than the rival's alpha."""
        if not self._doubtful:
            return None
        solver, samples = self.solver, self.samples
        excess, votes = np.zeros((2, len(samples.rows)))
        for weights, held_out in samples.folds():
            fold = solver.on(solver.problem.reweighted(weights))
            penalised, exact = (
                held_out_errors(solver.problem, samples, fold.problem, fold.solve(alpha).state.w)
                for alpha in (rival.alpha, 0.0)
            )
            excess += held_out * (exact**2 - penalised**2)
            votes += held_out
            spread = np.linalg.norm(excess - votes * excess.sum() / votes.sum())
            if excess.sum() > _CLEARLY * spread / np.sqrt(votes.sum()):
                return None
        solver.change_lam(self._lam)
        return self.sharpen(solver.solve(0.0))

    def sharpen(self, solution: Solution) -> Solution:
        """Raise an automatic lam, if that turns a dense exact fit into a sparse one."""
        solver, problem = self.solver, self.solver.problem
        if (
            not (self.lam_is_automatic and solver.method.finish and problem.lam > 0)
            or solution.status != "converged"
            or problem.n_equations > problem.rows.gram_limit
            or self._is_sparse(solution.state.w)
        ):
            return solution
        solver.change_lam(SHARPER * problem.lam)
        sharper = solver.solve(0.0)
        if sharper.status == "converged" and self._is_sparse(sharper.state.w):
            return sharper
        solver.change_lam(problem.lam)
        return solution

    def _is_convincing(self, w: Floats) -> bool:
        """With a coarse y, noise leaves many rows as they were, and rare columns fit the rest."""
        size, problem = int(np.count_nonzero(w)), self.solver.problem
        if self._predicts_many_values(size):
            return True
        if self._is_few(size, len(np.unique(problem.y[self._telling]))):
            return True
        affordable = size <= LEVERAGE_LIMIT
        return affordable and not LeaveOneOut(problem, self.samples).some_row_fits_itself(w)

    def _is_sparse(self, w: Floats) -> bool:
        problem = self.solver.problem
        if self._predicts_many_values(int(np.count_nonzero(w))):
            return True
        contributions = (np.abs(w) * problem.column_norms)[w != 0]
        size = int(significant(contributions, 100 * problem.tolerance.at(w)).sum())
        return self._is_few(size, int(self._telling[self.samples.rows].sum()))

    def _predicts_many_values(self, size: int) -> bool:
        """Judge by a few of the targets, which usually settles it."""
        if size > self._glimpsed:
            # On sparse X most targets may be one value, the intercept. Look where they change.
            y = self.solver.problem.y
            (changes,) = ((y[:-1] != y[1:]) & self._telling[:-1]).nonzero()
            count = len(set(y[changes[: 3 * size + 40]].tolist()))
            self._glimpsed = size if self._is_few(size, count) else self._glimpsed
        return size <= self._glimpsed

    @cached_property
    def _telling(self) -> Mask:
        """The rows that weigh enough for an exact fit to have to fit them."""
        problem = self.solver.problem
        floor = max(problem.tolerance.requested, problem.tolerance.rounding)
        root_weight = problem.rows.root_weight
        return root_weight > min(100 * problem.relative(floor), 0.01) * root_weight.max()

    def _is_few(self, size: int, n_rows: int) -> bool:
        return size <= _SPARSE_SHARE * (n_rows - self.solver.problem.rows.centred)
