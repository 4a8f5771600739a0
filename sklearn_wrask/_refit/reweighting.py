"""Reweighting (Candès, Wakin and Boyd, 2008): smaller factors on the large coefficients.

The factors are the slopes of Σ arctan(‖w_g‖/offset), which is nearer to a count than the 1-norm.
They are flat near zero, so the small wrong coefficients of one solve do not hold the next.
"""

import math
from collections.abc import Callable

import numpy as np

from .._alpha.bic import Bic
from .._alpha.dense_signals import CROWDED
from .._alpha.exact import ExactSearch, certified
from .._alpha.noiseless import is_sparse_fit
from .._alpha.path import RATIO, Selected, descend, for_choosing, has_signal_left, solve_roughly
from .._alpha.samples import Samples
from .._penalty import Penalty
from .._solver.problem import Solution
from .._solver.solve import solve
from .._solver.solver import Solver
from .._solver.starts import carried_over
from .._types import Floats

_MAX_ROUNDS = 12
_SETTLED = 0.02
# The offset is the size of the coefficient whose rank is this share of the rows.
_TRUSTED = 0.25
# It is at least this many standard errors, or noise would earn itself a discount.
_ABOVE_NOISE = 3.0
# At one alpha, sizes are carried on by this share of their last change. Near the limit of recovery
# they move slowly, and this recovers a third more signals.
_MOMENTUM = 0.6
# The plain fit's alpha is too small to keep noise out, so the walk begins this many points above.
_POINTS_ABOVE = 5
_NOISY_ROUNDS = 3
# The least share of a factor that `Reweighting` leaves, since its offset has a floor.
_LEAST_SHARE = 1e-6
# Shrunken coefficients of noise gain less than refitted ones, so the BIC can price them lower.
_STRICTNESS = 0.2
# A walk ends this many points after its best.
_PATIENCE = 3


class Reweighting:
    """Gives the penalty for the solve that follows a solution."""

    def __init__(self, samples: Samples) -> None:
        self._n_rows, self._given = samples.effective_count, samples.problem.penalty.given_factors
        self._shares = np.ones(len(self._given))
        self._sizes: Floats | None = None
        #: Whether the last call hardly changed the factors.
        self.has_settled = False

    def __call__(self, solution: Solution) -> Penalty:
        penalty = solution.problem.penalty
        sizes = ahead = penalty.sizes(solution.state.w * solution.problem.column_norms)
        if self._sizes is not None:
            ahead = np.maximum(sizes + _MOMENTUM * (sizes - self._sizes), 0.0)
        shares = 1 / (1 + (ahead / self._offset(solution, ahead)) ** 2)
        self.has_settled = bool(np.abs(shares - self._shares).max() < _SETTLED)
        self._shares, self._sizes = shares, sizes
        return penalty.with_factors(self._given * shares)

    def _offset(self, solution: Solution, sizes: Floats) -> float:
        """The size at which a factor is halved. At zero it takes as much to enter as before."""
        rank = min(int(_TRUSTED * self._n_rows + 1e-6) + 1, len(sizes))
        noise = solution.misfit / math.sqrt(max(self._n_rows - solution.size, 1))
        # The length of d numbers of noise is about √d, and varies no more than one of them.
        width = max(solution.size / max(solution.problem.penalty.count(solution.state.w), 1), 1.0)
        floor = max((_ABOVE_NOISE + math.sqrt(width) - 1) * noise, 1e-3 * sizes.max(), 1e-300)
        return max(np.partition(sizes, -rank)[-rank], floor)


def in_rounds(
    solver: Solver,
    samples: Samples,
    fit: Solution,
    solve_again: Callable[[Solver, Solution], Solution],
) -> Solution:
    """Where alpha is not ours to choose: go on until a fit is sparse and exact, or has settled."""
    reweighting = Reweighting(samples)
    for _ in range(_MAX_ROUNDS):
        if not fit.size or fit.status == "max_iter" or is_sparse_fit(fit, samples):
            break
        stage = solver.with_penalty(reweighting(fit))
        if reweighting.has_settled:
            break
        fit = solve_again(stage, carried_over(stage, fit))
    return fit


def certified_by_its_own_factors(solver: Solver, exact: Solution) -> Solution:
    """A sparse exact fit may not have the least penalty. Factors that favour it spare the solve."""
    if exact.status == "uncertified":
        (support,) = exact.state.w.nonzero()
        stage = solver.with_penalty(exact.problem.penalty.favouring(support, _LEAST_SHARE))
        found = solve(stage, 0.0, carried_over(stage, exact), is_quick=True)
        if found.status == "converged":
            return found
    return certified(solver, exact)


def along_the_path(solver: Solver, samples: Samples, plain: Selected) -> Selected:
    """Walk again near the choice, with factors from it.

    The BIC chooses, since held-out rows would flatter factors that came from them too.
    """
    fit, n_rows, choosing = plain.solution, samples.effective_count, for_choosing(solver)
    if not fit.size:
        return plain
    is_crowded = CROWDED * n_rows < fit.size and n_rows < len(fit.state.w)
    if is_crowded and (exact := _beyond_basis_pursuit(choosing, samples, fit)):
        return Selected(exact, "exact_fit")
    reweighting = Reweighting(samples)
    for index in range(_NOISY_ROUNDS):
        stage = choosing.with_penalty(reweighting(fit))
        if index and (reweighting.has_settled or not fit.size):
            break
        alpha = fit.alpha / RATIO**_POINTS_ABOVE
        fit = _least_bic(stage, samples, solve_roughly(stage, alpha, carried_over(stage, fit)))
    if is_crowded and (exact := ExactSearch(solver, samples).greedily(fit)):
        return Selected(certified_by_its_own_factors(solver, exact), "exact_fit")
    return Selected(fit, "extended_bic")


def _least_bic(solver: Solver, samples: Samples, start: Solution) -> Solution:
    n_rows = samples.independent_count
    bic = Bic(samples.effective_count, solver.problem.penalty.n_groups, _STRICTNESS)
    best, n_idle = start, 0
    for point in descend(solver, start):
        n_idle += point.size > best.size
        if bic.of(point) < bic.of(best) and 2 * point.size < max(n_rows, 2 * start.size + 1):
            best, n_idle = point, 0
        if n_idle >= _PATIENCE and not has_signal_left(point, n_rows):
            break
    return best


def _beyond_basis_pursuit(solver: Solver, samples: Samples, fit: Solution) -> Solution | None:
    """What looks like noise may be the part of a signal that basis pursuit cannot reach."""
    reweighting, search = Reweighting(samples), ExactSearch(solver, samples)
    for _ in range(_MAX_ROUNDS):
        last, stage = fit, solver.with_penalty(reweighting(fit))
        fit = solve_roughly(stage, RATIO * last.alpha, carried_over(stage, last))
        # A lower alpha admits more columns, unless the factors are closing in on a signal.
        found = search.greedily(fit) if fit.size <= last.size else None
        if found and is_sparse_fit(exact := certified(solver, found), samples):
            return exact
        if reweighting.has_settled or fit.size > samples.effective_count:
            break
    return None
