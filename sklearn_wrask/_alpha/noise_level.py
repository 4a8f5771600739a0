"""The discrepancy principle (Morozov, 1966): the largest alpha that fits within a known level."""

import math
from collections.abc import Callable

import numpy as np

from .._penalty import MODERATE_MULTIPLE
from .._solver.problem import Problem, Solution
from .._solver.solve import solve
from .._solver.solver import Solver
from .._types import Floats, Indices, Mask
from .noiseless import SPARSE_SHARE
from .path import MAX_POINTS, RATIO, degrees_of_freedom, for_choosing, is_exhausted

# The squared misfit comes within this share of the one that is allowed.
_BAND = 1e-9
_MAX_SECANT_STEPS = 30

#: Solves some problems, each at its alpha. It returns their squared misfits, or NaN to give up.
SolveEach = Callable[[Indices, Floats], Floats]


def allowed_misfit(problem: Problem, level: float) -> float:
    """For complex data, the level is that of the noise's modulus."""
    return level * math.sqrt(problem.rows.total_weight / (1 + problem.rows.form.complex_y))


def match_noise(
    solver: Solver, allowed: float, near: Solution, may_lower_lam: bool = False
) -> Solution:
    """Fall back on alpha = 0, the closest fit there is, if no other comes within this misfit."""
    problem, top = solver.problem, solver.problem.largest_alpha
    if allowed >= problem.target_norm:
        return solve(solver, top, problem.origin())
    # The plan may have a method that moves alpha as it goes.
    found = solve(solver, min(near.alpha, top), near, misfit=allowed)
    if found.status == "converged":
        return found
    last = found if found.size < problem.n_equations else problem.origin()
    # A fit within a loose tolerance would end the path above the level, or not follow alpha.
    finer = solver.on(problem.with_tol(min(problem.tol, 0.1 * problem.relative(allowed))))
    finer, within = for_choosing(finer), None

    def needs_lower_lam() -> bool:
        """At a large lam, a support as large as the row count stalls unless it is factorised."""
        most = max(SPARSE_SHARE * problem.n_equations, problem.rows.gram_limit)
        return may_lower_lam and degrees_of_freedom(last) > most

    def squared_misfit(_: Indices, alphas: Floats) -> Floats:
        nonlocal last, within
        last = solve(finer, float(alphas[0]), last)
        within = last if last.misfit <= allowed else within
        is_hopeless = last.misfit > allowed and (is_exhausted(last) or needs_lower_lam())
        return np.array([math.nan if is_hopeless else last.misfit**2])

    first = np.array([min(last.alpha or top, top)])
    alphas_at_level(squared_misfit, first, np.array([top]), allowed**2)
    if not within and needs_lower_lam():
        moderate = solver.with_penalty(problem.with_relative_lam(MODERATE_MULTIPLE).penalty)
        return match_noise(moderate, allowed, moderate.problem.origin())
    return within or solve(solver, 0.0, last)


def alphas_at_level(solve_each: SolveEach, alphas: Floats, tops: Floats, allowed: float) -> Mask:
    """Leave each problem solved where its squared misfit is just `allowed`. Say which are.

    Alpha moves in steps until the level is bracketed. The secant method then finds it, since on
    one support the squared misfit is nearly linear in alpha².
    """
    aim, squares = (1 - _BAND / 2) * allowed, alphas**2
    low, high = np.zeros(len(alphas)), np.full(len(alphas), np.inf)
    last_squares, last_misfits = np.full((2, len(alphas)), np.nan)
    n_secant_steps, is_met = np.zeros(len(alphas), int), np.zeros(len(alphas), bool)
    at = np.arange(len(alphas))
    for _ in range(MAX_POINTS + _MAX_SECANT_STEPS):
        now, misfits = squares[at], solve_each(at, np.sqrt(squares[at]))
        is_within = misfits <= allowed
        low[at], high[at] = np.where(is_within, now, low[at]), np.where(is_within, high[at], now)
        is_bracketed = (low[at] > 0) & (high[at] < np.inf)
        n_secant_steps[at] += is_bracketed
        is_late = (n_secant_steps[at] >= _MAX_SECANT_STEPS) | (high[at] < (1 + _BAND) * low[at])
        is_near = (misfits >= (1 - _BAND) * allowed) | (now >= tops[at] ** 2)
        is_met[at] = is_within & (is_near | is_late)
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = now + (aim - misfits) * (last_squares[at] - now) / (last_misfits[at] - misfits)
        is_inside = (low[at] < secant) & (secant < high[at])
        inside = np.where(is_late, low[at], np.where(is_inside, secant, (low[at] + high[at]) / 2))
        onward = np.where(is_within, np.minimum(now / RATIO**2, tops[at] ** 2), now * RATIO**2)
        last_squares[at], last_misfits[at] = now, misfits
        squares[at] = np.where(is_bracketed, inside, onward)
        if not len(at := at[~is_met[at] & ~np.isnan(misfits)]):
            break
    return is_met
