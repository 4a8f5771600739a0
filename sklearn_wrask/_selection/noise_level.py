"""The largest alpha whose root-mean-square residual is within a known noise level."""

import math

from scipy.optimize import brentq

from .._solver.degrees_of_freedom import degrees_of_freedom
from .._solver.problem import Solution, norm
from .._solver.solve import solve
from .._solver.solver import Solver
from .l1_ratio import is_spread, with_larger_lam
from .path import RATIO, completed, geometric_path, solve_point


def match_noise(solver: Solver, noise_level: float, lam_is_free: bool) -> Solution:
    """Of two fits that are equally close, the one with fewer degrees of freedom is the better."""
    solution = _match(solver, noise_level)
    if not (lam_is_free and is_spread(solver, solution)):
        return solution
    fits = solution, _match(with_larger_lam(solver), noise_level)
    return min(fits, key=lambda fit: degrees_of_freedom(solver, fit.state.w, fit.alpha))


def _match(solver: Solver, noise_level: float) -> Solution:
    """Fall back on alpha = 0, the closest fit there is, if no other reaches the level."""
    allowed = noise_level * norm(solver.problem.rows.root_weight)
    problem = solver.problem
    if allowed < problem.target_norm:
        found = solve(solver, problem.largest_alpha, problem.origin(), misfit=allowed)
        if found.status == "converged":
            return found
    for index, point in enumerate(geometric_path(solver)):
        if point.solution.misfit <= allowed:
            found = _refine(solver, point.solution, allowed) if index else point.solution
            return completed(solver, found)
    return solve(solver, 0.0, point.solution)


def _refine(solver: Solver, within: Solution, allowed: float) -> Solution:
    """Search between a solution that is within the level and the point before it."""
    low, last = math.log(within.alpha), within
    high = low - math.log(RATIO)

    def excess(log_alpha: float) -> float:
        nonlocal within, last
        point = solve_point(solver, math.exp(log_alpha), last)
        last = point.solution
        if point.solution.misfit <= allowed and last.alpha > within.alpha:
            within = last
        # The signs at the ends are known, and an unfinished solve must not contradict them.
        gap = point.solution.misfit / allowed - 1
        return min(gap, 0.0) if log_alpha == low else max(gap, 0.0) if log_alpha == high else gap

    brentq(excess, low, high, xtol=1e-9, disp=False)
    return within
