"""The stages of a fit. Each takes plain results from the one before."""

import math
from dataclasses import replace
from random import Random
from typing import NamedTuple

import numpy as np

from .._alpha.automatic import choose_alpha
from .._alpha.early_stopping import (
    LAM_MULTIPLES,
    final_run,
    mean_iterates,
    stop_at_noise_level,
    stop_early,
)
from .._alpha.exact import certified, solve_watching_for_noise
from .._alpha.folds import make_folds
from .._alpha.images import fit_image, image_at_noise_level, with_lam_for_an_image
from .._alpha.noise_level import allowed_misfit, match_noise
from .._alpha.noiseless import is_sparse_fit
from .._alpha.path import Selected
from .._alpha.samples import Samples
from .._refit import reweighting
from .._refit.debias import refit
from .._refit.subsets import best_features, likely_support, n_features_in
from .._robust.final import on_all_rows, refit_robustly
from .._robust.mean_shift import Screening, without_rows
from .._robust.screening import find_outliers
from .._robust.targets import Targets
from .._solver.plan import sees_an_image
from .._solver.problem import Solution
from .._solver.solve import solve
from .._solver.solver import Solver
from .settings import Settings
from .warm import Guess, start_from


class Stages(NamedTuple):
    selected: Selected
    model: Solution  # Its coefficients are the answer, and its problem gives the intercept.
    scale: float | None = None  # Under Huber's loss.


def run_stages(solver: Solver, settings: Settings, guess: Guess | None) -> Stages:
    kept, screening = screen(solver, settings)
    samples = Samples(kept.problem)

    selected = _choose(kept, samples, settings, start_from(guess, kept.problem, settings))
    selected = refine(kept, samples, settings, selected)

    solution, scale = selected.solution, None
    if settings.on_noise and settings.lam == "auto" and _only_interpolates(solution, samples):
        settings.on_noise()
    if screening:
        is_automatic = settings.alpha == "auto" or settings.is_tuned
        solution, scale = on_all_rows(
            solver,
            selected,
            screening,
            samples.effective_count,
            settings.epsilon,
            settings.noise_level,
            is_automatic,
        )

    model = solution
    if settings.debias:
        model = debiased(samples, settings, selected)
    if settings.debias and scale:
        support = solution.problem.penalty.active(
            model.state.w if settings.chooses_freely or settings.max_features else solution.state.w
        )
        finishing = solver.with_options(finish=True)
        model = refit_robustly(finishing, support, solution, settings.epsilon * scale)
    return Stages(selected._replace(solution=solution), model, scale)


def refine(solver: Solver, samples: Samples, settings: Settings, selected: Selected) -> Selected:
    """Reweight, and limit the features."""
    if settings.reweight:
        selected = _reweighted(solver, samples, settings, selected)
    if settings.max_features:
        selected = _limited(solver, samples, settings, selected)
    return selected


def screen(solver: Solver, settings: Settings) -> tuple[Solver, Screening | None]:
    """Under Huber's loss, a solver without the outliers, and how they were found."""
    if settings.loss != "huber":
        return solver, None
    finishing, targets = solver.with_options(finish=True), Targets(Samples(solver.problem))
    found = find_outliers(finishing, targets)
    trimmed = without_rows(finishing, found.outliers, targets.centre).problem
    # A new solver, since what the screening left in this one would steer the ordinary fit.
    return settings.solver(settings.with_suited_lam(trimmed), solver.monitor), found


def _choose(solver: Solver, samples: Samples, settings: Settings, start: Solution) -> Selected:
    """Solve at the alpha that the settings ask for."""
    if settings.curve:
        return final_run(under_noise(solver, settings), samples, settings.curve)
    if not settings.chooses_freely:
        name = "noise_level" if settings.alpha == "auto" else "given"
        return Selected(_solve_as_asked(solver, samples, settings, start), name)
    finishing = solver.with_options(finish=True)
    if sees_an_image(solver):
        selected = fit_image(finishing, _for_an_image(solver, samples, settings), samples)
    else:
        certify = reweighting.certified_by_its_own_factors if settings.reweight else certified
        may_lower_lam = settings.lam == "auto" and not settings.asks_for_few_features
        selected = choose_alpha(finishing, samples, start, certify, may_lower_lam=may_lower_lam)
        if selected.criterion != "exact_fit" and settings.iterates_under_noise(solver.problem):
            selected = _by_early_stopping(solver, samples, settings)
    if selected.curve:
        return selected
    if not solver.options.finish:
        stepping = solver.on(settings.for_row_steps(selected.solution.problem))
        return selected._replace(solution=solve(stepping, 0.0, stepping.problem.origin()))
    return selected._replace(solution=_completed(solver, selected.solution))


