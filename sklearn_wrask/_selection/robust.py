"""The choice under Huber's loss, checked for rows that it wrongly calls outliers.

The usual row norm is too large against short columns, and against similar ones whose effects partly
cancel. Such columns lie mostly in the rows that the fit gave up. Then other paths are tried, and
the fit is kept that describes the data with the fewest columns and outliers.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._solver.huber import error_sizes
from .._solver.problem import Solution
from .automatic import is_convincing
from .bic import Bic
from .criteria import GeneralisedCV
from .description import Description
from .exact import certified
from .huber_path import HuberPath
from .huber_point import HuberPoint
from .outliers import hidden_columns
from .path import RATIO, Path, Point, Selected
from .proposals import by_rare_effects, by_stepwise_selection, improved
from .trimming import scale_after, search_by_trimming

_FALL, _MAX_FALLS = 4.0, 2
_MAX_FURTHER_POINTS = 10
# The share of outliers times the mean leverage, below which they hardly move the fit.
_NOTICEABLE = 0.01
_CLEARLY_LOWER = 0.7


def choose_robustly(path: HuberPath, choose: Callable[[Path], Selected]) -> tuple[Path, Selected]:
    """Return the path whose choice is the best, and that choice."""
    posed, selected = path, choose(path)
    if path.settings.noise_level:  # It fixes the threshold.
        if selected.criterion == "noise_level":
            selected = selected._replace(point=_with_agreed_columns_fitted(path, selected.point))
        return path, selected
    if constant := _constant_but_for_outliers(path, selected.point):
        return path, constant
    if selected.last and (trimmed := _trimmed_if_that_matters(path, selected.point)):
        if path.is_exact(trimmed) and is_convincing(path, trimmed):
            selected = Selected(certified(path, trimmed), "exact_fit")
        elif lower := _with_a_lower_scale(path, selected.point, trimmed.solution):
            found = choose(lower)
            before, after = (Description(path, each.point) for each in (selected, found))
            # It marks a few more outliers as a rule. Twice as many mean that it lost an effect.
            if after.noise <= before.noise and after.n_outliers <= 2 * before.n_outliers:
                path, selected = lower, found
    best: tuple[Path, Selected] = path, selected
    if _has_hidden_columns(path, selected.point):
        best = _with_a_lower_row_norm(path, selected, choose)
    for _ in range(_MAX_FALLS):
        if not (better := improved(*best, choose, by_rare_effects)):
            break
        best = better
    return improved(posed, best[1], choose, by_stepwise_selection) or best


def _with_a_lower_row_norm(
    path: HuberPath, selected: Selected, choose: Callable[[Path], Selected]
) -> tuple[Path, Selected]:
    """Or with squared errors, which are the limit of that."""
    best = Description(path, selected.point)
    plain = Path(path.solver, path.evidence, path.lam_is_free)
    if Description(path, (found := choose(plain)).point).is_shorter_than(best):
        return plain, found
    for _ in range(_MAX_FALLS):
        errors = path.solver.problem.y - selected.point.solution.fitted
        if not path.rare_columns(errors, best.outliers).any():
            break  # A row with a column of its own is an outlier as well as anything.
        row_norm = _smaller_row_norm(path, selected.point, best)
        other = replace(path, row_norm=row_norm, earlier=selected.point)
        description = Description(path, (found := choose(other)).point)
        if not description.is_shorter_than(best):
            break
        path, selected, best = other, found, description
        if not _has_hidden_columns(path, selected.point):
            break
    return path, selected


def _with_agreed_columns_fitted(path: HuberPath, point: Point) -> Point:
    """A few rows hardly count towards a noise level, so go on while a column would explain them."""
    problem = path.solver.problem
    for _ in range(_MAX_FURTHER_POINTS):
        point = path.completed(point)  # An inexact point can hide that such rows are given up.
        if not (isinstance(point, HuberPoint) and _has_hidden_columns(path, point)):
            break
        needed = path.row_norms_that_admit(problem.y - point.fitted, point.gross)
        if np.isinf(needed).all():
            break
        point = path.next(RATIO * point.solution.alpha, point)
    return point


def _trimmed_if_that_matters(path: HuberPath, point: Point) -> Point | None:
    """Many outliers on few rows can hold the fit's errors, and so its threshold, up."""
    if not isinstance(point, HuberPoint) or not path.solver.options.finish:
        return None
    if point.samples.mean(point.gross.astype(float)) * (1 - point.left_over) < _NOTICEABLE:
        return None
    return search_by_trimming(path.solver, path.settings, point)


def _with_a_lower_scale(path: HuberPath, point: Point, trimmed: Solution) -> HuberPath | None:
    """Bound the scale by that of a fit without the outliers, if that is clearly lower."""
    scale = scale_after(path.robust_scale, trimmed, trimmed.fitted)
    if not 0 < scale < _CLEARLY_LOWER * (point.scale or 0.0):
        return None
    return replace(path, largest_scale=scale, earlier=point)


def _has_hidden_columns(path: HuberPath, point: Point) -> bool:
    if isinstance(point, HuberPoint) and not point.gross.any():
        return False
    return bool(
        hidden_columns(path.solver.problem, path.without_outliers(point).solution.problem).any()
    )


def _smaller_row_norm(path: HuberPath, point: Point, description: Description) -> float:
    """Low enough, too, for every column that several outliers agree on."""
    problem, solution, row_norm = path.solver.problem, point.solution, path.row_norm
    if isinstance(point, HuberPoint):
        row_norm = min(
            row_norm, solution.alpha * solution.problem.penalty.lam / point.threshold or math.inf
        )
    needed = path.row_norms_that_admit(problem.y - solution.fitted, description.outliers)
    return min(row_norm / _FALL, float(needed.min()) / 2)


def _constant_but_for_outliers(path: HuberPath, point: Point) -> Selected | None:
    """If most of y is one value and no column explains the rest, the rest are outliers."""
    problem, scale, samples = path.solver.problem, path.robust_scale, path.evidence.samples
    if not isinstance(point, HuberPoint) or scale.tied_share <= 0.5:
        return None
    null, fit = (GeneralisedCV(samples).score(each).error for each in (path.first(), point))
    if null > Bic(samples.effective_count, problem.penalty.n_groups).of(math.sqrt(fit), 1, 1):
        return None
    is_tied = error_sizes(problem.rows, problem.y - scale.median) == 0
    if path.rare_columns(problem.y - scale.median, ~is_tied).any():
        return None
    constant = problem.posed_anew(scale.median, is_tied * problem.rows.root_weight**2)
    constant = constant.with_penalty(point.solution.problem.penalty)
    solution = constant.origin()._replace(alpha=path.settings.first_alpha, status="converged")
    name = "exact_fit" if isinstance(path.settings.alpha, str) else "given"
    return Selected(Point(path.solver.on(constant), solution, 0.0), name)
