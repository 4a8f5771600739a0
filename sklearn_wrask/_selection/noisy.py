"""The best fit on a path, by the cheapest estimate of error that suits the rows."""

import math
from collections.abc import Callable
from functools import partial

from .._solver.problem import Solution
from .._solver.solve import solve
from .._solver.solver import Solver
from .._solver.working_set import RANKING_SLACK
from .l1_ratio import is_spread, with_larger_lam
from .path import RATIO, Point
from .samples import Samples
from .scores import LEVERAGE_LIMIT, SMALL_PANEL, LeaveOneOut, Score, generalised_cv, held_out_errors
from .walk import Choice, PathResult, Search, walk

# Beyond this mean leverage, estimates are too noisy to choose lam as well as alpha.
_PRECISE = 1 / 3

Visit = Callable[[Solution], None]


def best_on_a_path(
    solver: Solver, samples: Samples, visit: Visit, search: Search | None = None
) -> PathResult:
    """GCV if the rows are even, or else leave-one-out, or else a fold that is held out."""
    walk_by = partial(walk, solver, n_rows=samples.effective_count, search=search)
    leave_one_out = LeaveOneOut(solver, samples)
    short_walk_by = partial(walk_by, most_columns=LEVERAGE_LIMIT // 2)  # The next may double.

    def gcv(solver: Solver, point: Point) -> Score:
        visit(point.solution)
        return generalised_cv(solver, samples, point)

    def leverages(solver: Solver, point: Point) -> Score:
        if point.solution.size > LEVERAGE_LIMIT:
            return gcv(solver, point)
        visit(point.solution)
        return leave_one_out.score(point.solution)

    if not solver.problem.rows.most_rows:
        return walk_by(gcv)
    if uneven := samples.has_uneven_weights:
        path = short_walk_by(leverages)
    else:
        path = short_walk_by(gcv)
        judge = LeaveOneOut(solver, samples, SMALL_PANEL) if path.cut_short else leave_one_out
        uneven = not path.exact and judge.overrules(*path.best)
        if uneven and not path.cut_short:
            path = short_walk_by(leverages)
    if not path.cut_short:
        return path
    path = walk_by(gcv, start=path.last)
    # With fewer rows than columns in the fit, it is a ridge, which evens the rows out.
    if uneven and not path.exact and len(samples.rows) > LEVERAGE_LIMIT // 2:
        path = _checked_on_a_fold(solver, samples, path)
        visit(path.best.solution)
    return path


def with_best_l1_ratio(solver: Solver, samples: Samples, path: PathResult) -> Choice:
    """PathResult again with a larger lam, if this one spreads the fit, and take the better."""
    best = path.best
    if path.scorer and best.score.leverage < _PRECISE and is_spread(solver, best.solution):
        larger = walk(with_larger_lam(solver), path.scorer, samples.effective_count).best
        return min(best, larger, key=lambda choice: choice.score.error)
    return best


def _checked_on_a_fold(solver: Solver, samples: Samples, path: PathResult) -> PathResult:
    """Where leverages cost too much, there are rows enough to hold some out."""
    weights, votes = next(samples.folds())
    fold = solver.on(solver.problem.reweighted(weights))

    def held_out(fold: Solver, point: Point) -> Score:
        error = votes @ held_out_errors(samples, point.solution) ** 2 / votes.sum()
        return Score(error, point.solution.size / fold.problem.rows.n_present)

    best = walk(fold, held_out, samples.effective_count).best
    # The correlations that noise gives, and so the best penalty, grow as the root of the rows.
    growth = math.sqrt(solver.problem.rows.total_weight / fold.problem.rows.total_weight)
    alpha, by_gcv = growth * best.solution.alpha, path.best.solution.alpha
    if RATIO**1.5 < alpha / by_gcv < RATIO**-1.5:  # They agree, and GCV has seen more rows.
        return path
    solution = solve(solver, alpha, solver.problem.origin(), slack=RANKING_SLACK)
    return path._replace(best=Choice(solution, best.score), scorer=None)
