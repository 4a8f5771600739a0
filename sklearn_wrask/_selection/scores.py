"""Three estimates of a fit's mean squared error on new rows, from the cheapest to the surest."""

from typing import NamedTuple

import numpy as np

from .._solver.degrees_of_freedom import degrees_of_freedom, factor_on_support
from .._solver.problem import Solution, norm
from .._solver.solver import Solver
from .._types import Floats
from .path import Point
from .samples import Samples

#: The most columns for which leverages are computed. They cost its square for each row.
LEVERAGE_LIMIT = 800
# Leverages are computed on at most this many rows, which stand for the rest.
_PANEL = 1500
#: Enough to notice uneven rows, if there are enough of them to matter in a large fit.
SMALL_PANEL = 400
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
    w, alpha = point.solution.state.w, point.solution.alpha
    df = rows.n_intercepts + degrees_of_freedom(solver, w, alpha)
    leverage = df / samples.effective_count
    error = point.solution.misfit**2 / rows.total_weight
    return Score(error / max(1 - leverage, _SMALLEST_SLACK) ** 2, leverage)


class LeaveOneOut:
    """Each row's error had it been left out, from its own leverage (Rad and Maleki, 2020)."""

    def __init__(self, solver: Solver, samples: Samples, panel: int = _PANEL) -> None:
        self._solver, self._problem, self._samples = solver, solver.problem, samples
        self._panel, self._votes = samples.panel(panel)

    def overrules(self, solution: Solution, gcv: Score) -> bool:
        """Whether the rows are too uneven for GCV, in the fit that it scored."""
        squares = self._problem.statistics.row_squares
        # With so little leverage to share out, no row can have enough to matter.
        is_negligible = 2 * gcv.leverage * squares.max() < _AGREEMENT * squares.mean()
        if is_negligible or solution.size > LEVERAGE_LIMIT:
            return False
        score, leverages = self._score(solution)
        uneven = leverages.max() > min(_UNEVEN * score.leverage, _SELF_FITTING)
        return bool(uneven and abs(score.error - gcv.error) > _AGREEMENT * score.error)

    def some_row_fits_itself(self, w: Floats) -> bool:
        """Whether least squares on the support of w would fit some row whatever its target."""
        # With no ridge at all, equal columns would leave the leverages to rounding error.
        ridge = 1e-6 * self._problem.statistics.column_squares[w != 0].min(initial=np.inf)
        return bool(self.left_out(w, ridge)[2].max() > 1 - 1e-3)

    def score(self, solution: Solution) -> Score:
        return self._score(solution)[0]

    def _score(self, solution: Solution) -> tuple[Score, Floats]:
        samples, votes = self._samples, self._votes
        seen, left_out, leverages = self.left_out(solution.state.w, solution.alpha)
        optimism, leverage = votes * (left_out**2 - seen**2), float(votes @ leverages)
        fitted = float(votes @ seen**2)
        if len(votes) < len(samples.rows) and samples.votes_follow_weights:
            fitted = solution.misfit**2 / self._problem.rows.total_weight  # Over all rows.
        # Alone it is jagged, since a few rows dominate it. GCV's smooth estimate steadies it.
        pooled = fitted / max(1 - leverage, _SMALLEST_SLACK) ** 2
        # One standard error is added, so that the least of many estimates is not a lucky one.
        doubt = norm(optimism) / 2
        error = (fitted + optimism.sum() + pooled) / 2 + doubt
        return Score(error, leverage, doubt), leverages

    def left_out(self, w: Floats, alpha: float) -> tuple[Floats, Floats, Floats]:
        """For the panel's rows: their errors, those had each been left out, and their leverages."""
        problem, rows = self._problem, self._problem.rows
        weights, at = self._samples.weights[self._panel], self._samples.rows[self._panel]
        leverages = rows.centred * weights / rows.total_weight
        errors = problem.y[at] - float(problem.target_mean)
        if not w.any():
            return errors, errors / np.maximum(1 - leverages, _SMALLEST_SLACK), leverages
        factor, active = factor_on_support(self._solver, w, alpha)
        B, w, inverse = rows.entries(at, active), w[active], factor.inverse()
        errors -= B @ w
        influence = B @ inverse
        leverages += weights * np.einsum("ij,ij->i", influence, B)
        slack = np.maximum(1 - leverages, _SMALLEST_SLACK)
        # Leaving a row out moves w along its influence, but the first coefficient to reach zero
        # stays there. Without this, a column that one row owns would seem to swing by lam.
        moves = np.multiply(influence, (weights * errors / slack)[:, None], out=B)
        moves *= problem.penalty.closeness_to_kink(w, active)
        first, each = moves.argmax(axis=1), np.arange(len(B))
        before = 1 / np.maximum(moves[each, first], 1.0)
        freed = weights * influence[each, first] ** 2 / inverse.diagonal()[first]
        return errors, errors * (before / slack + (1 - before) / (slack + freed)), leverages


def held_out_errors(samples: Samples, fit: Solution) -> Floats:
    """The error on every distinct row of a model that was fitted on a fold."""
    return (fit.problem.y - fit.fitted)[samples.rows]
