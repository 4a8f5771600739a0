"""alpha="auto": zero for noiseless data, and otherwise the least estimated error along a path."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._solver.solver import Solution, Solver
from .noiseless import NoiselessTest
from .path import Point, return_to
from .samples import N_FOLDS, Samples
from .scores import LEVERAGE_LIMIT, LeaveOneOut, Score, generalised_cv, held_out_errors
from .sharpness import SHARPER, is_spread
from .walk import Choice, Scorer, Walk, walk

# Beyond this mean leverage, estimates are too noisy to choose lam as well as alpha.
_PRECISE = 1 / 3

Visit = Callable[[Solution], None]


def choose_alpha(test: NoiselessTest, visit: Visit = lambda solution: None) -> Solution:
    """Return the chosen solution. `visit` sees each candidate."""
    solver = test.solver
    if solver.problem.target_norm == 0:
        return solver.solve(0.0)
    if exact := test.before_a_path():
        return exact
    found, scorer = _walk_with_a_fitting_score(test, visit)
    if found.exact:
        return found.exact
    if found.may_be_noiseless and solver.method.finish and (exact := test.thoroughly()):
        return exact
    best = found.best
    may_sharpen = test.lam_is_automatic and best.score.leverage < _PRECISE
    if scorer and may_sharpen and is_spread(solver, best.solution):
        solver.change_lam(SHARPER * solver.problem.lam)
        sharper = walk(solver, scorer, test.samples.effective_count).best
        best = min(best, sharper, key=lambda choice: choice.score.error)
    solution = return_to(solver, best.solution)
    return test.if_as_good_as(solution) or solution


def _walk_with_a_fitting_score(test: NoiselessTest, visit: Visit) -> tuple[Walk, Scorer | None]:
    """GCV if the rows are even, or else leave-one-out, or else a fold that is held out."""
    solver, samples = test.solver, test.samples
    leave_one_out = LeaveOneOut(solver.problem, samples)
    walk_with = partial(walk, solver, n_rows=samples.effective_count, search=test.quickly)

    def by_gcv(point: Point) -> Score:
        visit(point.solution)
        return generalised_cv(solver, samples, point)

    def by_leverage(point: Point) -> Score:
        visit(point.solution)
        return leave_one_out.score(point.solution)

    if not samples.has_uneven_weights:
        found = walk_with(by_gcv, most_columns=LEVERAGE_LIMIT)
        if found.exact or not leave_one_out.overrules(*found.best):
            if found.cut_short:
                found = walk_with(by_gcv, start=found.best.solution)
            return found, by_gcv
    if samples.has_uneven_weights or not found.cut_short:
        found = walk_with(by_leverage, most_columns=LEVERAGE_LIMIT)
        if not found.cut_short:
            return found, by_leverage
    if len(samples.rows) <= LEVERAGE_LIMIT:  # More columns than rows: a ridge, which evens them.
        return walk_with(by_gcv), by_gcv
    found = _walk_on_a_fold(solver, samples)
    visit(found.best.solution)
    return found, None


def _walk_on_a_fold(solver: Solver, samples: Samples) -> Walk:
    """Where leverages cost too much, there are rows enough to hold some out."""
    problem = solver.problem
    weights, votes = next(samples.folds())
    fold = solver.on(problem.reweighted(weights))

    def score(point: Point) -> Score:
        w = point.solution.state.w
        error = votes @ held_out_errors(problem, samples, fold.problem, w) ** 2 / votes.sum()
        return Score(error, np.count_nonzero(w) / fold.problem.rows.n_present)

    found = walk(fold, score, samples.effective_count / N_FOLDS)
    # The correlations that noise gives, and so the best penalty, grow as the root of the rows.
    growth = math.sqrt(problem.rows.total_weight / fold.problem.rows.total_weight)
    solution = solver.solve(growth * found.best.solution.alpha)
    return Walk(Choice(solution, found.best.score), None, found.may_be_noiseless)
