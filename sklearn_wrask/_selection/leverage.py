"""Each row's error had it been left out, from its own leverage (Rad and Maleki, 2020)."""

import numpy as np

from .._solver.degrees_of_freedom import factor_on_support
from .._solver.solver import Solver
from .._types import Floats, Indices
from .samples import Samples

#: The most columns for which leverages are computed. They cost its square for each row.
LEVERAGE_LIMIT = 800
#: They are computed on at most this many rows, which stand for the rest.
MOST_ROWS = 1500
SMALLEST_SLACK = 1e-12


def some_row_fits_itself(solver: Solver, samples: Samples, w: Floats) -> bool:
    """Whether least squares on the support of w would fit some row whatever its target."""
    # With no ridge at all, equal columns would leave the leverages to rounding error.
    ridge = 1e-6 * solver.problem.statistics.column_squares[w != 0].min(initial=np.inf)
    chosen, _ = samples.subsample(MOST_ROWS)
    return bool(left_out(solver, samples, chosen, w, ridge)[2].max() > 1 - 1e-3)


def left_out(
    solver: Solver, samples: Samples, chosen: Indices, w: Floats, alpha: float
) -> tuple[Floats, Floats, Floats]:
    """For these distinct rows: their errors, those had each been left out, and their leverages."""
    problem, rows = solver.problem, solver.problem.rows
    weights, at = samples.weights[chosen], samples.rows[chosen]
    leverages = rows.centred * weights / rows.total_weight
    errors = problem.y[at] - float(problem.target_mean)
    if (is_held := problem.penalty.bounds.is_at_bound(w)).any():
        errors -= rows.entries(at, is_held.nonzero()[0]) @ w[is_held]
        w = np.where(is_held, 0.0, w)
    if not w.any():
        return errors, errors / np.maximum(1 - leverages, SMALLEST_SLACK), leverages
    factor, active = factor_on_support(solver, w, alpha)
    B, w, inverse = rows.entries(at, active), w[active], factor.inverse()
    errors -= B @ w
    without_columns = errors / np.maximum(1 - leverages, SMALLEST_SLACK)
    whole_fit = np.abs(B) @ np.abs(w)
    influence = B @ inverse
    leverages += weights * np.einsum("ij,ij->i", influence, B)
    slack = np.maximum(1 - leverages, SMALLEST_SLACK)
    # Leaving a row out moves w along its influence, but the first coefficient to reach zero
    # stays there. Without this, a column that one row owns would seem to swing by lam.
    moves = np.multiply(influence, (weights * errors / slack)[:, None], out=B)
    moves *= problem.penalty.closeness_to_kink(w, active)
    first, each = moves.argmax(axis=1), np.arange(len(B))
    before = 1 / np.maximum(moves[each, first], 1.0)
    freed = weights * influence[each, first] ** 2 / inverse.diagonal()[first]
    unseen = errors * (before / slack + (1 - before) / (slack + freed))
    # A copy of that column would swing in its place, so a row loses at most all that is fitted.
    reach = np.abs(without_columns) + whole_fit
    return errors, np.clip(unseen, -reach, reach), leverages
