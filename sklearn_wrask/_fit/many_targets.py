"""A batch of targets at a given alpha or noise level, or with exact fits.

A target whose fit is in any doubt is left to be fitted alone.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .._alpha.noise_level import allowed_misfit, alphas_at_level
from .._alpha.noiseless import predicts_many_values
from .._solver.many_targets import Batch
from .._solver.problem import Problem, Solution
from .._solver.solver import Solver
from .._types import Floats, Indices
from .settings import Settings


def can_be_batched(settings: Settings) -> bool:
    return not (settings.asks_for_few_features or settings.max_passes or settings.loss == "huber")


def criterion_of(settings: Settings) -> str:
    if not isinstance(settings.alpha, str):
        return "given"
    return "exact_fit" if settings.noise_level is None else "noise_level"


def solve_together(
    solver: Solver, problems: Sequence[Problem], settings: Settings
) -> Iterator[tuple[Solution | None, int]]:
    """Yield each solution, or None, with the Newton steps that it took."""
    batch = Batch(problems, solver.columns.gram())
    if settings.first_alpha:
        batch.descend_to(settings.first_alpha)
        solutions = batch.penalised_fits()
    elif settings.seeks_exact_fit:
        solutions = batch.exact_fits()
    elif settings.noise_level:
        _solve_at_level(batch, allowed_misfit(solver.problem, settings.noise_level))
        solutions = batch.penalised_fits()
    else:
        solutions = map(_if_noiseless, batch.exact_fits())
    for t, found in enumerate(solutions):
        yield found, int(batch.n_steps[t])


def _if_noiseless(found: Solution | None) -> Solution | None:
    return found if found and predicts_many_values(found.problem, found.size) else None


def _solve_at_level(batch: Batch, allowed: float) -> None:
    (targets,) = batch.is_open.nonzero()
    tops = np.array([problem.largest_alpha for problem in batch.problems])[targets]

    def solve_each(at: Indices, alphas: Floats) -> Floats:
        misfits = batch.solve_at(targets[at], alphas)
        return np.where(batch.is_open[targets[at]], misfits, np.nan)

    batch.give_up(targets[~alphas_at_level(solve_each, tops, tops, allowed**2)])
