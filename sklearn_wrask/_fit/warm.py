"""Starting from an earlier fit, or from a guess. It changes the work, and not the answer."""

from typing import NamedTuple

import numpy as np

from .._rows.form import flat
from .._solver import starts
from .._solver.problem import Problem, Solution
from .._types import Matrix
from .settings import Settings

_LARGEST_SHARE = 100.0


class Guess(NamedTuple):
    """As the user sees it, with a row for each of joint targets."""

    coef: Matrix
    dual: Matrix | None = None
    is_noisy: bool = False  # Whether it is known not to be an exact fit.


def start_from(guess: Guess | None, problem: Problem, settings: Settings) -> Solution:
    """For the first solve: at the given alpha, or else in search of an exact fit."""
    if guess is None:
        return problem.origin()
    alpha, rows, w = settings.first_alpha, problem.rows, _coefficients(guess, problem)
    u = None if guess.dual is None else rows.from_data_dual(flat(guess.dual.T))
    if not settings.finish:
        if u is None and alpha:
            u = -problem.errors(w) / alpha
        return problem.origin() if u is None else starts.from_dual(problem, u, alpha)
    if alpha:
        return starts.from_coefficients(problem, w, alpha)
    if settings.noise_level and settings.alpha == "auto":
        return starts.at_its_own_alpha(problem, w)
    if settings.alpha == "auto" and guess.is_noisy:
        return problem.origin()
    # A guess that is far too large would leave its rounding errors in the fit.
    if not np.abs(w * problem.column_norms).max() <= _LARGEST_SHARE * problem.target_norm:
        return problem.origin()
    start = problem.without_dual(w, problem.target_norm)._replace(status="stalled")
    if u is None or guess.is_noisy:
        return start
    return start._replace(state=start.state._replace(u=rows.balanced(u)))


def _coefficients(guess: Guess, problem: Problem) -> Matrix:
    """The nearest that the penalty allows."""
    form, penalty = problem.rows.form, problem.penalty
    w = flat(guess.coef.T.astype(complex) if form.complex_w else guess.coef.T.real.astype(float))
    return np.where(problem.column_norms > 0, penalty.bounds.project(w), 0.0)
