"""Which of two robust fits is the shorter description of y (Rissanen, 1978)."""

import math
from functools import cached_property

import numpy as np

from .._solver.degrees_of_freedom import degrees_of_freedom
from .._solver.huber import error_sizes
from .._types import Floats, Mask
from .criteria import GeneralisedCV
from .huber_point import HuberPoint
from .leverage import LEVERAGE_LIMIT, left_out
from .outliers import off_an_exact_fit
from .path import Path, Point

# Estimates of the noise whose logarithms differ by less than this are taken to agree.
_ALIKE = 0.4
# In standard errors. Chance gives no coefficient that is so large.
_LARGE = 6.0


class Description:
    """A fit describes y by its noise, its outliers and its columns with large coefficients."""

    def __init__(self, path: Path, point: Point) -> None:
        problem, solution = path.solver.problem, point.solution
        self._path, self._point, self._samples = path, point, path.evidence.samples
        root_of_weight = math.sqrt(problem.rows.total_weight)
        #: Less noise than this cannot be told from none.
        self.resolution = 100 * solution.tolerance / root_of_weight
        self._spread = problem.target_norm / root_of_weight
        self.outliers: Mask = np.zeros(len(problem.y), dtype=bool)
        if isinstance(point, HuberPoint):
            self.noise = point.scale_if_left_out
            self.outliers = point.gross & (point.sizes > self.resolution)
        elif solution.alpha and point.scale is None:
            self.noise = math.sqrt(GeneralisedCV(self._samples).score(point).error)
        else:
            self.noise = solution.misfit / root_of_weight
            self.outliers = off_an_exact_fit(problem, solution)
        self.n_outliers = int(np.count_nonzero(self.outliers[self._samples.rows]))

    @property
    def is_exact(self) -> bool:
        return self.noise <= self.resolution

    @cached_property
    def large(self) -> Floats:
        """w, without the coefficients that noise could give."""
        problem, w = self._path.solver.problem, self._point.solution.state.w
        standard_error = max(self.noise, self.resolution) * math.sqrt(self._samples.weights.mean())
        return w * (problem.penalty.sizes(w * problem.column_norms) > _LARGE * standard_error)

    @cached_property
    def _sizes(self) -> Floats:
        problem = self._path.solver.problem
        return error_sizes(problem.rows, problem.y - self._point.solution.fitted)

    @property
    def _ridge(self) -> float:
        squares = self._path.solver.problem.statistics.column_squares
        return max(self._point.solution.alpha, 1e-10 * float(squares.mean()))

    @cached_property
    def _n_columns(self) -> float:
        return degrees_of_freedom(self._point.solver, self.large, self._ridge)

    def _columns_spent_on(self, rows: Mask) -> float:
        """The sum of the rows' leverages, which is 1 for a column that lies in them alone."""
        solver, chosen = self._point.solver, rows[self._samples.rows].nonzero()[0]
        is_costly = np.count_nonzero(self.large) > LEVERAGE_LIMIT
        if is_costly or not 0 < len(chosen) <= solver.problem.rows.most_rows:
            return math.inf
        return float(left_out(solver, self._samples, chosen, self.large, self._ridge)[2].sum())

    def is_shorter_than(self, other: "Description") -> bool:
        floor = max(self.resolution, other.resolution)
        noise, other_noise = max(self.noise, floor), max(other.noise, floor)
        log_ratio = math.log(noise / other_noise)
        beyond_chance = math.copysign(max(abs(log_ratio) - _ALIKE, 0.0), log_ratio)
        # One row proves nothing about a column of its own, unless no outlier is left at all.
        per_column, per_leverage = (1.5, 1.8) if self.n_outliers else (0.9, 1.2)
        # Nor do columns count against rows that the others predict, which have little leverage.
        price = min(
            per_column * (self._n_columns - other._n_columns),
            per_leverage * self._columns_spent_on(other.outliers & ~self.outliers),
        )
        digits_each = max(math.log(self._spread / min(noise, other_noise)), 1.0)
        n_saved = other.n_outliers - self.n_outliers - max(price, 0.0)
        if (both := self.outliers & other.outliers).any():
            rows = self._samples.rows[both[self._samples.rows]]
            ratios = np.maximum(other._sizes[rows], floor) / np.maximum(self._sizes[rows], floor)
            n_saved += float(np.log(ratios).sum()) / digits_each
        return n_saved * digits_each > self._samples.effective_count * beyond_chance

    def is_a_sparser_exact_fit_than(self, other: "Description") -> bool:
        """By more than one term, since a column and an outlier often stand in for each other."""
        saved = other._n_columns + other.n_outliers - self._n_columns - self.n_outliers
        return self.is_exact and saved > 1.5
