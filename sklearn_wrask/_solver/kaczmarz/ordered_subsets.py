"""Kaczmarz steps on a list of blocks, in passes, as in ordered subsets (Hudson and Larkin, 1994).

It goes first where the blocks see much the same, as the angles of a tomography do. A pass then does
the work of many gradient steps. It ends at the solution, or once the residual falls slowly.
The steps are in `block_steps.py`.
"""

import math

import numpy as np

from ..problem import Problem, Solution, norm
from ..solver import Request, Solver
from ..starts import from_dual
from .block_steps import BlockSteps
from .row_steps import Steps

_MAX_PASSES = 1000
# It has stalled if the residual has not halved in so many passes: at alpha = 0, and above.
_PATIENCE, _NOISY_PATIENCE = 20, 4
# z takes many passes to climb to a large lam. So lam starts at this share of the automatic one,
# and grows by this factor in each pass, with u and z. That spares tomography ten passes of thirty.
_FIRST_SHARE, _GROWTH = 1 / 30, 1.5


def overlap(problem: Problem) -> float:
    """How many blocks say the same about w: 1 if they are orthogonal, and all if they are equal."""
    target = problem.target
    apart = sum(norm(block.tdot(target[block.rows])) ** 2 for block in problem.rows.blocks)
    return norm(problem.statistics.correlation) ** 2 / (apart or math.inf)


def ordered_subsets(solver: Solver, request: Request, start: Solution) -> Solution:
    problem, alpha = solver.problem, request.alpha
    # The steps need a dual vector. Coefficients alone are no start for them.
    start = from_dual(problem, start.state.u, alpha) if start.state.u.any() else problem.origin()
    passes = _Passes(solver, alpha, start)
    if start.status == "converged":
        return solver.monitor.record(start)
    least, halved_at = math.inf, 0
    for count in range(1, _MAX_PASSES):
        residual = passes.take()
        if residual < 0.5 * least:
            least, halved_at = residual, count
        # An exact fit has pauses, while a small coefficient waits to enter.
        deadline = halved_at + (_NOISY_PATIENCE if alpha else max(_PATIENCE, 2 * halved_at))
        if passes.share < 1 and not passes.is_out_of_steps:
            passes.scale_lam(_GROWTH)
            least, halved_at = math.inf, count
        elif count >= deadline or passes.is_out_of_steps:
            break
        elif passes.seems_solved(residual):
            found = passes.steps.check()
            if found.status == "converged":
                return found
    return passes.steps.check()


def near_a_misfit(solver: Solver, request: Request, start: Solution) -> Solution:
    """Give a start, at the alpha that noise of this size just fails to pass in any column."""
    problem, n_columns = solver.problem, solver.problem.rows.shape[1]
    noise = (request.misfit or 0.0) / math.sqrt(problem.rows.n_present)
    chance = noise * problem.frobenius_norm * math.sqrt(2 * math.log(2 * n_columns) / n_columns)
    alpha = min(chance / (problem.penalty.typical_threshold or 1e-300), problem.largest_alpha)
    return ordered_subsets(solver, request._replace(alpha=alpha), start)._replace(status="stalled")


class _Passes:
    """They solve the problem whose lam is a `share` of the true one, with the same alpha·lam."""

    def __init__(self, solver: Solver, alpha: float, start: Solution) -> None:
        self.steps, self._solver = Steps(solver, alpha, start.state), solver
        assert isinstance(self.steps.stepper, BlockSteps)
        self._blocks, self.share = self.steps.stepper, 1.0
        solver.hints.has_opened = True
        penalty, (_, squares, correlation) = solver.problem.penalty, solver.problem.statistics
        first = _FIRST_SHARE * penalty.suited_to(correlation, squares).lam
        if not start.size and 0 < first < penalty.lam:
            self.scale_lam(first / penalty.lam)

    @property
    def is_out_of_steps(self) -> bool:
        return self._blocks.steps >= self._solver.options.max_iter

    def seems_solved(self, residual: float) -> bool:
        """The steps of a pass saw a larger residual than they left."""
        return residual <= 2 * self._solver.problem.tolerance.at(self.steps.state.w)

    def scale_lam(self, factor: float) -> None:
        """Up to the true one. The support stays, and the next steps mend the sizes."""
        (u, z, w), share = self.steps.state, min(factor * self.share, 1.0)
        u *= share / self.share
        z *= share / self.share
        self.share = share
        self._blocks.penalty = self._solver.problem.penalty.scaled(share)
        self._blocks.alpha = self.steps.alpha / share
        w[:] = self._blocks.penalty.shrink(z)

    def take(self) -> float:
        """Make a pass, and return the residual as its steps saw it, which costs no product."""
        solver, steps, blocks = self._solver, self.steps, self._blocks
        steps.advance(min(blocks.steps + len(blocks), solver.options.max_iter))
        residual, misfit = np.sqrt(blocks.last_seen.sum(axis=1))
        estimate = solver.problem.without_dual(steps.state.w, misfit)
        solver.monitor.offer(estimate._replace(state=steps.state._replace(u=np.empty(0))))
        if not solver.monitor.callback_every:
            steps.call_back()
        return float(residual)
