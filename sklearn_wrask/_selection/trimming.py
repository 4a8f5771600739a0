"""The search for a sparse fit that is exact on all rows but some corrupt ones."""

import math

import numpy as np

from .._solver.huber import error_sizes
from .._solver.problem import Problem, Solution
from .._solver.solve import solve
from .._solver.solver import Solver
from .._types import Mask
from .automatic import fit_exactly
from .noiseless import Evidence
from .scale import RobustScale
from .settings import Settings

_MAX_ROUNDS = 12
# Without noise, each round leaves far less than this share of the errors.
_FALL = 0.7
# A column that two rows of one sign share gives √2, and one that three share √3.
_AGREEING = 1.5


def fit_most_rows(
    solver: Solver, robust_scale: RobustScale, near: Solution, settings: Settings
) -> Solution | None:
    """Leave out the rows with gross errors and fit the rest, while the errors fall fast."""
    y, found, fitted = solver.problem.y, near, near.fitted
    scale = robust_scale.of(y - fitted)
    for _ in range(_MAX_ROUNDS if solver.options.finish else 0):
        trimmed = robust_scale.without_gross(fitted, y - fitted)
        if not trimmed.target_norm:
            break
        on = solver.on(settings.with_suited_lam(trimmed))
        found = solve(on, 0.0, on.problem.without_dual(found.state.w, math.inf), is_quick=True)
        if found.fits:
            evidence = Evidence(on.problem)
            if not (evidence.is_sparse_fit(found) and evidence.is_convincing(on, found)):
                break
            exact = fit_exactly(on, found, evidence, settings.lam == "auto")
            return exact if evidence.is_sparse_fit(exact) else None
        fitted, left_over = found.fitted, 1 - found.size / (trimmed.n_equations + 1)
        before, scale = scale, robust_scale.of(y - fitted) / max(left_over, 0.1)
        if not scale < _FALL * before:
            break
    return None


def off_an_exact_fit(problem: Problem, exact: Solution) -> Mask:
    """The rows that are off by more than all rows together may be."""
    rows = exact.problem.rows
    allowed = exact.problem.tolerance.at(exact.state.w) * math.sqrt(
        rows.n_present / rows.total_weight
    )
    return (error_sizes(rows, problem.y - exact.fitted) > allowed) & (rows.root_weight == 0)


def hides_a_rare_column(problem: Problem, exact: Solution) -> bool:
    """Whether rows that were left out agree on a column that no other row has."""
    rows, squares = problem.rows, problem.statistics.column_squares
    hidden = exact.problem.statistics.column_squares <= 1e-12 * squares
    if not (hidden & (squares > 0)).any():
        return False
    signs = np.sign(problem.y - exact.fitted) * off_an_exact_fit(problem, exact)
    pull = (
        problem.penalty.signed_correlation(rows.tdot(rows.weigh(signs)))
        * problem.inverse_column_norms
    )
    return bool(pull[hidden].max() > _AGREEING * math.sqrt(rows.total_weight / rows.n_present))
