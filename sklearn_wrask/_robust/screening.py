"""Which rows are outliers: the best that the mean-shift model reaches from a few starts.

A convex fit pays for columns and for outliers by their size, and so can mistake the one for the
other. So its path only gives starts. From each, columns and outliers are chosen in turn, and are
paid for by their number.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._alpha.path import MAX_POINTS
from .._solver.plan import PATH_POINTS, expect_solves
from .._solver.problem import norm
from .._solver.solver import Solver
from .._types import Floats, Mask
from .huber import HuberFit, error_sizes, solve_huber, winsorised
from .mean_shift import CUTOFF, LEAST_MISFIT, MeanShift, Screening
from .scale import MEDIAN_SIZE, median
from .targets import Targets

# On the path, a column of unit length costs this many times as much as an outlier of that size.
_COLUMN_PRICES = 0.8, 0.4
# In standard deviations: a start leaves out the rows beyond this, and the path ends at it.
_FAR_OUT = 2.0


def find_outliers(solver: Solver, targets: Targets) -> Screening:
    """If a start from y alone and the end of a path agree, the rest of the path is not tried."""
    model, (n_rows, n_columns) = MeanShift(solver, targets), solver.problem.rows.shape
    expect_solves(solver, PATH_POINTS)
    starts = list(_convex_path(solver, targets, _COLUMN_PRICES[0]))
    spread = targets.median_distance / MEDIAN_SIZE[solver.problem.rows.form.complex_y]
    far_out = targets.beyond(targets.distances, _FAR_OUT * spread)
    found = [model.improve(np.zeros(n_columns), far_out)]
    found += [model.improve(*start) for start in starts[-1:]]
    if not _agree(found[0], found[-1]):
        starts = [*starts[:-1], *_convex_path(solver, targets, _COLUMN_PRICES[1])]
        found += [model.improve(*start) for start in starts]
    # On a coarse scale, these are the targets that lie off it. Otherwise they are too many to try.
    best = _best(*found, model.improve(np.zeros(n_columns), targets.could_be_outliers))
    if best.outliers.any():  # They may hide a column.
        best = _best(best, model.improve(best.w, np.zeros(n_rows, dtype=bool)))
    if np.any(best.unchecked):  # A column may have been spent on an outlier.
        best = _best(best, model.improve(best.w, best.outliers | best.unchecked))
    if not best.w.any() and targets.is_constant_but_for_outliers():
        return best._replace(outliers=targets.is_telling)
    return best._replace(outliers=targets.with_codes(model.unpredictable(best)))


def _best(*found: Screening) -> Screening:
    return min(found, key=lambda each: each.score)


def _agree(one: Screening, other: Screening) -> bool:
    """Whether each leaves out the rows that the other finds far off."""
    if math.inf in (one.score, other.score):
        return False
    for fit, rival in (one, other), (other, one):
        is_far_off = fit.errors > 2 * CUTOFF * fit.noise
        if (is_far_off & fit.outliers & ~rival.outliers).any():
            return False
    return True


def _convex_path(solver: Solver, targets: Targets, price: float) -> Iterator[tuple[Floats, Mask]]:
    """Yield w and the outliers, as the threshold and the penalty halve down to the noise."""
    problem, rows, penalty = solver.problem, solver.problem.rows, solver.problem.penalty
    if not (typical := targets.median_distance):
        return
    # The size of a gross error must not shift the points of the path.
    largest = targets.distances[targets.is_telling].max()
    threshold = math.ldexp(typical, round(math.log2(largest) - math.log2(typical)))
    # With factors in proportion to the columns' lengths, the penalty is that on unit columns.
    lengths = penalty.sizes(problem.column_norms) / penalty.sizes(np.ones(rows.shape[1]))
    lengths *= math.sqrt(rows.total_weight / targets.n_rows)
    factors = np.where(lengths > 0, lengths * ~penalty.is_free, np.inf)
    shortest = factors[factors > 0].min(initial=np.inf)
    if not (lam := 10 * norm(rows.weigh(problem.y - targets.centre)) / shortest**2):
        return
    solver = solver.with_penalty(penalty.with_factors(factors).with_lam(lam))
    fit = HuberFit(winsorised(solver.problem, targets.centre, threshold).origin(), targets.centre)
    for _ in range(MAX_POINTS):
        threshold /= 2
        fit = solve_huber(solver, threshold, price * threshold / lam, fit, slack=0.1)
        sizes = error_sizes(rows, problem.y - fit.fitted)
        noise = median(sizes, targets.weights) / MEDIAN_SIZE[rows.form.complex_y]
        yield fit.solution.state.w, targets.beyond(sizes, max(threshold, 2.5 * noise))
        n_terms = fit.solution.size + targets.count(sizes > threshold)
        is_crowded = n_terms > 0.7 * targets.n_rows and threshold < typical
        if is_crowded or threshold < max(_FAR_OUT * noise, LEAST_MISFIT * typical):
            return
