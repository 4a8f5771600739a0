"""The largest alpha whose typical error is within a known noise level."""

import math
from dataclasses import replace
from itertools import islice

from scipy.optimize import brentq

from .._solver.problem import norm
from .._solver.solve import solve
from .criteria import NoiseLevel
from .l1_ratio import LAM_GROWTH, is_spread, with_lam_times
from .path import RATIO, Path, Point
from .walk import walk

_MAX_RISES = 100


def match_noise(path: Path, level: float, near: Point | None = None) -> Point:
    """Of two fits that are equally close, the one with fewer degrees of freedom is the better."""
    point = _match(path, level, near)
    if not (path.lam_is_free and is_spread(point.solver, point.solution)):
        return point
    larger = _match(
        path, level, replace(point, solution=with_lam_times(point.solution, LAM_GROWTH))
    )
    return min(point, larger, key=lambda each: each.degrees_of_freedom)


def _match(path: Path, level: float, near: Point | None) -> Point:
    """Fall back on alpha = 0, the closest fit there is, if no other reaches the level."""
    start = near or path.origin()
    if start.scale is None and (found := _in_one_solve(path, level, start)):
        if found.solution.status == "converged":
            return found
        near = found if found.solution.size < found.solution.problem.n_equations else near
    # A fit within a loose tolerance would end the path above the level.
    problem = path.solver.problem
    path = path.with_tol_below(0.1 * problem.relative(level * norm(problem.rows.root_weight)))
    if near is not None:
        near = path.at(near.solution.alpha, near, path.slack)
        top = near.solver.problem.largest_alpha
        rising = islice(path.points(near, 1 / RATIO), _MAX_RISES)
        near = next(
            (each for each in rising if each.noise > level or each.solution.alpha >= top), None
        )
    result = walk(path, NoiseLevel(level), points=path.points(near))
    point, score = result.best
    if not score.is_met:
        return path.at(0.0, result.last)
    if point is result.first:
        return point
    # From so near, one solve may succeed after all.
    found = _in_one_solve(path, level, point) if point.scale is None else None
    return found if found and found.solution.status == "converged" else _refined(path, level, point)


def _in_one_solve(path: Path, level: float, start: Point) -> Point | None:
    """If the plan has a method that moves alpha as it goes."""
    solver = path.solver.with_penalty(start.solution.problem.penalty)
    problem, rows = solver.problem, solver.problem.rows
    allowed = level * norm(rows.root_weight) / math.sqrt(1 + rows.form.complex_y)
    if allowed >= problem.target_norm:
        return None
    alpha = min(start.solution.alpha, problem.largest_alpha)
    found = solve(solver, alpha, start.solution, misfit=allowed)
    return None if found.state is start.solution.state else Point(solver, found)


def _refined(path: Path, level: float, within: Point) -> Point:
    """Search between a point that is within the level and the one before it."""
    low, last = math.log(within.solution.alpha), within
    high = low - math.log(RATIO)

    def excess(log_alpha: float) -> float:
        nonlocal within, last
        last = path.with_share(0.05).at(math.exp(log_alpha), last, path.matching_slack)
        if last.noise <= level and last.solution.alpha > within.solution.alpha:
            within = last
        # The signs at the ends are known, and an unfinished solve must not contradict them.
        gap = min(last.noise / level - 1, 1.0)
        return min(gap, 0.0) if log_alpha == low else max(gap, 0.0) if log_alpha == high else gap

    brentq(excess, low, high, xtol=1e-2 if path.matching_slack else 1e-9, disp=False)
    return within
