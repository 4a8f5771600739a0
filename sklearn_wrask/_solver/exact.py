"""The solve at alpha = 0: find a fit, then the least penalty that gives it, then its proof."""

from collections.abc import Callable

import numpy as np

from .._types import EPS
from .active_set import certify
from .method import Solver
from .problem import Solution, Tolerance, norm
from .proximal import descend
from .saddle import seesaw
from .search import search
from .stepwise import fewest_columns
from .support import SupportSolver
from .sweeps import can_sweep


def find_exact_fit(solver: Solver, start: Solution) -> Solution:
    """A short search. What it returns may not fit, or may fit without a proof."""
    return _on_even_rows_first(search, solver, start)


def solve_exactly(solver: Solver, start: Solution) -> Solution:
    return _on_even_rows_first(_settle, solver, start)


def _settle(solver: Solver, start: Solution) -> Solution:
    found = search(solver, start)
    if found.status == "converged":
        return found
    problem = solver.problem
    is_large_and_wide = problem.rows.gram_limit < problem.n_equations < problem.rows.shape[1]
    if is_large_and_wide and not can_sweep(problem):
        near = start._replace(state=start.state._replace(w=found.state.w))
        stepped = seesaw(solver, near)
        if stepped.status == "converged":
            return stepped
    if not found.fits:
        found = descend(
            solver,
            0.0,
            start if start.state.u.any() and start.status != "rough" else solver.problem.origin(),
        )
    found = _without_dust(solver, found)
    if found.status == "converged" or (found.status == "stalled" and not found.fits):
        return found
    return _with_least_penalty(solver, found)


def _without_dust(solver: Solver, found: Solution) -> Solution:
    """Prefer an exact fit on fewer of the columns, unless that would lose the proof."""
    problem, w = solver.problem, found.state.w
    if not 0 < found.size < problem.n_equations:
        return found
    if found.size <= problem.rows.gram_limit and problem.penalty.is_separable:
        sparse = fewest_columns(problem, w)
        proved = sparse and certify(solver, sparse)
    else:
        support = SupportSolver(solver)
        sparse = support.polish(w)
        proved = support.certify(sparse) if sparse.fits else None
    if proved:
        return proved
    return sparse if sparse and sparse.fits and not found.fits else found


def _with_least_penalty(solver: Solver, found: Solution) -> Solution:
    """Solve again with the fit as the target, which is consistent even if the data is not."""
    problem, w = solver.problem, found.state.w
    fitted = problem.rows.dot(w)
    state = problem.origin().state
    if fitted.any():
        tight = min(problem.tolerance.requested, 1e-12 * norm(fitted))
        consistent = problem.with_target(fitted, Tolerance(tight, 64 * EPS * norm(fitted), None))
        state = descend(solver.on(consistent), 0.0, consistent.unproved(w, 0.0)).state
        size = problem.penalty.sizes(state.w)
        state.w[(size * problem.column_norms <= 10 * tight) & (size <= 1e-10 * size.max())] = 0.0
    reached = problem.rows.dot(state.w)
    best = Solution(problem, state, 0.0, "converged", norm(reached - problem.target))
    if best.fits:
        return best
    if found.status == "least_squares" and norm(reached - fitted) <= problem.tolerance.at(state.w):
        return best._replace(status="least_squares")
    # Better a good fit without a dual vector than a failed attempt to improve on it.
    return problem.unproved(w, found.residual)


def _on_even_rows_first(
    attempt: Callable[[Solver, Solution], Solution], solver: Solver, start: Solution
) -> Solution:
    problem = solver.problem
    if (even := problem.with_even_rows) is not None:
        found = attempt(solver.on(even), even.unproved(start.state.w, np.inf))
        if found.status == "converged":
            u = problem.rows.dual_from(even.rows, found.state.u)
            state = found.state._replace(u=u)
            found = Solution(problem, state, 0.0, "converged", norm(problem.residual(state, 0.0)))
            if found.fits:
                return found
    return attempt(solver, start)
