"""The sign of noiseless data: an exact fit with clearly fewer non-zeros than rows."""

from functools import cached_property

import numpy as np

from .._solver.screening import significant
from .._solver.solver import Solution, Solver
from .._types import Floats

_SPARSE_SHARE = 0.95
# Close to the limit of recovery, only a lam this many times the automatic one is basis pursuit.
_SHARPER = 100.0


class NoiselessTest:
    def __init__(self, solver: Solver, lam_is_automatic: bool) -> None:
        self.solver, self._lam_is_automatic = solver, lam_is_automatic
        # Distinct targets bound the distinct rows from below, and a few of them usually settle it.
        self._n_glimpsed = 0

    @cached_property
    def n_distinct(self) -> int:
        """Count distinct rows of non-zero weight, so that repeats do not pass for evidence."""
        problem = self.solver.problem
        present = problem.rows.root_weight > 0
        y = problem.y[present]
        if len(np.unique(y)) == len(y):
            return len(y)
        # A fixed generator: the count must not depend on the seed of the fit.
        probe = np.random.default_rng(0).uniform(1, 2, problem.rows.shape[1])
        fingerprint = problem.rows.unweighted_dot(probe * problem.inverse_column_norms)[present]
        # Sorted by hand: np.unique hashes complex numbers, which is several times slower.
        pairs = np.sort(y + 1j * fingerprint)
        return 1 + int(np.count_nonzero(pairs[1:] != pairs[:-1]))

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
        if not solver.method.finish:
            return None
        finding = solver.find_support()
        if finding.exact and self._is_sparse(finding.w):
            return self.sharpen(solver.settle(finding))
        return None

    def thoroughly(self) -> Solution | None:
        """The same, by solving at alpha = 0."""
        solution = self.sharpen(self.solver.solve(0.0, self.solver.steps_left // 2))
        exact = solution.status == "converged"
        return solution if exact and self._is_sparse(solution.state.w) else None

    def sharpen(self, solution: Solution) -> Solution:
        """Raise an automatic lam, if that turns a dense exact fit into a sparse one."""
        solver, problem = self.solver, self.solver.problem
        if (
            not (self._lam_is_automatic and solver.method.finish and problem.lam > 0)
            or solution.status != "converged"
            or problem.n_equations > problem.rows.gram_limit
            or self._is_sparse(solution.state.w)
        ):
            return solution
        solver.change_lam(_SHARPER * problem.lam)
        sharper = solver.solve(0.0)
        if sharper.status == "converged" and self._is_sparse(sharper.state.w):
            return sharper
        solver.change_lam(problem.lam)
        return solution

    def _is_sparse(self, w: Floats) -> bool:
        problem = self.solver.problem
        size = int(np.count_nonzero(w))
        if not self._is_few(size, self._n_glimpsed):
            # On sparse X most targets may be one value, the intercept. Look where they change.
            y = problem.y
            (changes,) = ((y[:-1] != y[1:]) & (problem.rows.root_weight[:-1] > 0)).nonzero()
            self._n_glimpsed = len(set(y[changes[: 3 * size + 40]].tolist()))
        if self._is_few(size, self._n_glimpsed):
            return True
        contributions = (np.abs(w) * problem.column_norms)[w != 0]
        size = int(significant(contributions, 100 * problem.tolerance.at(w)).sum())
        return self._is_few(size, self.n_distinct)

    def _is_few(self, size: int, n_rows: int) -> bool:
        return size <= _SPARSE_SHARE * (n_rows - self.solver.problem.rows.centred)
