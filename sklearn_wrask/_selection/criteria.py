"""The criteria that a walk can ask. Each scores a point of a path."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._solver.problem import norm
from .._types import Floats, Mask
from .bic import Bic
from .leverage import LEVERAGE_LIMIT, MOST_ROWS, SMALLEST_SLACK, left_out
from .path import Point
from .pruning import Pruner
from .samples import Samples

# GCV grows noisy as a fit uses up its rows, and then has chance minima at far too small an alpha.
# So a point must win by this many times leverage²/((1 - leverage)·√rows), in the logarithm.
# Less overfits small noisy tables, and more underfits small dense ones, such as leukemia.
_MARGIN = 2.0
# Rows are uneven if one has this many times the mean leverage, or nearly fits itself,
_UNEVEN, _SELF_FITTING = 3.0, 0.9
# which matters only if it changes the estimate by more than this share.
_AGREEMENT = 0.01
# Rows that fit themselves must not hide a fall in the errors of all others. So they count for at
# most this many mean squared errors, unless they are more than this share of the rows.
_MOST_OPTIMISM, _FEW = 100.0, 0.2
# A leverage that is nearer to 1 than this has lost most of its digits.
_LEAST_ACCURATE_SLACK = 1e-6
# Shrunken coefficients of noise gain less than refitted ones, so they can be priced lower.
_UNPRUNED_STRICTNESS = 0.2
# Relative to y. Noise this small would not make an exact solve much slower.
_NEARLY_EXACT = 3e-4


class Score(NamedTuple):
    #: The walk chooses the point of least rank.
    rank: float
    #: It ends once this estimate of the squared error on new rows has clearly risen,
    error: float
    #: or once the mean leverage, which is the share of the data that the fit has used up, is large,
    leverage: float
    #: or at the first point that meets the criterion outright.
    is_met: bool = False
    doubt: float = 0.0  # A standard error, which is large where a few rows decide the estimate.
    subset: Mask | None = None  # The columns to debias, if they are not the solution's support.


class Criterion(ABC):
    #: As `alpha_criterion_` gives it.
    name: str
    #: Whether the rank is an estimate of the error, and the least one is sought.
    ranks_by_error = False

    @abstractmethod
    def score(self, point: Point) -> Score: ...


class GeneralisedCV(Criterion):
    """Leave-one-out, if every row had the mean leverage (Golub, Heath and Wahba, 1979).

    Under Huber's loss the errors are clipped, and each outlier uses up a degree of freedom.
    """

    name = "gcv"
    ranks_by_error = True

    def __init__(self, samples: Samples) -> None:
        self.samples = samples

    def score(self, point: Point) -> Score:
        rows, share = point.solution.problem.rows, point.inlier_share
        used = rows.n_intercepts + point.degrees_of_freedom
        leverage = used / (share * self.samples.effective_count)
        error = point.solution.mean_square / (share * max(1 - leverage, SMALLEST_SLACK)) ** 2
        margin = (
            _MARGIN * leverage**2 / max(1 - leverage, 0.1) / math.sqrt(self.samples.effective_count)
        )
        return Score(error * math.exp(min(margin, 100.0)), error, leverage)


class UntilNearlyExact(GeneralisedCV):
    """Only asks whether there is noise, so a fit that leaves hardly any of y settles it."""

    ranks_by_error = False

    def score(self, point: Point) -> Score:
        misfit = point.solution.problem.relative(point.solution.misfit)
        return super().score(point)._replace(is_met=misfit <= _NEARLY_EXACT)


class LeaveOneOut(GeneralisedCV):
    """Approximate leave-one-out, for rows that are uneven."""

    name = "leave_one_out"

    def __init__(self, samples: Samples, most_rows: int = MOST_ROWS) -> None:
        super().__init__(samples)
        self._chosen, self._votes = samples.subsample(most_rows)

    def score(self, point: Point) -> Score:
        if point.solution.size > LEVERAGE_LIMIT:
            return super().score(point)
        return self._score(point)[0]

    def overrules(self, point: Point, gcv: Score) -> bool:
        """Whether the rows are too uneven for GCV, in the fit that it scored."""
        squares = point.solution.problem.statistics.row_squares
        # With so little leverage to share out, no row can have enough to matter.
        is_negligible = 2 * gcv.leverage * squares.max() < _AGREEMENT * squares.mean()
        if is_negligible or point.solution.size > LEVERAGE_LIMIT:
            return False
        score, leverages = self._score(point)
        is_uneven = leverages.max() > min(_UNEVEN * score.leverage, _SELF_FITTING)
        # A sample of the rows may have missed those that would change the estimate.
        missed = score.doubt if len(self._chosen) < len(self.samples.rows) else 0.0
        return bool(is_uneven and abs(score.error - gcv.error) + missed > _AGREEMENT * score.error)

    def _score(self, point: Point) -> tuple[Score, Floats]:
        samples = self.samples
        votes = self._votes
        solution = point.solution
        share = point.inlier_share
        w, alpha = solution.state.w, solution.alpha
        seen, unseen, leverages = left_out(point.solver, samples, self._chosen, w, alpha)
        leverage, fitted = float(votes @ leverages) / share, float(votes @ seen**2)
        if len(votes) < len(samples.rows) and samples.votes_follow_weights:
            fitted = solution.mean_square  # Over all rows.
        # Alone it is jagged, since a few rows dominate it. GCV's smooth estimate steadies it.
        pooled = fitted / max(1 - leverage, SMALLEST_SLACK) ** 2
        optimism = unseen**2 - seen**2
        common = int((1 - _FEW) * (len(votes) - 1))
        ceiling = max(_MOST_OPTIMISM * pooled, np.partition(optimism, common)[common])
        optimism = votes * np.minimum(optimism, ceiling) / share
        # One standard error is added, so that the least of many estimates is not a lucky one.
        doubt = norm(optimism) / 2 / share**2
        error = (fitted + optimism.sum() + pooled) / 2 / share**2 + doubt
        if np.mean(leverages > 1 - _LEAST_ACCURATE_SLACK) > _FEW:
            leverage = 1.0  # Rounding would decide the estimate from here on, so the walk must end.
        return Score(error, error, leverage, doubt=doubt), leverages


class HeldOut(Criterion):
    """The error on the rows of one fold, for a path on the others."""

    name = "held_out"

    def __init__(self, samples: Samples, votes: Floats) -> None:
        self._samples, self._votes = samples, votes

    def score(self, point: Point) -> Score:
        solution = point.solution
        error = self._votes @ self._samples.errors_of(solution) ** 2 / self._votes.sum()
        return Score(error, error, solution.size / solution.problem.rows.n_present)


class NoiseLevel(Criterion):
    """The discrepancy principle (Morozov, 1966): the first fit that is within a known level."""

    name = "noise_level"

    def __init__(self, level: float) -> None:
        self.level = level

    def score(self, point: Point) -> Score:
        return Score(point.noise, point.noise**2, 0.0, is_met=point.noise <= self.level)


class ExtendedBic(Criterion):
    """Seeks the true support, and not the least error (Chen and Chen, 2008).

    An estimate of the error still says when to stop. With a pruner, each support is refitted and
    pruned before it is scored.
    """

    name = "extended_bic"

    def __init__(self, estimate: GeneralisedCV, pruner: Pruner | None = None) -> None:
        self.estimate, self._pruner = estimate, pruner

    def score(self, point: Point) -> Score:
        score, solution = self.estimate.score(point), point.solution
        n_rows = self.estimate.samples.effective_count * point.inlier_share
        if self._pruner is None:
            bic = Bic(n_rows, solution.problem.penalty.n_groups, _UNPRUNED_STRICTNESS)
            n_groups = solution.problem.penalty.count(solution.state.w)
            return score._replace(
                rank=bic.of(solution.misfit / point.inlier_share, solution.size, n_groups)
            )
        subset, rank = self._pruner.best_subset(solution.state.w, score.error)
        return score._replace(rank=rank, subset=subset)
