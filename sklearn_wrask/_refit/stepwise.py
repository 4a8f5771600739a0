"""Stepwise selection (Efroymson, 1960): least squares on the groups that a criterion likes best.

Each round adds the groups that gain most, and then drops those that are missed least, so it can
exchange them too. Debiasing, the limit on features and the search for outliers differ only in
their criterion.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf

from .._kernels.forward import TRACKED_FALL
from .._rows.columns import Columns
from .._solver.pivoting import DEPENDENT, Steps, backward_steps, forward_steps
from .._solver.problem import Problem, norm
from .._solver.systems import Factor
from .._types import Floats, Indices, Mask
from .debias import refit

# A round adds this many groups, or half as many as it has, from this many times more candidates.
_FEWEST_ADDED, _CANDIDATES_EACH = 5, 4
# Beyond this many columns a round would take seconds.
_MOST_COLUMNS = 800
_MAX_ROUNDS = 10

#: From arrays of squared residuals, of columns and of groups that are not free. Less is better.
Criterion = Callable[[Floats, Indices, Indices], Any]


class Subset(NamedTuple):
    w: Floats  # By least squares, which may pass a bound other than zero.
    score: float


def best_subset(
    problem: Problem,
    start: Floats,
    criterion: Criterion,
    n_rows: float,
    n_rounds: int = _MAX_ROUNDS,
    columns: Columns | None = None,
) -> Subset:
    """Improve on the support of `start`, until a round finds nothing better."""
    columns = problem.rows.columns() if columns is None else columns
    best = _round(problem, columns, start, criterion, n_rows)
    for _ in range(n_rounds - 1):
        found = _round(problem, columns, best.w, criterion, n_rows)
        if not found.score < best.score - 1e-9:
            break
        best = found
    return best


def _round(
    problem: Problem, columns: Columns, start: Floats, criterion: Criterion, n_rows: float
) -> Subset:
    penalty, most = problem.penalty, min(problem.rows.gram_limit, _MOST_COLUMNS)
    support = (penalty.whole_mask(start != 0) | penalty.is_free) & (problem.column_norms > 0)
    if np.count_nonzero(support) > most:
        return _as_if_orthogonal(problem, support, start, criterion)
    if len(columns) > 2 * most and not columns.is_complete:
        columns.select(support)
    chosen = _independent(problem, columns, support)
    if n_added := _room(problem, len(chosen), n_rows):
        added = _most_useful(problem, columns, chosen, n_added)
        chosen = _independent(problem, columns, support | added) if added.any() else chosen
    w, factor = _least_squares(problem, columns, chosen)
    steps = backward_steps(problem, chosen, factor.inverse(), w[chosen])
    n_dropped, score = _best_stop(problem, chosen, _squares(problem, columns, w), steps, criterion)
    if n_dropped:
        kept = ~np.isin(penalty.groups.labels[chosen], steps.groups[:n_dropped])
        w, _ = _least_squares(problem, columns, chosen[kept])
    return Subset(w, score)


def _room(problem: Problem, size: int, n_rows: float) -> int:
    """How many groups a round may add. Least squares cannot judge nearly as many as the rows."""
    group_size = problem.penalty.group_size
    left = (int(0.7 * n_rows + 1e-6) - size) // group_size
    return max(min(max(_FEWEST_ADDED, size // group_size // 2), left), 0)


def _independent(problem: Problem, columns: Columns, wanted: Mask) -> Indices:
    """A basis of these columns, by pivoted Cholesky."""
    places = columns.places_of(wanted)
    if not len(places):
        return places
    chosen = columns.indices[places]
    scales = problem.inverse_column_norms[chosen]
    cosines = columns.gram()[places].take(places, axis=1) * scales * scales[:, None]
    np.fill_diagonal(cosines, 1.0)  # Rounding must not choose the first pivot.
    _, pivots, rank, _ = dpstrf(cosines, tol=DEPENDENT)
    return chosen[pivots[:rank] - 1]


def _places(columns: Columns, chosen: Indices) -> Indices:
    places = np.empty(len(columns.is_member), np.intp)
    places[columns.indices] = np.arange(len(columns))
    return places[chosen]


def _least_squares(problem: Problem, columns: Columns, chosen: Indices) -> tuple[Floats, Factor]:
    factor, w = (
        Factor.of(columns.gram(), 0.0, _places(columns, chosen)),
        np.zeros(problem.rows.shape[1]),
    )
    w[chosen] = factor.solve(problem.statistics.correlation[chosen])
    return w, factor


def _squares(problem: Problem, columns: Columns, w: Floats) -> float:
    """Of the residual. A Gram matrix cannot tell those of very close fits apart."""
    squares = problem.target_norm**2 - float(w @ problem.statistics.correlation)
    if squares > math.sqrt(TRACKED_FALL) * problem.target_norm**2:
        return squares
    return norm(problem.target - columns.dot(w[columns.indices])) ** 2


def _most_useful(problem: Problem, columns: Columns, chosen: Indices, count: int) -> Mask:
    """By forward selection, among all columns or those that correlate most with the residual."""
    penalty = problem.penalty
    w, factor = _least_squares(problem, columns, chosen)
    if columns.is_complete:
        correlation = problem.statistics.correlation - w[chosen] @ columns.gram()[chosen]
    else:
        _, correlation = columns.misfit(w[columns.indices], problem.target)
    is_candidate = ~penalty.whole_mask(w != 0) & (problem.column_norms > 0)
    strength = is_candidate * penalty.signed_correlation(correlation * problem.inverse_column_norms)
    n_candidates = _CANDIDATES_EACH * count * penalty.group_size
    if not columns.is_complete and len(strength) > n_candidates:
        is_candidate &= strength > np.partition(strength, -n_candidates - 1)[-n_candidates - 1]
    places = columns.places_of(is_candidate)
    candidates, by_candidate = columns.indices[places], columns.gram()[places]
    inside = factor.half_solve_rows(by_candidate.take(_places(columns, chosen), axis=1))
    outside = by_candidate.take(places, axis=1) - inside @ inside.T
    steps = forward_steps(problem, candidates, outside, correlation[candidates], count)
    return is_candidate & np.isin(penalty.groups.labels, steps.groups)


def _best_stop(
    problem: Problem, chosen: Indices, squares: float, steps: Steps, criterion: Criterion
) -> tuple[int, float]:
    """After how many backward steps the criterion is least, and its value there."""
    sizes = np.bincount(problem.penalty.groups.labels[chosen])[steps.groups]
    scores = criterion(
        squares + np.append(0.0, steps.changes.cumsum()),
        len(chosen) - np.append(0, sizes.cumsum()),
        np.arange(len(sizes), -1, -1),
    )
    scores[:-1][steps.was_forbidden] = np.inf
    best = len(scores) - 1 - int(scores[::-1].argmin())  # The sparser wins a tie.
    return best, float(scores[best])


def _as_if_orthogonal(
    problem: Problem, support: Mask, start: Floats, criterion: Criterion
) -> Subset:
    """For too many columns to factorise: only drop groups, each judged on its own."""
    penalty, w = problem.penalty, refit(problem, support, start)
    labels, (chosen,) = penalty.groups.labels, support.nonzero()
    losses = np.bincount(labels, (w * problem.column_norms) ** 2)
    groups = np.unique(labels[support & ~penalty.is_free])
    groups = groups[losses[groups].argsort()]
    steps = Steps(groups, losses[groups], np.zeros(len(groups), dtype=bool))
    n_dropped, score = _best_stop(problem, chosen, norm(problem.errors(w)) ** 2, steps, criterion)
    w = refit(problem, support & ~np.isin(labels, groups[:n_dropped]), w)
    return Subset(w, score)


def strongest(problem: Problem, w: Floats, count: int) -> Floats:
    """w with only the groups of the `count` columns that contribute most to the fit."""
    kept = np.zeros(len(w), dtype=bool)
    kept[problem.strongest_columns(w)[:count]] = True
    return w * problem.penalty.whole_mask(kept)
