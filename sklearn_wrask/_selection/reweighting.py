"""Solving again with smaller factors on the large coefficients.

The factors are the slopes of Σ arctan(‖w_g‖/offset), which is nearer to a count than the 1-norm.
They are flat near zero, so the small wrong coefficients of one round do not hold the next.
"""

import math
from dataclasses import replace

import numpy as np

from .._solver.problem import Solution
from .._solver.solver import Solver
from .._solver.starts import carried_over
from .._types import Floats
from .choice import Selected
from .noiseless import Evidence
from .robust import choose_under_loss, resumed
from .settings import Settings

_MAX_ROUNDS = 12
# Of these, the automatic alpha keeps this many for data that turns out to be noisy.
_NOISY_ROUNDS = 4
_SETTLED = 0.02
# The offset is the size of the coefficient whose rank is this share of the rows.
_TRUSTED = 0.25
# It is at least this many standard errors, or noise would earn itself a discount.
_ABOVE_NOISE = 3.0
# Sizes are carried on by this share of their last change. Near the limit of recovery they move
# slowly, and this recovers a third more signals.
_MOMENTUM = 0.6
# A plain fit on fewer columns for each row is well inside the limit of basis pursuit.
_CROWDED = 0.25


def reweighted(solver: Solver, plain: Selected, settings: Settings, evidence: Evidence) -> Selected:
    problem = plain.solution.problem
    settings = replace(settings, lam=problem.penalty.lam)
    if settings.alpha != "auto" or settings.noise_level is not None:
        return _rounds(solver, plain, settings, evidence, _MAX_ROUNDS)
    n_rows = evidence.samples.effective_count
    if _CROWDED * n_rows < plain.solution.size and n_rows < problem.rows.shape[1]:
        # What looks like noise may be the part of a signal that basis pursuit cannot reach.
        dense, count = replace(settings, debias=False), _MAX_ROUNDS - _NOISY_ROUNDS
        found = _rounds(solver.with_share(0.75), plain, dense, evidence, count)
        if _is_exact(found, evidence):
            return found
    return _rounds(solver, plain, replace(settings, by_bic=True), evidence, _NOISY_ROUNDS)


def _rounds(
    solver: Solver, selected: Selected, settings: Settings, evidence: Evidence, count: int
) -> Selected:
    """Go on until a fit is sparse and exact, or the factors have settled."""
    penalty = selected.solution.problem.penalty
    shares = np.ones(penalty.n_features)
    last: Floats | None = None
    given = shares if penalty.factors is None else penalty.factors
    for left in range(count, 0, -1):
        solution = selected.solution
        if not solution.size or _is_exact(selected, evidence):
            break
        sizes = penalty.sizes(solution.state.w * solution.problem.column_norms)
        ahead = sizes if last is None else np.maximum(sizes + _MOMENTUM * (sizes - last), 0.0)
        offset = _offset(solution, ahead, evidence.samples.effective_count)
        before, shares, last = shares, 1 / (1 + (ahead / offset) ** 2), sizes
        if np.abs(shares - before).max() < _SETTLED:
            break
        stage = solver.with_share(max(1 / 4, 1 / left))
        stage = stage.with_penalty(penalty.with_factors(given * shares))
        start = solution if selected.scale else carried_over(stage, solution)
        selected = choose_under_loss(stage, selected._replace(solution=start), settings, evidence)
    return resumed(solver, selected, settings)


def _is_exact(selected: Selected, evidence: Evidence) -> bool:
    solution = selected.solution
    if solution.alpha or selected.scale:
        return False
    is_trimmed = solution.problem.rows.n_present < evidence.problem.rows.n_present
    return is_trimmed or evidence.is_sparse_fit(solution)


def _offset(solution: Solution, sizes: Floats, n_rows: float) -> float:
    """The size at which a factor is halved. At zero it takes as much to enter as before."""
    rank = min(int(_TRUSTED * n_rows + 1e-6) + 1, len(sizes))
    noise = solution.misfit / math.sqrt(max(n_rows - solution.size, 1))
    # The length of d numbers of noise is about √d, and varies no more than one of them.
    width = solution.size / solution.problem.penalty.count(solution.state.w)
    floor = max((_ABOVE_NOISE + math.sqrt(width) - 1) * noise, 1e-3 * sizes.max(), 1e-300)
    return max(np.partition(sizes, -rank)[-rank], floor)
