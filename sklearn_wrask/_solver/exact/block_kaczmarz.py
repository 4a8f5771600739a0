"""The block Kaczmarz method (Elfving, 1980), with a block that grows until all rows hold.

It looks for a sparse exact fit of tall X. The sampling rule draws a block of rows, a greedy search
fits them, and the rule then adds rows that the fit misses. A certificate on the block holds for
all rows that w fits.
"""

import math

import numpy as np

from ..._types import Floats, Indices
from ..kaczmarz.sampling import choose_rows
from ..problem import Problem, Solution, norm
from ..solver import Request, Solver
from .certificates import certify_by_least_squares
from .forward_selection import is_inconsistent
from .greedy import GreedySearch
from .support import Support

# With a smaller first block, a fit on 20000×60 takes a quarter longer.
_FEWEST_ROWS = 200


def first_block_size(problem: Problem) -> int:
    """Enough for a sparse w. A system that is not tall is one block."""
    n_rows, n_columns = problem.rows.n_present, problem.rows.shape[1]
    if n_rows < 2 * n_columns:
        return n_rows
    return max(min(n_columns // 2, n_rows // 10), _FEWEST_ROWS)


def block_kaczmarz(
    support: Support, solver: Solver, request: Request, found: Solution, most_rows: int
) -> Solution:
    """Return the solution, or else the last fit of a block."""
    problem, n_columns = solver.problem, solver.problem.rows.shape[1]
    size, chosen, residual = first_block_size(problem), np.empty(0, np.intp), problem.target
    seeds = GreedySearch(support).seeds_from(found)[: size // 4]
    for turn in range(most_rows):
        if size > most_rows:
            break
        chosen = _grown(solver, chosen, residual, size)
        block = Support(solver.on(problem.on_rows(chosen)), support.effort)
        if found.status != "uncertified":
            on_block = GreedySearch(block).run(seeds, np.zeros(n_columns))
            if not on_block.fits and size >= 2 * n_columns:
                # These rows would settle w, so the fault is not in their number.
                if n_columns <= problem.rows.gram_limit:
                    block.solver.columns.complete()
                if is_inconsistent(block.solver):
                    return found._replace(status="inconsistent")
                break
            if on_block.fits:
                w = on_block.state.w
                seeds, residual = (w != 0).nonzero()[0], problem.errors(w)
                found = solver.monitor.record(problem.without_dual(w, norm(residual)))
                if not found.fits:
                    residual, n_missed = _missed_rows(problem, chosen, w, residual)
                    # Room for the rows that are off, and for more if the rule keeps missing them.
                    size += min(size, n_missed * 4**turn)
                    continue
        if found.status == "uncertified" and (certified := certify_by_least_squares(block, found)):
            u = np.zeros(problem.rows.shape[0])
            u[chosen] = block.problem.rows.balanced(certified.state.u)
            return solver.monitor.record(certified._replace(state=certified.state._replace(u=u)))
        size = max(2 * size, 2 * n_columns)
    return found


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
    new = choose_rows(solver, residual, size - len(chosen), among, pool)
    return np.sort(np.concatenate([chosen, new]))


def _missed_rows(
    problem: Problem, chosen: Indices, w: Floats, residual: Floats
) -> tuple[Floats, int]:
    """The residual under the block's own intercept, and how many rows it leaves off."""
    root_weight = problem.rows.root_weight
    if problem.rows.centred:
        own = root_weight[chosen]
        residual = residual - (own @ residual[chosen]) / (own @ own) * root_weight
    allowed = problem.tolerance.at(w) / math.sqrt(len(residual))
    return residual, max(int(np.count_nonzero(np.abs(residual) > allowed)), 1)
