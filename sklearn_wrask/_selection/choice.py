"""The alpha that the settings ask for, and the solution there."""

import math
from collections.abc import Callable
from dataclasses import replace

from .._rows.columns import Columns
from .._solver.huber import HuberFit, error_sizes, minimise
from .._solver.penalised.working_set import RANKING_SLACK
from .._solver.problem import Solution
from .._solver.solver import Solver
from .._solver.starts import carried_over
from . import reweighting
from .automatic import Chooser, best_on_a_path, by_least_error, choose_alpha
from .criteria import Criterion, ExtendedBic, GeneralisedCV, UntilNearlyExact
from .debias import refit
from .exact import fit_exactly
from .huber_path import HuberPath, usual_row_norm
from .huber_point import HuberPoint
from .noise_level import match_noise
from .noiseless import Evidence
from .outliers import GROSS, RobustScale
from .path import Path, Point, Selected
from .pruning import Pruner
from .robust import choose_robustly
from .settings import Settings
from .walk import walk
from .warm import Guess, near_the_last_choice, start_from


def make_path(solver: Solver, settings: Settings) -> Path:
    problem = solver.problem
    evidence = Evidence(solver.problem)
    lam_is_free = settings.lam == "auto"
    if settings.loss == "huber":
        scale = RobustScale(problem)
        if scale.of(problem.y - scale.median):
            row_norm = usual_row_norm(problem, evidence.samples)
            return HuberPath(
                solver,
                evidence,
                lam_is_free,
                settings=settings,
                robust_scale=scale,
                row_norm=row_norm,
            )
    return Path(solver, evidence, lam_is_free)


def choose(path: Path, settings: Settings, guess: Guess | None) -> Selected:
    """The point is solved to the tolerance."""
    posed = path
    path = path.with_share(0.25 if settings.reweight else 1.0)
    if isinstance(path, HuberPath):
        path, selected = choose_robustly(path, lambda on: _before_reweighting(on, settings))
    else:
        selected = _before_reweighting(path, settings, guess)
    if path.solver is not posed.solver:
        path = replace(path, solver=posed.solver)
    if settings.reweight:
        selected = reweighted(path, selected, settings)
    if settings.debias and selected.last and settings.loss == "huber":
        trimmed = path.without_outliers(selected.point).solver
        plain = Path(trimmed, Evidence(trimmed.problem))
        selected = selected._replace(subset=best_on_a_path(plain, _by_bic(plain)).best.score.subset)
    point = path.completed(selected.point)
    if isinstance(posed, HuberPath) and point.scale is None:
        point = posed.completed(posed.adopted(point))
    elif settings.loss == "huber" and point.scale is None:  # y is constant.
        point = replace(point, scale=settings.noise_level or 0.0)
    return selected._replace(point=point)


def _before_reweighting(path: Path, settings: Settings, guess: Guess | None = None) -> Selected:
    is_robust = settings.loss == "huber"
    start = path.origin()
    if guess and not is_robust:
        start = path.point(start_from(guess, path.solver.problem, settings))
    if settings.seeks_exact_fit:
        return Selected(_closest_fit(path, start, settings), _given_name(settings))
    if not isinstance(settings.alpha, str):
        return Selected(path.at_given(float(settings.alpha), start), "given")
    if settings.noise_level is not None:
        return Selected(
            match_noise(path, settings.noise_level, start if start.solution.size else None),
            "noise_level",
        )
    if settings.reweight:
        return choose_alpha(path, start, by_least_error, reweighting.certified_by_its_own_factors)
    if is_robust:
        return choose_alpha(path, start, by_least_error)
    if settings.debias:
        return choose_alpha(path, start, _by_bic(path))
    return near_the_last_choice(path, guess) or choose_alpha(path, start, by_least_error)


def _given_name(settings: Settings) -> str:
    return "noise_level" if isinstance(settings.alpha, str) else "given"


