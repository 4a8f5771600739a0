"""Starting from an earlier fit, or from a guess. It changes the work, and not the answer."""

import math
from typing import NamedTuple

import numpy as np

from .._rows.form import flat
from .._solver import starts
from .._solver.problem import Problem, Solution
from .._types import Matrix
from .criteria import GeneralisedCV, LeaveOneOut
from .path import RATIO, Path, Selected
from .settings import Settings
from .walk import walk_near

_LARGEST_SHARE = 100.0


class Guess(NamedTuple):
    """As the user sees it, with a row for each of joint targets. All but `coef` may be unknown."""

    coef: Matrix
    dual: Matrix | None = None
    alpha: float = 0.0
    lam: float = 0.0
    criterion: str = "given"


def start_from(guess: Guess | None, problem: Problem, settings: Settings) -> Solution:
    """For the first solve: at the given alpha, or else in search of an exact fit."""
    if guess is None:
        return problem.origin()
    alpha, rows, w = settings.first_alpha, problem.rows, coefficients(guess, problem)
    u = None if guess.dual is None else rows.from_data_dual(flat(guess.dual.T))
    if not settings.finish:
        if u is None and alpha:
            u = -problem.errors(w) / alpha
        return problem.origin() if u is None else starts.from_dual(problem, u, alpha)
    if alpha:
        return starts.from_coefficients(problem, w, alpha)
    if settings.noise_level and isinstance(settings.alpha, str):
        return starts.at_its_own_alpha(problem, w)
    if isinstance(settings.alpha, str) and guess.alpha:
        return problem.origin()
    # A guess that is far too large would leave its rounding errors in the fit.
    if not np.abs(w * problem.column_norms).max() <= _LARGEST_SHARE * problem.target_norm:
        return problem.origin()
    start = problem.without_dual(w, problem.target_norm)._replace(status="stalled")
    if u is None or guess.alpha:
        return start
    return start._replace(state=start.state._replace(u=rows.balanced(u)))


def near_the_last_choice(given: Path, guess: Guess | None) -> Selected | None:
    """Search only around the last alpha, if no coefficient is off by over a standard error."""
    estimates = {each.name: each for each in (GeneralisedCV, LeaveOneOut)}
    path = given.for_choosing()
    problem = path.solver.problem
    if not (guess and guess.criterion in estimates and path.solver.options.finish):
        return None
    if path.lam_is_free and guess.lam and problem.penalty.lam:
        growth = 10.0 ** max(round(math.log10(guess.lam / problem.penalty.lam)), 0)
        problem = problem.with_penalty(problem.penalty.scaled(growth))
    if not math.isclose(guess.lam, problem.penalty.lam, rel_tol=1 - RATIO):
        return None
    alpha = guess.alpha * (guess.lam / problem.penalty.lam if guess.lam else 1.0)
    start = starts.from_coefficients(problem, coefficients(guess, problem), alpha)
    (_, z, w), penalty = start.state, problem.penalty
    errors = alpha * np.abs(penalty.dual_of(w, z) - z) * problem.inverse_column_norms
    if not start.size or errors.max() > start.misfit / math.sqrt(
        max(problem.n_equations - start.size, 1)
    ):
        return None

    # A cold walk would visit only these values.
    index = round(math.log(alpha / problem.largest_alpha, RATIO))
    on_the_grid = problem.largest_alpha * RATIO**index
    if start.status == "converged" and math.isclose(alpha, on_the_grid, rel_tol=1e-9):
        return Selected(path.point(start), guess.criterion)  # Nothing has changed.
    point = path.at(on_the_grid, path.point(start), path.slack)
    return Selected(
        walk_near(path, estimates[guess.criterion](path.evidence.samples), point).point,
        guess.criterion,
    )


def coefficients(guess: Guess, problem: Problem) -> Matrix:
    """The nearest that the penalty allows."""
    form, penalty = problem.rows.form, problem.penalty
    w = flat(guess.coef.T.astype(complex) if form.complex_w else guess.coef.T.real.astype(float))
    return np.where(problem.column_norms > 0, penalty.bounds.project(w), 0.0)
