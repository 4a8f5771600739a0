"""The default fit: exact on noiseless data, and otherwise with the least estimated error."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import tee

from .._solver.problem import Solution, norm
from .._solver.solve import solve
from .._solver.starts import carried_over
from .criteria import Criterion, GeneralisedCV, HeldOut, LeaveOneOut
from .exact import ExactSearch, certified
from .faint_noise import under_faint_noise
from .l1_ratio import LAM_GROWTH, is_spread, with_lam_times
from .leverage import LEVERAGE_LIMIT
from .path import RATIO, Path, Point, Selected, noise_of
from .walk import Choice, PathResult, Search, walk

# Beyond this mean leverage, estimates are too noisy to choose lam as well as alpha.
_PRECISE = 1 / 3
# But with an error below this share of the variance of y, the ½w² term can do great harm.
_LITTLE_NOISE = 1e-3
# The walk at a larger lam begins this many points above the best one.
_POINTS_ABOVE = 3
# Enough to notice uneven rows, if there are enough of them to matter in a large fit.
_FEW_ROWS = 400
# With no more rows and columns than this, the points of a walk are kept for a second criterion.
_SHORT_VECTORS = 10_000

#: Makes the criterion from the estimate of error that suits the rows.
Chooser = Callable[[GeneralisedCV], Criterion]


def by_least_error(estimate: GeneralisedCV) -> Criterion:
    return estimate


def choose_alpha(
    given: Path, start: Point, chooser: Chooser, certify: Callable[[Path, Point], Point] = certified
) -> Selected:
    """The point may be inexact."""
    path, search = given.for_choosing(), ExactSearch(given)
    exact, result = search.first(start), None
    if not exact:
        result = best_on_a_path(path, chooser, search)
        exact = result.exact or search.after(result)
    if exact and not is_convincing(path, exact):
        if not result or result.exact:
            result = best_on_a_path(path, chooser)
        if exact.scale == 0 or path.evidence.prefers(path.solver, result.best.point.solution.alpha):
            exact = None
    if exact:
        # The fit of least penalty may be a denser one, but debiasing can still use this support.
        support = exact.solution.problem.penalty.active(exact.solution.state.w)
        point = certify(path, exact)
        is_denser = point.solution.size > exact.solution.size
        return Selected(point, "exact_fit", support if is_denser else None)
    assert result is not None
    if faint := under_faint_noise(path, result, search.inexact):
        return faint
    point, score = _with_best_l1_ratio(path, result)
    return Selected(point, result.criterion.name, score.subset, result.last)


def is_convincing(path: Path, exact: Point) -> bool:
    evidence = path.evidence_for(exact)
    return not path.solver.options.finish or evidence.is_convincing(exact.solver, exact.solution)


def best_on_a_path(path: Path, chooser: Chooser, search: Search | None = None) -> PathResult:
    """By GCV if the rows are even, or else by leave-one-out, or else by a fold that is held out."""
    samples = path.evidence.samples
    gcv, leave_one_out = GeneralisedCV(samples), LeaveOneOut(samples)
    if not path.solver.problem.rows.most_rows:
        return walk(path, chooser(gcv), search)
    # Half of the limit, since the next point may have twice the columns.
    short_walk = partial(walk, path, search=search, most_columns=LEVERAGE_LIMIT // 2)
    if is_uneven := samples.has_uneven_weights:
        result = short_walk(chooser(leave_one_out))
    else:
        is_small = sum(path.solver.problem.rows.shape) <= _SHORT_VECTORS
        points, again = tee(path.points()) if is_small else (path.points(), path.points())
        result = short_walk(chooser(gcv), points=points)
        judge = LeaveOneOut(samples, _FEW_ROWS) if result.cut_short else leave_one_out
        is_uneven = not result.exact and judge.overrules(*result.best)
        if is_uneven and not result.cut_short:
            result = short_walk(chooser(leave_one_out), points=again)
    if not result.cut_short:
        return result
    earlier, result = result, walk(path, chooser(gcv), search, points=path.points(result.last))
    if not isinstance(result.criterion, GeneralisedCV):
        return result._replace(best=min(earlier.best, result.best, key=_rank))
    # With fewer rows than columns in the fit, it is a ridge, which evens the rows out.
    has_rows_to_spare = len(samples.rows) > LEVERAGE_LIMIT // 2 and result.last.scale is None
    return (
        _checked_on_a_fold(path, result)
        if is_uneven and has_rows_to_spare and not result.exact
        else result
    )


def _checked_on_a_fold(path: Path, result: PathResult) -> PathResult:
    """Where leverages cost too much, there are rows enough to hold some out."""
    solver, samples, by_gcv = path.solver, path.evidence.samples, result.best.point.solution
    weights, votes = next(samples.folds())
    fold = replace(path, solver=solver.on(solver.problem.reweighted(weights)))
    criterion = HeldOut(samples, votes)
    # The correlations that noise gives, and so the best penalty, grow as the root of the rows.
    growth = math.sqrt(solver.problem.rows.total_weight / fold.solver.problem.rows.total_weight)

    # Begin just above the points that would agree. Higher ones matter only if that is the best.
    near = carried_over(fold.solver.with_penalty(by_gcv.problem.penalty), by_gcv)
    start = fold.at(by_gcv.alpha / growth / RATIO**1.5, fold.point(near), path.slack)
    point, score = walk(fold, criterion, points=fold.points(start)).best
    if point is start:
        point, score = walk(fold, criterion).best
    ratio = growth * _strength(point.solution) / _strength(by_gcv)
    if RATIO < ratio < 1 / RATIO:  # They agree, and GCV has seen more rows.
        return result
    alpha, penalty = growth * point.solution.alpha, point.solution.problem.penalty
    point = path.solve(penalty, alpha, path.origin(), path.slack)
    return result._replace(best=Choice(point, score), criterion=criterion)


def _with_best_l1_ratio(path: Path, result: PathResult) -> Choice:
    """Walk again with a larger lam, if this one spreads the fit, and take the better."""
    if isinstance(result.criterion, HeldOut):
        return result.best
    point, score = result.best
    problem = point.solution.problem
    has_little_noise = score.error < _LITTLE_NOISE * problem.target_variance
    can_judge = score.leverage < _PRECISE or has_little_noise
    if not (path.lam_is_free and can_judge and is_spread(point.solver, point.solution)):
        return result.best
    grown = replace(point, solution=with_lam_times(point.solution, LAM_GROWTH))
    if not has_little_noise and _hardly_moves(point, grown.solution, path.slack):
        return result.best
    alpha = min(grown.solution.alpha / RATIO**_POINTS_ABOVE, grown.solution.problem.largest_alpha)
    start = path.at(alpha, grown, path.slack)
    other = walk(path, result.criterion, points=path.points(start)).best
    # A spread that the rows cannot see may still cost far more on new rows than such noise does.
    allowance = math.exp(2 / math.sqrt(path.evidence.samples.effective_count))
    is_level = has_little_noise and other.score.error < allowance * score.error
    return other if is_level else min(result.best, other, key=_rank)


def _hardly_moves(point: Point, grown: Solution, slack: float) -> bool:
    """Whether that lam moves the coefficients, all told, by less than one standard error."""
    found = solve(point.solver.on(grown.problem), grown.alpha, grown, slack=slack)
    move = grown.problem.column_norms * (found.state.w - grown.state.w)
    return norm(move) < noise_of(point.solution)


def _rank(choice: Choice) -> float:
    return choice.score.rank


def _strength(solution: Solution) -> float:
    return solution.alpha * (solution.problem.penalty.lam or 1.0)
