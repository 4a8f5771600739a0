"""A stream that is an ordinary fit on all rows so far, whatever their order or scale.

The triangular factor of [1, X, y] holds all that least squares needs to know of some rows. There
is one for each fold. A hash of X sends a row to its fold, so one that comes again stays there.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dtpqrt

from .._alpha.folds import N_FOLDS, Fold, can_be_predicted
from .._alpha.held_out import least_held_out_error
from .._alpha.noise_level import match_noise
from .._alpha.path import degrees_of_freedom, descend
from .._fit.data import Data
from .._fit.fit import Fit, report
from .._fit.settings import Settings
from .._refit.debias import refit
from .._refit.subsets import likely_support
from .._rows.arrays import NotFiniteError, row_hashes, unmasked
from .._rows.sources import row_blocks
from .._solver import starts
from .._solver.monitor import Monitor
from .._solver.problem import Precision, Problem, Solution, norm
from .._solver.solve import solve
from .._solver.solver import Solver
from .._types import EPS, Floats, Indices

# The folds choose again once the rows have grown by this factor.
_GROWTH = 1.3
# With fewer distinct rows of X, folds would hold out whole levels of a factor.
_FEWEST_DISTINCT = 20
# Of the variance of y. A smaller held-out error is rounding.
_NOISELESS = 1e-12
_LAPACK_BLOCK = 16


@dataclass(frozen=True)
class Summary:
    """Estimators store these fields, so they are part of the pickle format."""

    factors: Floats  # One for each fold, and then one for all rows.
    hashes: Indices  # Of the first few distinct rows.
    n_rows: int = 0
    precision: float = EPS
    chosen_at: int = 0  # The rows that there were when the folds last chose,
    strength: float = 0.0  # and alpha·lam over the root of their weight.

    @classmethod
    def empty(cls, n_features: int) -> Self:
        return cls(np.zeros((N_FOLDS + 1, n_features + 2, n_features + 2)), np.empty(0, np.uint64))

    @property
    def total_weight(self) -> float:
        return float(self.factors[-1, 0, 0] ** 2)

    def with_batch(self, batch: Data) -> Self:
        factors, hashes, root_weights = self.factors.copy(), self.hashes, np.sqrt(batch.row_weights)
        for block in row_blocks(batch.X):
            X = batch.X[block]
            X = X.toarray() if sp.issparse(X) else np.asarray(unmasked(X))
            rows = np.column_stack([np.ones(len(X)), X, batch.targets[0, block]])
            if not math.isfinite(np.vdot(rows, rows)):
                raise NotFiniteError(batch.name)
            is_present = root_weights[block] > 0
            keys = row_hashes(rows[is_present, 1:-1]) >> np.uint64(32)
            rows = (rows * root_weights[block, None])[is_present]
            for fold in range(N_FOLDS):
                _take_in(factors[fold], rows[keys % np.uint64(N_FOLDS) == fold])
            _take_in(factors[-1], rows)
            hashes = np.union1d(hashes, keys)[:_FEWEST_DISTINCT]
        n_rows, precision = self.n_rows + batch.n_present, max(self.precision, *batch.precision)
        return replace(self, factors=factors, hashes=hashes, n_rows=n_rows, precision=precision)


def _take_in(factor: Floats, rows: Floats) -> None:
    if len(rows):
        factor[:] = dtpqrt(0, min(_LAPACK_BLOCK, len(factor)), factor, rows)[0]


def fit_summary(
    summary: Summary, settings: Settings, near: Floats
) -> tuple[Fit, Solution, Floats, Summary]:
    """Also return the means of X and y, and the summary with the folds' latest choice."""
    problem, means = _posed(summary.factors[-1], settings, summary.precision)
    solver = settings.solver(problem, Monitor())
    if settings.chooses_freely:
        solution, summary = _chosen_by_folds(solver, summary, settings, near)
        criterion = "held_out" if solution.alpha else "exact_fit"
    elif settings.alpha == "auto" and settings.noise_level:
        allowed = settings.noise_level * math.sqrt(summary.total_weight)
        solution = match_noise(solver, allowed, starts.at_its_own_alpha(problem, near))
        criterion = "noise_level"
    else:
        solution, criterion = _solved(solver, settings.first_alpha, near), "given"
    w = solution.state.w
    if settings.debias:
        support = problem.penalty.active(w)
        if criterion == "held_out":
            support = likely_support(problem, w, summary.n_rows)
        w = refit(problem, support, w)
    solver.monitor.conclude(solution)
    fit = report(solver.options, solver.monitor, solution, problem.without_dual(w, 0.0), criterion)
    intercept = float(means[-1] - means[:-1] @ fit.coef)
    return replace(fit, intercept=intercept, dual=np.empty(0)), solution, means, summary


