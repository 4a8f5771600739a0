"""Least squares on a support, and the choice of that support by extended BIC."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from .._rows.columns import Columns
from .._solver.problem import Problem, Solution, norm
from .._solver.systems import Factor, NormalEquations, solve_with_allowed_signs
from .._types import EPS, Floats, Mask

_REFINEMENTS = 3


def refit(problem: Problem, support: Mask, columns: Columns | None = None) -> Floats:
    """Least squares on the support: non-negative if asked, and the shortest if there are many."""
    columns = problem.rows.columns() if columns is None else columns
    columns.select(support & (problem.column_norms > 0))
    if not len(columns):
        return np.zeros(len(support))
    if len(columns) > problem.rows.gram_limit:
        return _refit_iteratively(problem, columns)
    scale = problem.inverse_column_norms[columns.indices]
    gram = columns.gram()[: len(columns), : len(columns)]
    values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    kept = values > 10 * EPS * len(values) * values[-1]
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    w = np.zeros(len(columns))
    for _ in range(_REFINEMENTS):
        gradient = scale * columns.tdot(problem.target - columns.dot(w))
        w += scale * (vectors @ (gradient @ vectors / roots**2))
    if not problem.penalty.has_allowed_sign(w).all():
        half = (vectors * roots).T
        w = scale * nnls(half, half @ (w / scale), maxiter=30 * len(w))[0]
    return columns.expand(w)


def _refit_iteratively(problem: Problem, columns: Columns) -> Floats:
    def least_squares() -> Floats:
        equations = NormalEquations(columns, problem.column_norms, limit=0)
        w = np.zeros(len(columns))
        for _ in range(_REFINEMENTS):
            w += equations.solve(columns.tdot(problem.target - columns.dot(w)), 1e-5)
        return w

    w = solve_with_allowed_signs(columns, problem.penalty, least_squares)
    return columns.expand(w)


class BestSubset:
    """Sees the supports along a path, prunes each, and keeps the best by extended BIC."""

    def __init__(self, problem: Problem, count_rows: Callable[[], float]) -> None:
        self._count_rows = count_rows
        self.problem, self.columns = problem, problem.rows.columns()
        self.solution: Solution | None = None
        self.support = np.zeros(problem.rows.shape[1], dtype=bool)
        self._score = math.inf

    def visit(self, solution: Solution) -> None:
        problem, columns, n_rows = self.problem, self.columns, self._count_rows()
        support = problem.penalty.active(solution.state.w)
        if self.solution is not None and (
            2 * np.count_nonzero(support) > n_rows or np.array_equal(support, columns.is_member)
        ):
            return
        columns.select(support)
        if not problem.penalty.is_separable:
            w = self._pruned_groups(support, n_rows)
        elif len(columns) > problem.rows.gram_limit:
            w = refit(problem, support, columns)
        else:
            w = columns.expand(self._pruned_fit(n_rows))
        support, count = problem.penalty.active(w), problem.penalty.count(w)
        score = 2 * n_rows * math.log(self._misfit(w)) + self._penalty(
            int(support.sum()), count, n_rows
        )
        if score < self._score - 1e-6:
            self.solution, self.support, self._score = solution, support, score

    def _misfit(self, w: Floats) -> float:
        problem, fitted = self.problem, self.columns.dot(w[self.columns.indices])
        return max(norm(problem.target - fitted), problem.tolerance.rounding, 1e-300)

    def _penalty(self, size: int, count: int, n_rows: float) -> float:
        """BIC, and for each group about the most that the best of n useless ones would gain.

        The price rises as the rows are used up, since fewer are left to measure the noise.
        """
        price = 2 + self._entry_price(n_rows) * count / max(size, 1)
        return -price * n_rows * math.log(max(1 - size / n_rows, EPS))

    def _entry_price(self, n_rows: float) -> float:
        """That of a group, beyond 2 for each of its columns."""
        return math.log(n_rows) - 1 + 2 * math.log(len(self.support))

    def _pruned_groups(self, support: Mask, n_rows: float) -> Floats:
        """Drop the groups that would not be worth their price even if none resembled another."""
        problem, penalty = self.problem, self.problem.penalty
        w = refit(problem, support, self.columns)
        gains = n_rows * (penalty.sizes(w * problem.column_norms) / self._misfit(w)) ** 2
        gains[penalty.free] = math.inf
        kept = support & (
            gains > 2 * penalty.sizes(support.astype(float)) ** 2 + self._entry_price(n_rows)
        )
        return w if np.array_equal(kept, support) else refit(problem, kept, self.columns)

    def _pruned_fit(self, n_rows: float) -> Floats:
        """Drop the weakest columns, a few at a time, while some are not worth their penalty."""
        problem, columns = self.problem, self.columns
        correlation = problem.statistics.correlation[columns.indices]
        kept, w = np.arange(len(columns)), np.zeros(len(columns))
        is_free = np.isin(columns.indices, problem.penalty.free)
        while len(kept):
            factor = Factor.of(columns.gram(), 0.0, kept)
            fit = factor.solve(correlation[kept])
            total = problem.target_norm**2
            squares = max(total - float(fit @ correlation[kept]), EPS * total)
            loss = n_rows * np.log1p(fit**2 / factor.inverse_diagonal() / squares)
            loss[is_free[kept]] = math.inf
            loss[~problem.penalty.has_allowed_sign(fit)] = 0.0
            now, less = len(kept), len(kept) - 1
            price = self._penalty(now, now, n_rows) - self._penalty(less, less, n_rows)
            n_weak = np.count_nonzero(loss <= price)
            if not n_weak:
                w[kept] = fit
                break
            kept = np.sort(kept[np.argsort(loss)[max(n_weak // 4, 1) :]])
        return w