def _closest_fit(path: Path, start: Point, settings: Settings) -> Point:
    """At alpha = 0. Under Huber's loss, the automatic fit tells outliers from noise first."""
    if not isinstance(path, HuberPath):
        if settings.on_noise and path.solver.options.finish:
            return _watching_for_noise(path, start, settings.on_noise)
        return fit_exactly(path, start)
    robust = start
    if not settings.noise_level:
        robust = choose_alpha(path, start, by_least_error).point
        if robust.scale == 0:
            return robust
    plain = Path(path.solver.with_share(0.5), path.evidence, path.lam_is_free)
    if (exact := fit_exactly(plain, plain.origin())).solution.fits:
        return replace(exact, scale=0.0)
    return path.at(0.0, robust)


def _watching_for_noise(path: Path, start: Point, on_noise: Callable[[], None]) -> Point:
    """If a greedy search finds no exact fit, let a walk say whether there is a sparse one."""
    found = path.search(start)
    if found.solution.fits:
        return fit_exactly(path, found, is_searched=True)
    fixed_lam = replace(path.for_choosing(), lam_is_free=False, given_slack=RANKING_SLACK)
    result = walk(fixed_lam, UntilNearlyExact(path.evidence.samples))
    if not (result.best.score.is_met or result.may_be_noiseless or result.is_exhausted):
        on_noise()
    near = path.point(carried_over(path.solver, result.last.solution))
    return fit_exactly(path, near, is_searched=True)


def _by_bic(path: Path) -> Chooser:
    def chooser(estimate: GeneralisedCV) -> Criterion:
        return ExtendedBic(estimate, Pruner(path.solver.problem, estimate.samples.effective_count))

    return chooser


def reweighted(path: Path, plain: Selected, settings: Settings) -> Selected:
    if plain.point.scale == 0 and plain.point.solution.problem.rows is not path.solver.problem.rows:
        return plain
    if settings.seeks_exact_fit and plain.point.solution.fits:
        point = reweighting.in_rounds(path, plain.point, fit_exactly)
    elif not isinstance(settings.alpha, str) or settings.seeks_exact_fit:
        alpha = settings.first_alpha
        point = reweighting.in_rounds(
            path, path.completed(plain.point), lambda on, near: on.at(alpha, near)
        )
    elif (level := settings.noise_level) is not None:
        point = reweighting.in_rounds(
            path, plain.point, lambda on, near: match_noise(on, level, near)
        )
    else:
        estimate = GeneralisedCV(path.evidence.samples)
        prunes = settings.debias and not isinstance(path, HuberPath)
        selected = reweighting.along_the_path(
            path, plain, _by_bic(path)(estimate) if prunes else ExtendedBic(estimate)
        )
        return selected if selected.criterion == "exact_fit" else selected._replace(last=plain.last)
    return plain._replace(point=point)


def debiased(path: Path, selected: Selected, columns: Columns | None = None) -> Solution:
    """Minimise the loss on the support, with no penalty. The intercept is that of its problem."""
    point, solution = selected.point, selected.point.solution
    support = (
        solution.problem.penalty.active(solution.state.w)
        if selected.subset is None
        else selected.subset
    )
    if not isinstance(point, HuberPoint):
        w = refit(solution.problem, support, solution.state.w, columns)
        return solution.problem.without_dual(w, math.inf)

    def least_squares(on: Solver, *_: object) -> Solution:
        w = refit(on.problem, support, solution.state.w)
        return on.problem.without_dual(w, 0.0)._replace(status="converged")

    solver = replace(path.solver, options=replace(path.solver.options, finish=True))
    fit = minimise(solver, point.threshold, HuberFit(solution, point.fitted), least_squares)
    # The subset was chosen without the gross rows, and may lack columns that those need.
    sizes = error_sizes(solver.problem.rows, solver.problem.y - fit.fitted)
    is_given_up = point.gross & (sizes > 2 * point.sizes + GROSS * point.scale)
    if selected.subset is not None and is_given_up.any():
        return debiased(path, selected._replace(subset=None))
    return fit.solution
