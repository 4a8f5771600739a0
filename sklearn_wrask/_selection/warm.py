"""Starting from an earlier fit, or from a guess. It changes the work, and not the answer."""

from typing import NamedTuple

import numpy as np

from .._rows.form import flat
from .._solver import starts
from .._solver.problem import Problem, Solution, norm
from .._types import Matrix
from .settings import Settings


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
    if isinstance(settings.alpha, str) and guess.alpha:
        return problem.origin()
    # A guess that is far off would leave its rounding errors in the fit.
    with np.errstate(over="ignore", invalid="ignore"):
        misfit = norm(problem.errors(w))
    if not misfit < problem.target_norm:
        return problem.origin()
    start = problem.without_dual(w, misfit)._replace(status="stalled")
    if u is None or guess.alpha:
        return start
    return start._replace(state=start.state._replace(u=rows.balanced(u)))


def coefficients(guess: Guess, problem: Problem) -> Matrix:
    """The nearest that the penalty allows."""
    form, penalty = problem.rows.form, problem.penalty
    w = flat(guess.coef.T.astype(complex) if form.complex_w else guess.coef.T.real.astype(float))
    is_allowed = penalty.has_allowed_sign(w) & (problem.column_norms > 0)
    return np.where(is_allowed, w, 0.0)
