"""The one walk down a path, which asks a criterion about each point."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .criteria import Criterion, Score
from .path import RATIO, Path, Point, is_exhausted, noise_of, strongest_correlation

# Estimates are unreliable, and fall to zero, as the degrees of freedom approach the rows.
_LARGEST_LEVERAGE = 0.75
# Walking on to the end takes a noisy fit on 500×1000 about ten times as long.
# It ends once the estimate has risen by this many standard deviations of its own noise,
_RISE = 2.0
# over at least this many degrees of freedom.
_FEWEST_EXTRA_DF = 10.0
# On many rows, GCV is smooth and each point is costly. Any rise over this many then ends the walk.
_MANY_DF = 150.0
# A rise that a few rows cause is excused, until a step leaves this share of the others' errors.
_LEVEL = 0.99
_POINTS_BETWEEN_SEARCHES = 5
# Where row steps leave a residual above this share of the misfit, an estimate means nothing.
_TRUSTED = 0.5
# At the limit of recovery, log GCV of noiseless data still falls this much over its last two
# steps, give or take 2/√m. With noise it is flat, and the search for an exact fit is spared.
_NOISELESS_FALL = 0.25
# With no more rows than this, it can also rise by chance before it has halved.
_FEW_ROWS = 500
# Points of less Akaike weight, relative to the best, are not kept.
_NEGLIGIBLE = 1e-2

#: Looks for an exact fit near a point.
Search = Callable[[Point], Point | None]


class Choice(NamedTuple):
    point: Point
    score: Score


class PathResult(NamedTuple):
    best: Choice
    criterion: Criterion
    first: Point
    last: Point  # The last that was solved.
    least_error: float
    may_be_noiseless: bool = False
    is_exhausted: bool = False
    exact: Point | None = None
    cut_short: bool = False


class AkaikeWeights:
    """Those of the points that score nearly as well as the best one.

    On few rows the estimate is jagged, and its minimum partly luck. Their mean position, under
    smoothed AIC weights (Buckland et al., 1997), halves the number of poor choices.
    """

    def __init__(self, criterion: Criterion, n_rows: float, first: Choice) -> None:
        self._exponent = _akaike_exponent(criterion, n_rows)
        self._choices, self._n_seen = {0: first}, 0

    def add(self, choice: Choice) -> None:
        """Neighbours with one support are one model, and only the better of them counts."""
        if self._exponent == math.inf:
            return
        self._n_seen += 1
        place, last = max(self._choices.items())
        if last.point.solution.size == choice.point.solution.size:
            if last.score.rank <= choice.score.rank:
                return
            del self._choices[place]
        self._choices[self._n_seen] = choice
        self._choices = {place: self._choices[place] for place in self._weights()}

    def mean_choice(self) -> Choice | None:
        if len(self._choices) < 2:
            return None
        weights = self._weights()
        mean = sum(place * weight for place, weight in weights.items()) / sum(weights.values())
        return self._choices[min(weights, key=lambda place: abs(place - mean))]

    def _weights(self) -> dict[int, float]:
        ranks = {place: choice.score.rank + 1e-300 for place, choice in self._choices.items()}
        least = min(ranks.values())
        weights = {place: (least / rank) ** self._exponent for place, rank in ranks.items()}
        return {place: weight for place, weight in weights.items() if weight > _NEGLIGIBLE}


def _akaike_exponent(criterion: Criterion, n_rows: float) -> float:
    """Half of AIC's own exponent, which averages too little. Infinity takes the best point."""
    return n_rows / 4 if criterion.ranks_by_error and n_rows <= _FEW_ROWS else math.inf


