"""Solving again with smaller factors on the large coefficients (Candès, Wakin and Boyd, 2008).

Each round lowers Σ ‖w_g‖/(‖w_g‖ + offset), which is nearer to a count than the 1-norm is.
"""

import math
from dataclasses import replace

import numpy as np

from .._solver.method import Solver
from .._solver.problem import Solution
from .._solver.solve import carried_over
from .._types import Floats
from .choice import Selected
from .noiseless import Evidence
from .robust import choose_under_loss
from .settings import Settings

_MAX_ROUNDS = 12
# Of these, the automatic alpha keeps this many for data that turns out to be noisy.
_NOISY_ROUNDS = 4
_SETTLED = 0.02
# The offset is the size of the coefficient whose rank is this share of the rows: even a failed
# fit has most of those right. A quarter recovers a fifth fewer signals near the limit.
_TRUSTED = 0.1
# It is at least this many standard errors, or noise would earn itself a discount.
_ABOVE_NOISE = 6.0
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
    given = shares if penalty.factors is None else penalty.factors
    for left in range(count, 0, -1):
        solution = selected.solution
        if not solution.size or solution.status == "callback" or _is_exact(selected, evidence):
            break
        before, shares = shares, _shares(solution, evidence.samples.effective_count)
        if np.abs(shares - before).max() < _SETTLED:
            break
        stage = solver.with_share(max(1 / 4, 1 / left))
        stage = stage.with_penalty(penalty.with_factors(given * shares))
        start = solution if selected.scale else carried_over(stage, solution)
        selected = choose_under_loss(stage, selected._replace(solution=start), settings, evidence)
    return selected


def _is_exact(selected: Selected, evidence: Evidence) -> bool:
    solution = selected.solution
    if solution.alpha or selected.scale:
        return False
    is_trimmed = solution.problem.rows.n_present < evidence.problem.rows.n_present
    return is_trimmed or evidence.is_sparse_fit(solution)


def _shares(solution: Solution, n_rows: float) -> Floats:
    """One at zero, so that it takes as much to enter as before, and a quarter at the offset."""
    problem, w = solution.problem, solution.state.w
    sizes = problem.penalty.sizes(w * problem.column_norms)
    rank = min(int(_TRUSTED * n_rows + 1e-6) + 1, len(sizes))
    noise = solution.misfit / math.sqrt(max(n_rows - solution.size, 1))
    noise *= math.sqrt(solution.size / problem.penalty.count(w))
    offset = max(np.partition(sizes, -rank)[-rank], _ABOVE_NOISE * noise, 1e-3 * sizes.max())
    return (offset / (sizes + offset)) ** 2
