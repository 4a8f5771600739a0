"""The alpha that the settings ask for, under squared errors, and the solution there."""

import math
from typing import NamedTuple

from .._solver.problem import Solution
from .._solver.solve import solve
from .._solver.solver import Solver
from .._types import EPS, Mask
from .automatic import choose_alpha, fit_exactly
from .debias import BestSubset
from .noise_level import match_noise
from .noiseless import Evidence
from .path import completed
from .settings import Settings


class Selected(NamedTuple):
    solution: Solution
    subset: Mask | None = None  # The columns to debias, if they are not the solution's support.
    scale: float | None = None  # Under Huber's loss.
    criterion: str = "given"  # What chose alpha.


class _Sparsest:
    """Keeps the fit of least extended BIC along a path.

    Reweighting lets the columns that fit noise stay for less, which estimates of error miss.
    """

    def __init__(self, n_rows: float, start: Solution) -> None:
        self.n_rows, self.solution, self._score = n_rows, start, math.inf

    def visit(self, solution: Solution) -> None:
        problem, size = solution.problem, solution.size
        n_groups = problem.penalty.count(solution.state.w)
        # Each coefficient has AIC's price, and each group that of being picked from so many.
        price = 2 + 1.5 * math.log(len(solution.state.w) / max(size, 1)) * n_groups / max(size, 1)
        left_over = max(1 - size / self.n_rows, EPS)
        score = 2 * math.log(max(solution.misfit, 1e-300)) - price * math.log(left_over)
        if score < self._score - 1e-9:
            self.solution, self._score = solution, score


def choose(solver: Solver, near: Selected, settings: Settings, evidence: Evidence) -> Selected:
    problem, start, lam_is_free = solver.problem, near.solution, settings.lam == "auto"
    if settings.seeks_exact_fit:
        return Selected(fit_exactly(solver, start, evidence, lam_is_free))
    if not isinstance(settings.alpha, str):
        return Selected(solve(solver, float(settings.alpha), start))
    if settings.noise_level is not None:
        level = settings.noise_level / math.sqrt(1 + problem.rows.form.complex_y)
        return Selected(match_noise(solver, level, lam_is_free))
    if settings.by_bic and not settings.debias:
        sparsest = _Sparsest(evidence.samples.effective_count, start)
        solution = choose_alpha(solver, start, evidence, lam_is_free, sparsest.visit)
        return Selected(completed(solver, sparsest.solution) if solution.alpha else solution)
    if not settings.debias:
        return Selected(choose_alpha(solver, start, evidence, lam_is_free, lambda _: None))
    subset = BestSubset(problem, lambda: evidence.samples.effective_count)
    solution = choose_alpha(solver, start, evidence, lam_is_free, subset.visit)
    if solution.alpha > 0 and subset.solution is not None:
        return Selected(completed(solver, subset.solution), subset.support)
    return Selected(solution)
