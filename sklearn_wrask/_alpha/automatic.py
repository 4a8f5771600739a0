"""`alpha="auto"`: an exact fit if the data has one, and otherwise the least held-out error."""

import math
from collections.abc import Callable

from .._solver.problem import Solution
from .._solver.solve import solve
from .._solver.solver import Solver
from .dense_signals import SMALL_MULTIPLE, prepare_for_a_budget
from .exact import ExactSearch, certified
from .folds import FEW_COLUMNS, Fold, make_folds
from .held_out import NotSparseError, error_of_exact_fits, least_held_out_error
from .noise_level import match_noise
from .noiseless import is_convincing, is_sparse_fit
from .path import Selected, for_choosing
from .samples import Samples

# Rare columns leave noiseless data about the same held-out error at every small alpha.
_TIED = 1.01

Certify = Callable[[Solver, Solution], Solution]


def choose_alpha(
    solver: Solver,
    samples: Samples,
    guess: Solution,
    certify: Certify = certified,
    folds: list[Fold] | None = None,
    may_lower_lam: bool = False,
) -> Selected:
    """The solution may be inexact. The guess counts only if it leads straight to the answer."""
    search, exact = ExactSearch(solver, samples), None
    if solver.monitor.meter.max_passes < math.inf:
        prepare_for_a_budget(solver)
    if guess.size:
        found = solve(solver, 0.0, guess, is_quick=True)
        exact = found if found.status == "converged" and is_sparse_fit(found, samples) else None
    exact = exact or search.first()
    if exact and is_convincing(exact, samples):
        return _exact_fit(certify(solver, exact), exact)

    choosing = for_choosing(solver)
    rows = solver.problem.rows
    are_cheap = rows.holds_columns and rows.shape[1] <= FEW_COLUMNS
    folds = folds or make_folds(choosing, samples, all_five=are_cheap).folds
    try:
        choice = least_held_out_error(choosing, folds, samples.independent_count, may_lower_lam)
    except NotSparseError:
        penalty = solver.problem.with_relative_lam(SMALL_MULTIPLE).penalty
        solver, choosing = solver.with_penalty(penalty), choosing.with_penalty(penalty)
        folds = [fold._replace(training=fold.training.with_penalty(penalty)) for fold in folds]
        search = ExactSearch(solver, samples)
        choice = least_held_out_error(choosing, folds, samples.independent_count)

    if exact := exact or search.after(choice):
        if is_convincing(exact, samples) or (
            folds and error_of_exact_fits(choosing, folds, choice.fits) <= _TIED * choice.error
        ):
            return _exact_fit(certify(solver, exact), exact)
    elif misfit := search.faint_noise(choice):
        closer = match_noise(choosing, misfit, choice.solution)
        if closer.alpha:
            return Selected(closer, "extended_bic")
    return Selected(choice.solution, "held_out")


def _exact_fit(least: Solution, found: Solution) -> Selected:
    """The fit of least penalty may be the denser one."""
    return Selected(least, "exact_fit", found.state.w if found.size < least.size else None)