def _solve_as_asked(
    solver: Solver, samples: Samples, settings: Settings, start: Solution
) -> Solution:
    """At a given alpha, or at a given noise level."""
    if settings.alpha != "auto" or not settings.noise_level:
        is_costly = solver.options.finish and not solver.problem.rows.holds_columns
        if settings.on_noise and settings.seeks_exact_fit and is_costly:
            return solve_watching_for_noise(solver, samples, start, settings.on_noise)
        return solve(solver, settings.first_alpha, start)
    allowed = allowed_misfit(solver.problem, settings.noise_level)
    if sees_an_image(solver):
        return image_at_noise_level(_for_an_image(solver, samples, settings), samples, allowed)
    if solver.options.finish:
        return match_noise(solver, allowed, start, may_lower_lam=settings.lam == "auto")
    stepping = under_noise(solver, settings)
    return stop_at_noise_level(stepping, mean_iterates(stepping, samples), allowed)


def _for_an_image(solver: Solver, samples: Samples, settings: Settings) -> Solver:
    stepping = under_noise(solver, settings)
    return with_lam_for_an_image(stepping, samples) if settings.lam == "auto" else stepping


def under_noise(solver: Solver, settings: Settings) -> Solver:
    """With draws of its own, which do not depend on what earlier stages drew."""
    stepping = solver.with_options(finish=False, p=settings.p_under_noise)
    return replace(stepping, rng=Random(settings.seed))


def _by_early_stopping(solver: Solver, samples: Samples, settings: Settings) -> Selected:
    stepping = under_noise(solver, settings)
    candidates = [stepping]
    if settings.lam == "auto":
        candidates = [stepping.on(solver.problem.with_relative_lam(k)) for k in LAM_MULTIPLES]
    folds = make_folds(solver.with_options(finish=True), samples, all_five=False).folds
    return stop_early(candidates, samples, folds)


def _only_interpolates(solution: Solution, samples: Samples) -> bool:
    is_wide = solution.problem.n_equations < len(solution.state.w)
    return is_wide and not solution.alpha and solution.fits and not is_sparse_fit(solution, samples)


def _completed(solver: Solver, solution: Solution) -> Solution:
    if solution.status != "inexact":
        return solution
    return solve(solver.with_penalty(solution.problem.penalty), solution.alpha, solution)


def _reweighted(solver: Solver, samples: Samples, settings: Settings, plain: Selected) -> Selected:
    fit = plain.solution
    solver = solver.with_penalty(fit.problem.penalty)
    if plain.criterion == "early_stopping":
        stage = solver.with_penalty(reweighting.Reweighting(samples)(fit))
        fixed = replace(settings, lam=fit.problem.penalty.lam, curve=None, alpha="auto")
        return _choose(stage, samples, fixed, stage.problem.origin())
    if plain.criterion == "exact_fit" and fit.alpha:
        return plain
    if settings.chooses_freely and plain.criterion != "exact_fit":
        selected = reweighting.along_the_path(solver, samples, plain)
        return selected._replace(solution=_completed(solver, selected.solution))
    quiet = replace(settings, on_noise=None)
    solution = reweighting.in_rounds(
        solver, samples, fit, lambda on, near: _solve_as_asked(on, samples, quiet, near)
    )
    return plain._replace(solution=solution)


def _limited(solver: Solver, samples: Samples, settings: Settings, selected: Selected) -> Selected:
    """The ordinary fit on the best features."""
    problem, w, limit = solver.problem, selected.solution.state.w, settings.max_features
    if limit is None or n_features_in(problem, w) <= limit:
        return selected
    start = w if selected.sparser is None else selected.sparser
    chosen = best_features(problem, start, limit, samples.effective_count)
    factors = np.where(chosen, problem.penalty.given_factors, np.inf)
    limited = solver.with_penalty(problem.penalty.with_factors(factors))
    unlimited = replace(settings, max_features=None, on_noise=None, curve=None)
    samples = samples.under(limited.problem)
    found = _choose(limited, samples, unlimited, limited.problem.origin())
    return refine(limited, samples, unlimited, found)


def debiased(samples: Samples, settings: Settings, selected: Selected) -> Solution:
    """Least squares on the support. With the automatic alpha, the BIC prunes that first."""
    problem, w = selected.solution.problem, selected.solution.state.w
    support = problem.penalty.active(w if selected.sparser is None else selected.sparser)
    if settings.chooses_freely and selected.criterion != "exact_fit":
        support = likely_support(problem, w, samples.effective_count)
    return problem.without_dual(refit(problem, support, w), math.inf)