def walk(
    path: Path,
    criterion: Criterion,
    search: Search | None = None,
    most_columns: float = math.inf,
    points: Iterator[Point] | None = None,
) -> PathResult:
    """Go on until the criterion is met, or its estimate has clearly passed its minimum."""
    n_rows, points = path.evidence.samples.effective_count, points or path.points()
    before = last = point = next(points)
    best = first = Choice(point, criterion.score(point))
    least, errors, next_search = best.score, [best.score.error], 0
    weights = AkaikeWeights(criterion, n_rows, first)

    def result(**why: Any) -> PathResult:
        chosen = weights.mean_choice() or best
        return PathResult(chosen, criterion, first.point, point, least.error, **why)

    for index, point in enumerate(() if first.score.is_met else points):
        solution, score = point.solution, criterion.score(point)
        is_unsolved = (
            solution.status == "max_iter" and solution.residual > _TRUSTED * solution.misfit
        )
        if score.leverage >= _LARGEST_LEVERAGE or (is_unsolved and score.leverage):
            break
        errors.append(score.error)
        weights.add(Choice(point, score))
        if score.rank < (1 - 1e-9) * best.score.rank or score.is_met:
            best = Choice(point, score)
        if score.is_met:
            return result()
        is_level = point.typical_error > _LEVEL * last.typical_error
        if score.error < (1 - 1e-9) * least.error:
            least = score
        elif _has_risen(least, score, n_rows, is_level) and not _has_signal_left(point, n_rows):
            return result(may_be_noiseless=n_rows <= _FEW_ROWS and errors[0] < 2 * least.error)

        # A misfit in proportion to alpha is all shrinkage: the support may be complete.
        is_all_shrinkage = point.typical_error < RATIO**0.9 * last.typical_error
        if search and is_all_shrinkage and index >= next_search:
            if exact := search(point):
                return result(exact=exact)
            next_search = index + _POINTS_BETWEEN_SEARCHES
        if solution.size > most_columns:
            return result(cut_short=True)
        last, before = point, last

    solution = point.solution
    if is_exhausted(point, before):
        # Nearly dependent columns can hide half of the digits from a path.
        is_tiny = solution.misfit**2 <= solution.tolerance * solution.problem.target_norm
        return result(may_be_noiseless=is_tiny and solution.size > 0, is_exhausted=True)
    fall = math.exp(_NOISELESS_FALL - 6 / math.sqrt(n_rows))
    still_falls = len(errors) < 3 or errors[-3] > fall * errors[-1]
    if n_rows > _FEW_ROWS and errors[-1] > least.error:  # On so many rows a rise is not chance.
        still_falls = False
    return result(may_be_noiseless=still_falls and last is not point and solution.size > 0)


def _has_signal_left(point: Point, n_rows: float) -> bool:
    """Whether some column still correlates with the residual beyond chance.

    On few rows the estimate can rise before the columns that matter have entered: short ones, or
    those among many similar ones.
    """
    solution = point.solution
    chance = math.sqrt(2 * math.log(2 * len(solution.state.w))) + 1
    return n_rows <= _FEW_ROWS and strongest_correlation(solution) > chance * noise_of(solution)


def _has_risen(least: Score, score: Score, n_rows: float, is_level: bool) -> bool:
    extra_df = n_rows * (score.leverage - least.leverage)
    if extra_df < _FEWEST_EXTRA_DF:
        return False
    if extra_df > _MANY_DF and n_rows > _FEW_ROWS and not score.doubt:
        return True
    noise = math.sqrt(extra_df) / (n_rows * (1 - score.leverage))
    excused = 0.0 if is_level else 3 * max(score.doubt - least.doubt, 0.0)
    return score.error - excused > least.error * math.exp(_RISE * noise)


def walk_near(path: Path, criterion: Criterion, point: Point) -> Choice:
    """From a point that was the best on like data, step either way while that scores better."""
    best = start = Choice(point, criterion.score(point))
    top = point.solution.problem.largest_alpha
    # The choice may be a mean of several, so only a clear gain moves it.
    clearly = math.exp(-1 / _akaike_exponent(criterion, path.evidence.samples.effective_count))
    for ratio in (1 / RATIO, RATIO):
        points = path.points(point, ratio)
        next(points)
        for other in points if best is start else ():
            score = criterion.score(other)
            is_beyond = other.solution.alpha > top * 1.001 or score.leverage >= _LARGEST_LEVERAGE
            if is_beyond or not score.rank < clearly * best.score.rank:
                break
            best = Choice(other, score)
    return best
