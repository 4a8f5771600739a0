"""The choices of `choice.py` for a batch of targets, wherever they take their plainest course.

A target whose lam would have to grow, or whose fit is in any doubt, is left to be fitted alone.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .._solver.many_targets import Batch
from .._solver.problem import Problem, Solution
from .._solver.solver import Solver
from .._types import Floats, Indices
from .l1_ratio import LAM_GROWTH, LARGEST_SHARE, NOTICEABLE
from .noiseless import Evidence
from .path import RATIO
from .settings import Settings

_MAX_POINTS, _MAX_SECANT_STEPS = 60, 30
# The squared misfit comes within this share of the one that is allowed.
_BAND = 1e-9


def can_be_batched(settings: Settings) -> bool:
    has_options = settings.reweight or settings.debias or settings.loss != "squared_error"
    return not (has_options or settings.max_passes)


def criterion_of(settings: Settings) -> str:
    if not isinstance(settings.alpha, str):
        return "given"
    return "exact_fit" if settings.noise_level is None else "noise_level"


def solve_together(
    solver: Solver, problems: Sequence[Problem], settings: Settings
) -> Iterator[tuple[Solution | None, int]]:
    """Yield each solution, or None, with the Newton steps that it took."""
    batch = Batch(problems, solver.columns.gram())
    if settings.first_alpha:
        batch.descend_to(settings.first_alpha)
        solutions = batch.penalised_fits()
    elif settings.seeks_exact_fit:
        solutions = batch.exact_fits()
    elif settings.noise_level:
        _match_noise(batch, settings.noise_level, settings.lam == "auto")
        solutions = batch.penalised_fits()
    else:
        solutions = map(_if_noiseless, batch.exact_fits())
    for t, found in enumerate(solutions):
        yield found, int(batch.n_steps[t])


def _if_noiseless(found: Solution | None) -> Solution | None:
    if found is None:
        return None
    return found if Evidence(found.problem).predicts_many_values(found.size) else None


def _match_noise(batch: Batch, level: float, lam_is_free: bool) -> None:
    """As `match_noise`."""
    first = batch.problems[0]
    allowed = level**2 * first.rows.total_weight
    tops = np.array([problem.largest_alpha for problem in batch.problems])
    _walk_to(batch, allowed, batch.is_open.nonzero()[0], tops, lam_is_free)
    if not lam_is_free:
        return
    shares, alphas = batch.alphas[:, None] * batch.inverse_diagonals(), batch.alphas.copy()
    if_orthogonal = alphas[:, None] / (first.statistics.column_squares + alphas[:, None] + 1e-300)
    (spread,) = ((shares - if_orthogonal).max(axis=1) > NOTICEABLE).nonzero()
    w, lams = batch.w.copy(), batch.lams.copy()
    degrees_of_freedom = np.count_nonzero(w, axis=1) - shares.sum(axis=1)

    batch.lams[spread] *= LAM_GROWTH
    batch.w[spread] = 0.0
    _walk_to(batch, allowed, spread, tops / LAM_GROWTH, lam_is_free)
    shares = batch.alphas[:, None] * batch.inverse_diagonals()
    is_worse = np.count_nonzero(batch.w, axis=1) - shares.sum(axis=1) >= degrees_of_freedom
    for now, before in (batch.w, w), (batch.lams, lams), (batch.alphas, alphas):
        now[is_worse] = before[is_worse]


def _walk_to(
    batch: Batch, allowed: float, chosen: Indices, tops: Floats, lam_is_free: bool
) -> None:
    """Go down the path until the squared misfit is within `allowed`, and then find where it was."""
    first = batch.problems[0]
    widths = first.penalty.relative_widths
    # For each target, the squares of alpha and of the misfit: just outside the level, and within.
    outside, within = np.zeros((2, 2, len(tops)))
    alphas, walking = tops.copy(), chosen
    for _ in range(_MAX_POINTS):
        misfits = batch.solve_at(walking, alphas[walking])
        is_met = misfits <= allowed
        is_level = np.abs(outside[1, walking] - misfits) <= 0.1 * misfits / first.n_equations
        largest = np.abs(batch.w[walking] / widths).max(axis=1, initial=0.0)
        needs_more_lam = lam_is_free & (largest > LARGEST_SHARE * batch.lams[walking])
        batch.give_up(walking[needs_more_lam | (is_level & ~is_met)])
        for ends, side in (within, is_met), (outside, ~is_met):
            ends[:, walking[side]] = alphas[walking[side]] ** 2, misfits[side]
        if not len(walking := walking[~is_met & batch.is_open[walking]]):
            break
        alphas[walking] *= RATIO
    batch.give_up(walking)
    chosen = chosen[batch.is_open[chosen] & (outside[0, chosen] > 0)]
    _find_level(batch, allowed, chosen, outside[:, chosen], within[:, chosen])


def _find_level(
    batch: Batch, allowed: float, chosen: Indices, older: Floats, newer: Floats
) -> None:
    """By the secant method. On one support, the squared misfit is nearly linear in alpha²."""
    aim, low, high = (1 - _BAND / 2) * allowed, newer[0], older[0]
    for _ in range(_MAX_SECANT_STEPS):
        with np.errstate(divide="ignore", invalid="ignore"):
            guess = newer[0] + (aim - newer[1]) * (older[0] - newer[0]) / (older[1] - newer[1])
        guess = np.where((low < guess) & (guess < high), guess, (low + high) / 2)
        misfits = batch.solve_at(chosen, np.sqrt(guess))
        low, high = np.where(misfits < aim, guess, low), np.where(misfits < aim, high, guess)
        goes_on = (np.abs(misfits - aim) > _BAND / 4 * allowed) & batch.is_open[chosen]
        older, newer = newer[:, goes_on], np.array([guess, misfits])[:, goes_on]
        chosen, low, high = chosen[goes_on], low[goes_on], high[goes_on]
        if not len(chosen):
            break
    batch.give_up(chosen)
