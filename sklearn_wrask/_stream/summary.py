"""A stream that is an ordinary fit on all rows so far, whatever their order or scale.

The triangular factor of [1, X, y] holds all that least squares needs to know of the rows. The folds
only choose alpha, so their Gram matrices will do, at a third of the cost. A hash of X sends a row
to its fold, so one that comes again stays there.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpstrf, dtpqrt

from .._alpha.folds import N_FOLDS, Fold, can_be_predicted
from .._alpha.held_out import least_held_out_error
from .._alpha.noise_level import match_noise
from .._alpha.path import degrees_of_freedom, descend
from .._fit.data import Data
from .._fit.fit import Fit, report
from .._fit.settings import Settings
from .._refit.debias import refit
from .._refit.subsets import likely_support
from .._rows.arrays import NotFiniteError, in_memory, row_hashes
from .._rows.sources import row_blocks
from .._solver import starts
from .._solver.monitor import Monitor
from .._solver.problem import Precision, Problem, Solution, norm
from .._solver.solve import solve
from .._solver.solver import Solver
from .._types import EPS, Floats, Indices

# The folds choose again once the rows have grown by this factor.
_GROWTH = 1.5
# With fewer distinct rows of X, folds would hold out whole levels of a factor.
_FEWEST_DISTINCT = 20
# Of the variance of y. A smaller held-out error is rounding.
_NOISELESS = 1e-12
_LAPACK_BLOCK = 16


@dataclass(frozen=True)
class Summary:
    """Estimators store these fields, so they are part of the pickle format."""

    factor: Floats
    grams: Floats  # The upper triangles, for [1, X, y] less the shift.
    shift: Floats  # The mean of the first rows, without which offsets would cost digits.
    hashes: Indices  # Of the first few distinct rows.
    n_rows: int = 0
    precision: float = EPS
    chosen_at: int = 0  # The rows that there were when the folds last chose,
    strength: float = 0.0  # and alpha·lam over the root of their weight.

    @classmethod
    def empty(cls, n_features: int) -> Self:
        size = n_features + 2
        grams, hashes = np.zeros((N_FOLDS, size, size)), np.empty(0, np.uint64)
        return cls(np.zeros((size, size)), grams, np.zeros(size), hashes)

    @property
    def total_weight(self) -> float:
        return float(self.factor[0, 0] ** 2)

    def with_batch(self, batch: Data) -> Self:
        factor, grams, shift, hashes = self.factor, self.grams.copy(), self.shift, self.hashes
        for block in row_blocks(batch.X):
            X, weights = batch.X[block], batch.row_weights[block]
            X = X.toarray() if sp.issparse(X) else in_memory(X)
            rows = np.column_stack([np.ones(len(X)), X, batch.targets[0, block]])
            if not math.isfinite(np.vdot(rows, rows)):
                raise NotFiniteError(batch.name)
            if not weights.any():
                continue
            rows, roots = rows[weights > 0], np.sqrt(weights[weights > 0, None])
            keys = row_hashes(rows[:, 1:-1]) >> np.uint64(32)
            if not len(hashes):
                shift = np.append(0.0, rows[0, 1:] + (rows - rows[0])[:, 1:].mean(axis=0))
            hashes = np.union1d(hashes, keys)[:_FEWEST_DISTINCT]
            factor = dtpqrt(0, min(_LAPACK_BLOCK, len(factor)), factor, roots * rows)[0]
            shifted = roots * (rows - shift)
            for fold in np.unique(labels := keys % np.uint64(N_FOLDS)):
                part = shifted[labels == fold].T
                dsyrk(1.0, part, beta=1.0, c=grams[fold].T, lower=True, overwrite_c=True)
        n_rows, precision = self.n_rows + batch.n_present, max(self.precision, *batch.precision)
        return type(self)(
            factor, grams, shift, hashes, n_rows, precision, self.chosen_at, self.strength
        )


def fit_summary(
    summary: Summary, settings: Settings, near: Floats
) -> tuple[Fit, Solution, Floats, Summary]:
    """Also return the means of X and y, and the summary with the folds' latest choice."""
    problem, means = _on_all_rows(summary, settings)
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


def _on_all_rows(summary: Summary, settings: Settings) -> tuple[Problem, Floats]:
    """Also return the means. Below its first row, the factor is that of the centred data."""
    factor, first = summary.factor, int(settings.fit_intercept)
    means, rows = first * factor[0, 1:] / factor[0, 0], factor[first:, 1:].copy()
    # What is left of a constant column is rounding error.
    squares = np.einsum("ij,ij->j", rows, rows)
    rows[:, squares <= (1000 * EPS * means) ** 2 * summary.total_weight] = 0.0
    problem = _posed(rows, settings, summary.precision)
    problem.rows.gram_passes = math.inf  # One solve would not repay a whole Gram matrix.
    return problem, means


def _posed(rows: Floats, settings: Settings, precision: float) -> Problem:
    """From any matrix with the same Gram matrix as the centred [X, y]."""
    X, targets = np.ascontiguousarray(rows[:, :-1]), rows[None, :, -1]
    no_rows = np.zeros(len(rows), dtype=bool)  # Its zeros are not samples that were never taken.
    data = Data(X, targets, None, Precision(precision, precision), zero_rows=no_rows)
    return replace(settings, fit_intercept=False).problem(data)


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
    grams = [upper + np.triu(upper, 1).T for upper in summary.grams if upper[0, 0]]
    total, folds = np.sum(grams, axis=0), []
    for held in grams if len(grams) > 1 else ():
        others = total - held
        means = others[0, 1:] / others[0, 0]
        gram = others[1:, 1:] - others[0, 0] * np.outer(means, means)
        if not settings.fit_intercept:
            gram += others[0, 0] * np.outer(means + summary.shift[1:], means + summary.shift[1:])
            means = -summary.shift[1:]
        training = _posed(_square_root(gram, total.diagonal()[1:]), settings, summary.precision)
        error, weight = partial(_held_out_error, held, means), held[0, 0]
        scale = math.sqrt(1 - weight / summary.total_weight)
        folds.append(Fold(training.with_penalty(problem.penalty), error, weight, scale))
    return folds


def _square_root(gram: Floats, squares: Floats) -> Floats:
    """By pivoted Cholesky. The rounding errors of the matrix are relative to these squares."""
    norms = np.sqrt(np.maximum(squares, gram.diagonal()) + 1e-300)
    factor, pivots, rank, _ = dpstrf(gram / np.outer(norms, norms), tol=_NOISELESS / 10)
    root = np.triu(factor[: max(rank, 1)])[:, pivots.argsort()] * bool(rank)
    return root * norms * (gram.diagonal() > _NOISELESS * squares)


def _held_out_error(held: Floats, means: Floats, w: Floats) -> float:
    model = np.concatenate([[means[-1] - means[:-1] @ w], w, [-1.0]])
    return max(float(model @ held @ model), 0.0) / held[0, 0]
