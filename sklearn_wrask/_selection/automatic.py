"""The default fit: exact on noiseless data, and otherwise with the least estimated error."""

import math

from .._solver.problem import Solution, State
from .._solver.solve import solve
from .._solver.solver import Solver
from .l1_ratio import LAM_GROWTH, with_larger_lam
from .noiseless import Evidence
from .noisy import Visit, best_on_a_path, with_best_l1_ratio
from .path import completed


def choose_alpha(
    solver: Solver, start: Solution, evidence: Evidence, lam_is_free: bool, visit: Visit
) -> Solution:
    """`start` is where the row steps left the fit, and `visit` sees each noisy candidate."""
    quickly = _Search(solver, evidence)

    def thoroughly(near: Solution) -> Solution | None:
        found = fit_exactly(solver, near, evidence, lam_is_free, solver.steps_left // 2)
        return found if evidence.is_sparse_fit(found) else None

    exact, path = quickly(start), None
    if not exact and _a_path_cannot_tell(solver):
        exact = thoroughly(start)
    if not exact:
        path = best_on_a_path(solver, evidence.samples, visit, quickly)
        exact = path.exact
        if not exact and path.may_be_noiseless and solver.options.finish:
            exact = thoroughly(path.last)
    if exact and (not solver.options.finish or evidence.is_convincing(solver, exact)):
        return fit_exactly(solver, exact, evidence, lam_is_free)

    if not path or path.exact:
        path = best_on_a_path(solver, evidence.samples, visit)
    if exact and not evidence.prefers(solver, path.best.solution.alpha):
        return fit_exactly(solver, exact, evidence, lam_is_free)
    best = with_best_l1_ratio(solver, evidence.samples, path) if lam_is_free else path.best
    return completed(solver, best.solution)


class _Search:
    """A short search for a sparse exact fit, which is not repeated from a worse fit than it had."""

    def __init__(self, solver: Solver, evidence: Evidence) -> None:
        self.solver, self.evidence, self.reached = solver, evidence, math.inf

    def __call__(self, near: Solution) -> Solution | None:
        if not self.solver.options.finish or near.misfit > self.reached:
            return None
        found = solve(self.solver, 0.0, near, is_quick=True)
        # Columns that were picked for their fit flatter it, by about this much.
        left_over = 1 - found.size / (self.solver.problem.n_equations + 1)
        self.reached = math.inf if found.fits else found.misfit / max(left_over, 0.1) ** 4
        return found if self.evidence.is_sparse_fit(found) else None


def fit_exactly(
    solver: Solver, near: Solution, evidence: Evidence, lam_is_free: bool, steps: int | None = None
) -> Solution:
    """Solve at alpha = 0. Raise a free lam, if that turns a dense exact fit into a sparse one."""
    problem = solver.problem
    is_solved = near.alpha == 0 and near.status == "converged"
    exact = near if is_solved else solve(solver, 0.0, near, max_steps=steps)
    affordable = solver.options.finish and problem.n_equations <= problem.rows.gram_limit
    if (
        lam_is_free
        and affordable
        and exact.status == "converged"
        and not evidence.is_sparse_fit(exact)
    ):
        other = with_larger_lam(solver)
        u, z, w = exact.state  # The dual grows in proportion, which keeps the support.
        larger = solve(other, 0.0, exact._replace(state=State(LAM_GROWTH * u, LAM_GROWTH * z, w)))
        if larger.status == "converged" and evidence.is_sparse_fit(larger):
            return larger
    return exact


def _a_path_cannot_tell(solver: Solver) -> bool:
    """It sees only the longest rows, and without block steps it does not get far enough."""
    problem = solver.problem
    if not solver.options.finish or problem.target_norm == 0:
        return True
    return problem.n_equations <= problem.rows.gram_limit and problem.equilibrated is not None
