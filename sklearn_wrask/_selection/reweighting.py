"""Reweighting (Candès, Wakin and Boyd, 2008): smaller factors on the large coefficients.

The factors are the slopes of Σ arctan(‖w_g‖/offset), which is nearer to a count than the 1-norm.
They are flat near zero, so the small wrong coefficients of one solve do not hold the next.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._penalty import Penalty
from .._solver.problem import Solution
from .._types import Floats
from .criteria import Criterion, GeneralisedCV
from .exact import ExactSearch, certified, fit_exactly
from .huber_point import HuberPoint
from .path import RATIO, Path, Point, Selected
from .trimming import searched
from .walk import walk

_MAX_ROUNDS = 12
_SETTLED = 0.02
# The offset is the size of the coefficient whose rank is this share of the rows.
_TRUSTED = 0.25
# It is at least this many standard errors, or noise would earn itself a discount.
_ABOVE_NOISE = 3.0
# At one alpha, sizes are carried on by this share of their last change. Near the limit of recovery
# they move slowly, and this recovers a third more signals.
_MOMENTUM = 0.6
# A plain fit on fewer columns for each row is well inside the limit of basis pursuit.
_CROWDED = 0.25
# The plain fit's alpha is too small to keep noise out, so the walk begins this many points above.
_POINTS_ABOVE, _POINTS_ABOVE_LATER = 5, 2
_NOISY_ROUNDS = 3
# The least share of a factor that `Reweighting` leaves, since its offset has a floor.
_LEAST_SHARE = 1e-6
# The search for an exact fit has this many rounds, in each of which alpha falls by this factor.
_SEARCH_ROUNDS, _FALL = 8, 0.6
# Beyond its limit, basis pursuit seldom leaves less than this share of the variance of y. If it
# does, the rest is probably noise, and the search ends before the support fills all the rows.
_LEAST_UNEXPLAINED, _MOST_OF_THE_ROWS = 0.1, 0.85
# A larger share of the rows does not have gross errors by chance.
_GROSS_BY_CHANCE = 0.02


class Reweighting:
    """Gives the penalty for the solve that follows a solution."""

    def __init__(self, path: Path, momentum: float = 0.0) -> None:
        factors = path.solver.problem.penalty.factors
        self._n_rows = path.evidence.samples.effective_count
        self._shares = np.ones(path.solver.problem.rows.shape[1])
        self._given = self._shares if factors is None else factors
        self._momentum = momentum
        self._sizes: Floats | None = None
        #: Whether the last call hardly changed the factors.
        self.has_settled = False

    def __call__(self, solution: Solution) -> Penalty:
        penalty = solution.problem.penalty
        sizes = ahead = penalty.sizes(solution.state.w * solution.problem.column_norms)
        if self._sizes is not None and self._momentum:
            ahead = np.maximum(sizes + self._momentum * (sizes - self._sizes), 0.0)
        shares = 1 / (1 + (ahead / self._offset(solution, ahead)) ** 2)
        self.has_settled = bool(np.abs(shares - self._shares).max() < _SETTLED)
        self._shares, self._sizes = shares, sizes
        return penalty.with_factors(self._given * shares)

    def _offset(self, solution: Solution, sizes: Floats) -> float:
        """The size at which a factor is halved. At zero it takes as much to enter as before."""
        rank = min(int(_TRUSTED * self._n_rows + 1e-6) + 1, len(sizes))
        noise = solution.misfit / math.sqrt(max(self._n_rows - solution.size, 1))
        # The length of d numbers of noise is about √d, and varies no more than one of them.
        width = max(solution.size / max(solution.problem.penalty.count(solution.state.w), 1), 1.0)
        floor = max((_ABOVE_NOISE + math.sqrt(width) - 1) * noise, 1e-3 * sizes.max(), 1e-300)
        return max(np.partition(sizes, -rank)[-rank], floor)


def in_rounds(path: Path, point: Point, solve_again: Callable[[Path, Point], Point]) -> Point:
    """Where alpha is not ours to choose: go on until a fit is sparse and exact, or has settled."""
    reweighting = Reweighting(path, _MOMENTUM)
    for left in range(_MAX_ROUNDS, 0, -1):
        if not point.solution.size or path.is_exact(point):
            break
        penalty = reweighting(point.solution)
        if reweighting.has_settled:
            break
        stage = replace(
            path, solver=path.solver.with_share(max(1 / 4, 1 / left)), lam_is_free=False
        )
        point = solve_again(stage, point.with_penalty(penalty))
    return point


def certified_by_its_own_factors(path: Path, exact: Point) -> Point:
    """A sparse exact fit may not have the least penalty. Factors that favour it spare the solve."""
    if exact.solution.status == "uncertified" and not exact.is_final:
        (support,), penalty = exact.solution.state.w.nonzero(), exact.solution.problem.penalty
        found = searched(exact.with_penalty(penalty.favouring(support, _LEAST_SHARE)))
        if found.solution.status == "converged":
            return found
    return certified(path, exact)


def along_the_path(given: Path, plain: Selected, criterion: Criterion) -> Selected:
    """Walk again near the choice, with factors from it, and choose by the criterion."""
    path, (point, _, _, last) = replace(given.for_choosing(), lam_is_free=False), plain
    if last is None:  # The fit is exact, but perhaps not sparse.
        return (
            plain
            if point.solution.alpha
            else plain._replace(point=in_rounds(path, point, fit_exactly))
        )
    if not point.solution.size:
        return plain
    n_rows, n_columns = path.evidence.samples.effective_count, path.solver.problem.rows.shape[1]
    is_crowded = _CROWDED * n_rows < point.solution.size and n_rows < n_columns
    if is_crowded and (exact := _beyond_basis_pursuit(path, point, last)):
        return Selected(exact, "exact_fit")
    reweighting, search = Reweighting(path, _MOMENTUM), ExactSearch(path)
    for index in range(_NOISY_ROUNDS):
        penalty = reweighting(point.solution)
        if index and (reweighting.has_settled or not point.solution.size):
            break
        stage = path.with_share(1 / (_NOISY_ROUNDS - index))
        alpha = point.solution.alpha / RATIO ** (_POINTS_ABOVE_LATER if index else _POINTS_ABOVE)
        start = stage.next(alpha, point.with_penalty(penalty))
        result = walk(stage, criterion, search, points=stage.points(start))
        if result.exact:
            return Selected(certified(path, result.exact), "exact_fit")
        point, score = result.best
    return Selected(point, criterion.name, score.subset)


def _beyond_basis_pursuit(path: Path, chosen: Point, point: Point) -> Point | None:
    """What looks like noise may be the part of a signal that basis pursuit cannot reach."""
    reweighting, search = Reweighting(path, _MOMENTUM), ExactSearch(path)
    n_rows = path.evidence.samples.effective_count
    error = GeneralisedCV(path.evidence.samples).score(chosen).error
    is_well_explained = error < _LEAST_UNEXPLAINED * chosen.solution.problem.target_variance
    # Huber's loss is slow to solve on so many columns, and there they would fit any outliers.
    if isinstance(chosen, HuberPoint) and (
        is_well_explained or chosen.gross.mean() > _GROSS_BY_CHANCE
    ):
        return None
    most_columns = (_MOST_OF_THE_ROWS if is_well_explained else 1.0) * n_rows
    for _ in range(_SEARCH_ROUNDS if path.solver.options.finish else 0):
        last = point.solution
        point = path.next(_FALL * last.alpha, point.with_penalty(reweighting(last)))
        # A lower alpha admits more columns, unless the factors are closing in on a signal.
        found = search.greedily(point) if point.solution.size <= last.size else None
        if found and path.is_exact(exact := certified(path, found)):
            return exact
        if reweighting.has_settled or point.solution.size > point.inlier_share * most_columns:
            break
    return None
