"""Five folds that keep dependent rows together, and the problems that leave each of them out."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._rows.base import Rows, Statistics
from .._solver.plan import subtracts_gram
from .._solver.problem import Problem
from .._solver.solver import Solver
from .._types import Floats, Indices
from .samples import Samples

N_FOLDS = 5
#: On this many columns a path costs little, and one fold alone could miss their rare values.
FEW_COLUMNS = 250
# With this many independent rows held out, further folds change R² by a few thousandths.
_ENOUGH_HELD_OUT = 250
# Folds are useless if more than this share of what they hold lies in columns that only they have.
# It is 0.2 as a rule, and up to 0.75 for the rare words of texts. In runs a blur has 0.7 or more.
_MOST_UNSEEN, _MOST_UNSEEN_IN_RUNS = 0.8, 0.6
# Relative to a column's square. Less is the rounding error of a difference of Gram matrices.
_CANCELLED = 1e-12


class Fold(NamedTuple):
    training: Problem
    #: The weighted mean squared error of these coefficients on the rows that are held out,
    error: Callable[[Floats], float]
    #: and the weight of those rows.
    weight: float
    #: Chance correlations, and so the best alpha, grow as the root of the number of rows.
    alpha_scale: float


class Partition(NamedTuple):
    labels: Indices  # The fold of each row. One of weight zero is in none.
    folds: list[Fold]


def make_folds(solver: Solver, samples: Samples, all_five: bool) -> Partition:
    """Runs of an ordered table, or else sets of copies, or else single rows, dealt by y."""
    runs, dealt = None, samples.sets % N_FOLDS
    if (positions := _positions_if_ordered(samples)) is not None:
        # Dealt by y, all rows that see one spike of a blur could fall into one fold.
        dealt = positions % N_FOLDS
        if solver.problem.rows.holds_columns:  # An operator's rows are no table.
            runs = positions * N_FOLDS // (positions.max() + 1)
    singly = np.arange(len(samples.rows)) % N_FOLDS
    needed = math.ceil(N_FOLDS * _ENOUGH_HELD_OUT / samples.independent_count - 1e-9)
    for by_sample in (runs, dealt, singly):
        if by_sample is None:
            continue
        # Runs differ from each other, however long they are.
        count = N_FOLDS if all_five or by_sample is runs else min(needed, N_FOLDS)
        labels = samples.by_row(by_sample, absent=N_FOLDS)
        folds = hold_out(solver, samples, labels, count, samples.scoring_weights)
        most = _MOST_UNSEEN_IN_RUNS if by_sample is runs else _MOST_UNSEEN
        if np.array_equal(by_sample, singly) or can_be_predicted(solver.problem, folds, most):
            break
    return Partition(labels, folds)


def _positions_if_ordered(samples: Samples) -> Indices | None:
    """The place of each sample's set among the rows, if y shows that neighbours are alike."""
    firsts = np.full(samples.sets.max() + 1, len(samples.y))
    np.minimum.at(firsts, samples.sets, samples.rows)
    is_first = np.zeros(len(samples.y) + 1, dtype=bool)
    is_first[firsts] = True
    y = samples.y[is_first[:-1]]
    centred, steps = y - y.mean(), np.diff(y)
    is_sorted = (steps >= 0).all() or (steps <= 0).all()
    standard_error = (centred @ centred) / math.sqrt(len(y))
    if is_sorted or centred[1:] @ centred[:-1] <= 3 * standard_error:
        return None
    return (is_first.cumsum()[firsts] - 1)[samples.sets]


def can_be_predicted(problem: Problem, folds: list[Fold], most: float = _MOST_UNSEEN) -> bool:
    """Not if columns lie within folds, as a blur's lie in runs, or a factor's levels in sets."""
    squares = problem.statistics.column_squares
    held = np.array([squares - fold.training.statistics.column_squares for fold in folds])
    unseen = held**2 / np.where(squares > 0, squares, np.inf)
    return bool(len(folds) and unseen.sum() <= most * held.sum())


def hold_out(
    solver: Solver, samples: Samples, labels: Indices, count: int, scoring_weights: Floats
) -> list[Fold]:
    """A fold for each label below `count` that has rows on both sides."""
    problem, rows, weights = solver.problem, solver.problem.rows, samples.row_weights
    moments = None
    if subtracts_gram(solver):
        moments = rows.moments(problem.y - problem.target_mean, labels, count)
        solver.columns.complete()
    folds = []
    for label in range(count):
        training, held = weights * (labels != label), scoring_weights * (labels == label)
        if not (training.any() and held.any()):
            continue
        if moments is None:
            folds.append(split(samples, training, held))
            continue
        fold = by_subtraction(problem, training, moments[label])
        error: Callable[[Floats], float] = partial(
            _error_from_moments, problem, fold, moments[label]
        )
        if scoring_weights is not weights:
            error = _error_on_rows(fold, held)
        folds.append(Fold(fold, error, held.sum(), _alpha_scale(samples, training)))
    return folds


def split(samples: Samples, training: Floats, held: Floats) -> Fold:
    """From the weights of the rows on each side."""
    fold = samples.problem.reweighted(training.repeat(samples.problem.rows.n_components))
    return Fold(fold, _error_on_rows(fold, held), held.sum(), _alpha_scale(samples, training))


def _error_on_rows(fold: Problem, weights: Floats) -> Callable[[Floats], float]:
    n_components = fold.rows.n_components
    shares = (weights / weights.sum() / n_components).repeat(n_components)
    (at,) = shares.nonzero()
    return partial(_mean_square, fold.rows, at, (fold.y - fold.target_mean)[at], shares[at])


def _mean_square(rows: Rows, at: Indices, centred: Floats, shares: Floats, w: Floats) -> float:
    return float(shares @ (centred - rows.unweighted_dot(w)[at]) ** 2)


def _alpha_scale(samples: Samples, training: Floats) -> float:
    repeats = samples.by_row(samples.weights, absent=0)
    return math.sqrt((training @ repeats) / (samples.row_weights @ repeats))


def by_subtraction(problem: Problem, weights: Floats, held: Floats) -> Problem:
    """The problem without the rows that have these moments. It reads no row of X."""
    rows, (row_squares, squares, correlation) = problem.rows, problem.statistics
    n, total = rows.shape[1], weights.sum()
    shift = -held[-1, :-1] / total * rows.centred  # Of the means of X and y.
    gram = np.outer(-total * shift[:n], shift[:n])
    gram += rows.gram
    gram -= held[:n, :n]
    correlation = correlation - held[n, :n] - total * shift[n] * shift[:n]
    is_constant = gram.diagonal() <= _CANCELLED * squares
    gram[is_constant], gram[:, is_constant], correlation[is_constant] = 0.0, 0.0, 0.0
    statistics = Statistics(row_squares * (weights > 0), gram.diagonal().copy(), correlation)
    training = rows.with_gram(weights, shift[:n], gram)
    return problem.with_statistics(training, problem.target_mean + shift[n], statistics)


def _error_from_moments(problem: Problem, fold: Problem, held: Floats, w: Floats) -> float:
    offset = fold.target_mean - problem.target_mean - (fold.rows.mean - problem.rows.mean) @ w
    model = np.append(w, [-1.0, offset])
    return max(float(model @ held @ model), 0.0) / held[-1, -1]


def mean_error(folds: list[Fold], fits: list[Floats]) -> float:
    total = sum(fold.weight * fold.error(w) for fold, w in zip(folds, fits, strict=True))
    return total / sum(fold.weight for fold in folds)
