"""Huber's problem on all rows, at the lam and alpha that suit the rows without outliers."""

import math
from typing import NamedTuple

import numpy as np

from .._alpha.path import Selected, degrees_of_freedom
from .._penalty import Penalty
from .._refit.debias import refit
from .._solver.problem import Problem, Solution
from .._solver.solver import Solver
from .._types import Floats, Mask
from .huber import HuberFit, clipped, error_sizes, minimise, solve_huber, winsorised
from .mean_shift import NEGLIGIBLE, Screening
from .scale import GROSS, median, robust_scale


class RobustFit(NamedTuple):
    solution: Solution  # Of the problem with the outliers moved in, or left out.
    scale: float  # The threshold over epsilon, or 0 if the rows that were kept fit exactly.


def on_all_rows(
    solver: Solver,
    selected: Selected,
    screening: Screening,
    n_rows: float,
    epsilon: float,
    noise_level: float | None,
    is_automatic: bool,
) -> RobustFit:
    """From the fit without the outliers, which it should not leave by more than its largest error.

    It would if it gave up a rare effect, or if columns fitted the outliers. The threshold then
    rises above the errors of the other rows, and with an automatic alpha the factors take up the
    pull of the outliers. If that is not enough, only the screening's features are allowed, unless
    those fit exactly: there is then no noise to set a threshold by.
    """
    problem, rows, trimmed = solver.problem, solver.problem.rows, selected.solution
    # An exact fit may stand at a tiny alpha, and still leaves no errors to measure.
    if selected.criterion == "exact_fit" or (not trimmed.alpha and trimmed.fits):
        return RobustFit(trimmed, 0.0)
    fitted, is_kept = trimmed.fitted, trimmed.problem.rows.root_weight > 0
    sizes = error_sizes(rows, problem.y - fitted)
    scale, largest = noise_level or noise_scale(trimmed, sizes, n_rows), float(sizes[is_kept].max())
    is_iterate = not (trimmed.alpha or solver.options.finish)  # It solves no convex problem.
    if is_iterate or not scale:
        return RobustFit(trimmed, scale)
    penalty = trimmed.problem.penalty
    if is_automatic:
        penalty = _without_new_features(problem, trimmed, fitted, epsilon * scale)
    fit = _solved(solver.with_penalty(penalty), trimmed, fitted, epsilon * scale)

    def distance(fit: HuberFit) -> float:
        return float(error_sizes(rows, fit.fitted - fitted)[rows.root_weight > 0].max())

    if distance(fit) > largest:
        scale = noise_level or max(scale, 1.001 * largest / epsilon)
        if is_automatic:
            penalty = _holding_in_place(problem, trimmed, fitted, epsilon * scale)
        fit = _solved(solver.with_penalty(penalty), trimmed, fitted, epsilon * scale)
    if distance(fit) > GROSS * largest and is_automatic:
        # On text, rare words alone can make the screening exact.
        is_close = trimmed.problem.relative(trimmed.misfit) < NEGLIGIBLE
        if screening.is_exact and is_close and not noise_level:
            return RobustFit(trimmed, 0.0)
        support = penalty.whole_mask(screening.w != 0) & np.isfinite(penalty.given_factors)
        few = solver.with_penalty(penalty.with_factors(np.where(support, 0.0, np.inf)))
        start = trimmed._replace(state=trimmed.state._replace(w=trimmed.state.w * support))
        fit = min(fit, _solved(few, start, fitted, epsilon * scale), key=distance)
    return RobustFit(fit.solution, scale)


def noise_scale(fit: Solution, sizes: Floats, n_rows: float) -> float:
    """From the sizes of its errors. Targets that are tied at the median do not count."""
    problem, rows = fit.problem, fit.problem.rows
    weights = rows.root_weight**2
    is_tied = problem.y == (median(problem.y, weights) if rows.centred else 0.0)
    counts = (weights > 0) & ~is_tied
    left_over = max(1 - degrees_of_freedom(fit) / n_rows, 0.25)
    scale = robust_scale(sizes[counts], weights[counts], rows.form.complex_y)
    return scale / math.sqrt(left_over)


def _solved(solver: Solver, trimmed: Solution, fitted: Floats, threshold: float) -> HuberFit:
    start = winsorised(solver.problem, fitted, threshold).without_dual(trimmed.state.w, math.inf)
    start = start._replace(alpha=trimmed.alpha)
    return solve_huber(solver, threshold, trimmed.alpha, HuberFit(start, fitted))


def _without_new_features(
    problem: Problem, trimmed: Solution, fitted: Floats, threshold: float
) -> Penalty:
    """Outside the support, each factor rises by the pull of the outliers on its group."""
    rows, penalty = problem.rows, trimmed.problem.penalty
    slopes = clipped(rows, problem.y - fitted, threshold) * (trimmed.problem.rows.root_weight == 0)
    if not (trimmed.alpha * penalty.lam and slopes.any()):
        return penalty
    pulls = penalty.sizes(rows.tdot(rows.weigh(slopes))) / trimmed.alpha
    is_outside = ~penalty.whole_mask(trimmed.state.w != 0) & ~penalty.is_free
    return penalty.with_factors(penalty.given_factors + is_outside * pulls / _unit_radii(penalty))


def _holding_in_place(
    problem: Problem, trimmed: Solution, fitted: Floats, threshold: float
) -> Penalty:
    """The factors under which the fit without the outliers is nearest to being optimal."""
    rows, penalty, w = problem.rows, trimmed.problem.penalty, trimmed.state.w
    if not trimmed.alpha * penalty.lam:
        return penalty
    z = rows.tdot(rows.weigh(clipped(rows, problem.y - fitted, threshold))) / trimmed.alpha
    sizes, labels = penalty.sizes(w), penalty.groups.labels
    along = np.bincount(labels, (z - w) * w)[labels] / np.where(sizes > 0, sizes, 1.0)
    outside = _without_new_features(problem, trimmed, fitted, threshold).given_factors
    # Where all of a column's rows are beyond the threshold, any lesser fit would be optimal too.
    inside = 0.9 * np.maximum(along, 0.0) / _unit_radii(penalty) * ~penalty.is_free
    return penalty.with_factors(np.where(sizes > 0, inside, outside))


def _unit_radii(penalty: Penalty) -> Floats:
    return penalty.with_factors(np.ones(penalty.n_features)).radii


def refit_robustly(solver: Solver, support: Mask, near: Solution, threshold: float) -> Solution:
    """Minimise Huber's loss on the support, with no penalty."""

    def least_squares(on: Solver, *_: object) -> Solution:
        w = refit(on.problem, support, near.state.w)
        return on.problem.without_dual(w, 0.0)._replace(status="converged")

    return minimise(solver, threshold, HuberFit(near, near.fitted), least_squares).solution


def marked_outliers(problem: Problem, model: Solution, threshold: float) -> Mask:
    """For each of the user's rows. Those that an exact fit left out must be off it."""
    rows = model.problem.rows
    sizes = error_sizes(rows, problem.y - model.fitted)
    if threshold:
        return sizes[:: rows.n_components] > threshold
    allowed = model.problem.tolerance.at(model.state.w) * math.sqrt(
        rows.n_present / rows.total_weight
    )
    return ((sizes > allowed) & (rows.root_weight == 0))[:: rows.n_components]
