"""Kaczmarz's method with blocks: solve on the chosen rows, and add more until all rows hold."""

import math

import numpy as np

from .._types import Floats, Indices
from .blocks import choose_rows
from .method import Solver
from .problem import Problem, Solution, norm
from .stepwise import sufficient_columns
from .support import SupportSolver
from .sweeps import PATH_POINTS, is_inconsistent, plan

# With a smaller first block, a fit on 20000×60 takes a quarter longer.
_FEWEST_ROWS = 200


def search(solver: Solver, start: Solution) -> Solution:
    """Look for a sparse exact fit and its proof: on blocks of rows first, if X is tall."""
    problem, columns = solver.problem, solver.columns
    seeds = sufficient_columns(problem, columns.gram()) if columns.is_complete else None
    if seeds is None and is_inconsistent(solver):
        return problem.unproved(start.state.w, math.inf)
    support, found = SupportSolver(solver), None
    if seeds is None:
        seeds = problem.strongest_columns(start.state.w) if start.size else support.first_guess()
    if (size := _first_size(problem)) <= _most_rows(problem):
        found, seeds = _search_blocks(solver, seeds, size)
        if found and found.status == "converged":
            return found
        # The path that follows a failure would need the Gram matrix too, and it spares the passes.
        if not found and plan(solver, PATH_POINTS) and is_inconsistent(solver):
            return problem.unproved(start.state.w, math.inf)
    found = found or support.search(seeds)
    return (found.fits and support.certify(found)) or found


def _search_blocks(solver: Solver, seeds: Indices, size: int) -> tuple[Solution | None, Indices]:
    """Return a fit of all rows, with its proof if the blocks gave one, and the best seeds."""
    problem, rows = solver.problem, solver.problem.rows
    n_columns, most = rows.shape[1], _most_rows(problem)
    chosen, residual = np.empty(0, np.intp), problem.target
    fitting: Solution | None = None
    for turn in range(most):
        if size > most:
            break
        chosen = _grown(solver, chosen, residual, size)
        block = SupportSolver(solver.on(problem.on_rows(chosen)))
        found = fitting or block.search(seeds[: size // 4] if not turn else seeds)
        if not found.fits and size >= 2 * n_columns:
            break  # These rows would settle w, so the fault is not in their number.
        if found.fits and not fitting:
            seeds, residual = (found.state.w != 0).nonzero()[0], problem.residual(found.state, 0.0)
            solver.monitor.work += rows.pass_work
            found = found._replace(problem=problem, residual=norm(residual))
            if not found.fits:
                residual, n_off = _off_rows(problem, chosen, found, residual)
                # Room for the rows that are off, and for more if the rule keeps missing them.
                size += min(size, n_off * 4**turn)
                continue
            fitting = found
        if fitting and (proved := block.certify(fitting)):
            u = np.zeros(rows.shape[0])  # A proof on some rows holds for all that w fits.
            u[chosen] = block.problem.rows.balanced(proved.state.u)
            return proved._replace(state=proved.state._replace(u=u)), seeds
        size = max(2 * size, 2 * n_columns)
    return fitting, seeds


def _most_rows(problem: Problem) -> int:
    """A block of more would spare too little."""
    return min(problem.rows.n_present // 3, problem.rows.most_rows)


def _first_size(problem: Problem) -> int:
    """Enough for a sparse w. A system that is not tall gets no blocks."""
    rows = problem.rows
    n_rows, n_columns = rows.n_present, rows.shape[1]
    if n_rows < 2 * n_columns:
        return n_rows
    return max(min(n_columns // 2, n_rows // 10), _FEWEST_ROWS)


def _grown(solver: Solver, chosen: Indices, residual: Floats, size: int) -> Indices:
    rows, among, pool = solver.problem.rows, None, None
    near = slice(0, rows.shape[0])
    if residual is solver.problem.target:
        # Before any fit, residuals do not show what a block will miss. So look at few rows.
        near, pool = rows.stored_with(residual), 2
    if len(chosen) or min(rows.n_present, near.stop - near.start) < rows.shape[0]:
        free = rows.root_weight > 0
        free[chosen] = False
        enough = np.count_nonzero(free[near]) >= size
        among = near.start + free[near].nonzero()[0] if enough else free.nonzero()[0]
    chosen = np.concatenate(
        [chosen, choose_rows(solver, residual, size - len(chosen), among, pool)]
    )
    chosen.sort()
    return chosen


def _off_rows(
    problem: Problem, chosen: Indices, found: Solution, residual: Floats
) -> tuple[Floats, int]:
    """The residual under the block's own intercept, and how many rows it leaves off."""
    root_weight = problem.rows.root_weight
    if problem.rows.centred:
        own = root_weight[chosen]
        residual = residual - (own @ residual[chosen]) / (own @ own) * root_weight
    allowed = problem.tolerance.at(found.state.w) / math.sqrt(len(residual))
    return residual, max(int(np.count_nonzero(np.abs(residual) > allowed)), 1)
