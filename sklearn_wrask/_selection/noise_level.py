"""The largest alpha whose root-mean-square residual is within a known noise level."""

import math

from scipy.optimize import brentq

from .._solver.problem import norm
from .._solver.solver import Solution, Solver
from .path import RATIO, descend, return_to, solve_point
from .sharpness import SHARPER, is_spread


def match_noise(solver: Solver, noise_level: float, lam_is_automatic: bool) -> Solution:
    """Of two fits that are equally close, the one with fewer degrees of freedom is the better."""
    solution = _match(solver, noise_level)
    if not (lam_is_automatic and is_spread(solver, solution)):
        return solution
    solver.change_lam(SHARPER * solution.lam)
    sharper = _match(solver, noise_level)
    return return_to(solver, min(solution, sharper, key=solver.degrees_of_freedom_at))


def _match(solver: Solver, noise_level: float) -> Solution:
    """Fall back on alpha = 0, the closest fit there is, if no other reaches the level."""
    allowed = noise_level * norm(solver.problem.rows.root_weight)
    if allowed > 0:
        for index, point in enumerate(descend(solver)):
            if point.misfit <= allowed:
                found = _refine(solver, point.solution, allowed) if index else point.solution
                return return_to(solver, found)
    return solver.solve(0.0)


def _refine(solver: Solver, within: Solution, allowed: float) -> Solution:
    """Search between a solution that is within the level and the point before it."""
    low = math.log(within.alpha)
    high = low - math.log(RATIO)

    def excess(log_alpha: float) -> float:
        nonlocal within
        point = solve_point(solver, math.exp(log_alpha))
        if point.misfit <= allowed and point.solution.alpha > within.alpha:
            within = point.solution
        # The signs at the ends are known, and an unfinished solve must not contradict them.
        gap = point.misfit / allowed - 1
        return min(gap, 0.0) if log_alpha == low else max(gap, 0.0) if log_alpha == high else gap

    brentq(excess, low, high, xtol=1e-9, disp=False)
    return within
