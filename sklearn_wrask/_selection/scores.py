"""Three estimates of a fit's mean squared error on new rows, from the cheapest to the surest."""

from typing import NamedTuple

import numpy as np

from .._solver.method import Solver
from .._solver.newton import degrees_of_freedom
from .._solver.problem import Problem, Solution, norm
from .._solver.systems import Factor
from .._types import Floats
from .path import Point
from .samples import Samples

#: The most columns for which leverages are computed. They cost its square for each row.
LEVERAGE_LIMIT = 1200
# Leverages are computed on at most this many rows, which stand for the rest.
_PANEL = 2000
_SMALLEST_SLACK = 1e-12
# Rows are uneven if one has this many times the mean leverage, or nearly fits itself,
_UNEVEN, _SELF_FITTING = 3.0, 0.9
# which matters only if it changes the estimate by more than this share.
_AGREEMENT = 0.01


class Score(NamedTuple):
    error: float
    leverage: float  # The mean one: the share of the data that the fit has used up.
    doubt: float = 0.0  # A standard error, which is large where a few rows decide the estimate.


def generalised_cv(solver: Solver, samples: Samples, point: Point) -> Score:
    """Leave-one-out, if every row had the mean leverage."""
    rows = solver.problem.rows
    df = rows.centred + degrees_of_freedom(solver, point.solution.state.w, point.solution.alpha)
    leverage = df / samples.effective_count
    error = point.misfit**2 / rows.total_weight
    return Score(error / max(1 - leverage, _SMALLEST_SLACK) ** 2, leverage)


class LeaveOneOut:
    """Each row's error had it been left out, from its own leverage (Rad and Maleki, 2020)."""

    def __init__(self, problem: Problem, samples: Samples) -> None:
        self._problem, self._samples, self._columns = problem, samples, problem.rows.columns()
        self._panel, self._votes = samples.panel(_PANEL)

    def overrules(self, solution: Solution, gcv: Score) -> bool:
        """Whether the rows are too uneven for GCV, in the fit that it scored."""
        if solution.size > LEVERAGE_LIMIT:
            return False
        score, leverages = self._score(solution)
        uneven = leverages.max() > min(_UNEVEN * score.leverage, _SELF_FITTING)
        return bool(uneven and abs(score.error - gcv.error) > _AGREEMENT * score.error)

    def some_row_fits_itself(self, w: Floats) -> bool:
        """Whether least squares on the support of w would fit some row whatever its target."""
        return bool(self.left_out(w, 0.0, np.zeros(len(self._panel)))[1].max() > 1 - 1e-6)

    def score(self, solution: Solution) -> Score:
        return self._score(solution)[0]

    def _score(self, solution: Solution) -> tuple[Score, Floats]:
        samples, columns, votes, w = self._samples, self._columns, self._votes, solution.state.w
        columns.select(w != 0)
        errors = samples.errors(self._problem.target - columns.dot(w[columns.indices]))
        fitted, seen = float(samples.votes @ errors**2), errors[self._panel]
        left_out, leverages = self.left_out(w, solution.alpha, seen)
        optimism, leverage = votes * (left_out**2 - seen**2), float(votes @ leverages)
        # Alone it is jagged, since a few rows dominate it. GCV's smooth estimate steadies it.
        pooled = fitted / max(1 - leverage, _SMALLEST_SLACK) ** 2
        # One standard error is added, so that the least of many estimates is not a lucky one.
        doubt = norm(optimism) / 2
        error = (fitted + optimism.sum() + pooled) / 2 + doubt
        return Score(error, leverage, doubt), leverages

    def left_out(self, w: Floats, alpha: float, errors: Floats) -> tuple[Floats, Floats]:
        """From the errors of the panel's rows, those had each been left out, and the leverages."""
        rows, columns, samples = self._problem.rows, self._columns, self._samples
        weights = samples.weights[self._panel]
        leverages = rows.centred * weights / rows.total_weight
        columns.select(w != 0)
        w = w[columns.indices]
        if not len(w):
            return errors / np.maximum(1 - leverages, _SMALLEST_SLACK), leverages
        B = rows.entries(samples.rows[self._panel], columns.indices)
        inverse = Factor.of(columns.gram(), alpha, np.arange(len(w))).inverse()
        influence = B @ inverse
        leverages += weights * np.einsum("ij,ij->i", influence, B)
        slack = np.maximum(1 - leverages, _SMALLEST_SLACK)
        # Leaving a row out moves w along its influence, but the first coefficient to reach zero
        # stays there. Without this, a column that one row owns would seem to swing by lam.
        moves = np.multiply(influence, (weights * errors / slack)[:, None], out=B)
        moves /= w
        first, each = moves.argmax(axis=1), np.arange(len(B))
        before = 1 / np.maximum(moves[each, first], 1.0)
        freed = weights * influence[each, first] ** 2 / inverse.diagonal()[first]
        return errors * (before / slack + (1 - before) / (slack + freed)), leverages


def held_out_errors(samples: Samples, fit: Solution) -> Floats:
    """The error on every distinct row of a model that was fitted on a fold."""
    fold = fit.problem
    return (fold.y - fold.target_mean - fold.rows.unweighted_dot(fit.state.w))[samples.rows]