def _posed(rows: Floats, settings: Settings, precision: float) -> tuple[Problem, Floats]:
    """From any matrix with the same Gram matrix as [1, X, y]. Also return the means."""
    ones, means = rows[:, 0], np.zeros(rows.shape[1] - 1)
    centred = rows[:, 1:].copy()
    if settings.fit_intercept:
        means = ones @ centred / (ones @ ones)
        centred -= np.outer(ones, means)
        # What is left of a constant column is rounding error.
        squares = np.einsum("ij,ij->j", centred, centred)
        centred[:, squares <= (1000 * EPS * means) ** 2 * (ones @ ones)] = 0.0
    X, targets = np.ascontiguousarray(centred[:, :-1]), centred[None, :, -1]
    data = Data(X, targets, None, Precision(precision, precision))
    data = replace(data, zero_rows=np.zeros(len(rows), dtype=bool))  # Its zeros are no samples.
    return replace(settings, fit_intercept=False).problem(data), means


def _solved(solver: Solver, alpha: float, near: Floats) -> Solution:
    problem = solver.problem
    near = np.where(problem.column_norms > 0, problem.penalty.bounds.project(near), 0.0)
    if alpha:
        return solve(solver, alpha, starts.from_coefficients(problem, near, alpha))
    return solve(solver, 0.0, problem.without_dual(near, math.inf))


def _chosen_by_folds(
    solver: Solver, summary: Summary, settings: Settings, near: Floats
) -> tuple[Solution, Summary]:
    problem = solver.problem
    unit = math.sqrt(summary.total_weight) / (problem.penalty.lam or 1.0)
    if summary.chosen_at and not summary.strength:  # It was exact, and may still be.
        if norm(problem.errors(near)) <= problem.tolerance.at(near):
            return _solved(solver, 0.0, near), summary
    elif summary.n_rows < _GROWTH * summary.chosen_at:
        return _solved(solver, summary.strength * unit, near), summary
    folds = _folds(summary, settings, problem)
    if len(summary.hashes) >= _FEWEST_DISTINCT and can_be_predicted(problem, folds):
        best, error, _ = least_held_out_error(solver, folds, summary.n_rows)
    else:
        best = min(descend(solver), key=partial(_gcv, summary, settings.fit_intercept))
        error = _gcv(summary, settings.fit_intercept, best)
    least_error = max(_NOISELESS * problem.target_norm**2, 100 * best.tolerance**2)
    solution = solve(solver, best.alpha, best)
    if error * summary.total_weight <= least_error and (exact := solve(solver, 0.0, best)).fits:
        solution = exact
    return solution, replace(summary, chosen_at=summary.n_rows, strength=solution.alpha / unit)


def _gcv(summary: Summary, has_intercept: bool, fit: Solution) -> float:
    """Generalised cross-validation (Golub, Heath and Wahba, 1979)."""
    left_over = 1 - (degrees_of_freedom(fit) + has_intercept) / summary.n_rows
    return fit.misfit**2 / summary.total_weight / left_over**2 if left_over > 0.25 else math.inf


def _folds(summary: Summary, settings: Settings, problem: Problem) -> list[Fold]:
    factors, folds = [each for each in summary.factors[:-1] if each[0, 0]], []
    for k, held in enumerate(factors if len(factors) > 1 else ()):
        others = np.vstack(factors[:k] + factors[k + 1 :])
        training, means = _posed(others[others.any(axis=1)], settings, summary.precision)
        weight, error = held[0, 0] ** 2, partial(_held_out_error, held, means)
        scale = math.sqrt(1 - weight / summary.total_weight)
        folds.append(Fold(training.with_penalty(problem.penalty), error, weight, scale))
    return folds


def _held_out_error(held: Floats, means: Floats, w: Floats) -> float:
    model = np.concatenate([[means[-1] - means[:-1] @ w], w, [-1.0]])
    return (norm(held @ model) / held[0, 0]) ** 2
