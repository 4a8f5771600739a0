"""Validated parameters, and the solver that they describe."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from random import Random
from typing import Self

import numpy as np

from .._alpha.early_stopping import Curve
from .._penalty import FREE, MODERATE_MULTIPLE, Bounds, Grouping, GroupPenalty, Penalty
from .._rows import make_rows
from .._rows.arrays import NotFiniteError
from .._rows.form import flat
from .._rows.operators import Operator
from .._solver.monitor import Monitor
from .._solver.problem import Problem
from .._solver.solver import Options, Solver, automatic_max_iter, automatic_p
from .._types import Floats, Indices
from .data import Data

# With a lam this large the ½w² term has no say, even on a blur.
_LARGE_MULTIPLE = 1000.0
# The paper's p of m/40 is for noiseless data. Under noise it would chase the noisiest rows.
_NOISY_P = 1.0
_DEFAULT_STEPS = "auto", "exact", "auto", None


def multiple_in(lam: str) -> float:
    """The 0.1 of "0.1*max"."""
    number, _, unit = lam.partition("*")
    if unit.strip() != "max":
        raise ValueError(f"{lam!r} is no multiple of max.")
    return float(number)


@dataclass(frozen=True, kw_only=True)
class Settings:
    lam: float | str = "auto"
    p: float | str = "auto"
    step: str
    sampling: str
    pool_size: int | None
    alpha: float | str = "auto"
    noise_level: float | None = None
    debias: bool = False
    reweight: bool = False
    max_features: int | None = None
    loss: str = "squared_error"
    epsilon: float = 1.35
    joint: bool = False
    penalty_factor: Floats | None = None
    feature_groups: Indices | None = None  # Numbered from 0 up.
    positive: bool
    bounds: tuple[Floats | float, Floats | float] | None = None
    fit_intercept: bool = False
    finish: bool | str
    tol: float
    max_iter: int | None
    max_passes: float | None = None
    verbose: int
    seed: int
    #: Set by the CV estimator, whose folds have chosen alpha or else where to stop.
    is_tuned: bool = False
    curve: Curve | None = None
    #: Called, before the costly part of a solve at alpha = 0, if the data looks noisy.
    on_noise: Callable[[], None] | None = None

    @property
    def first_alpha(self) -> float:
        """The automatic choice begins by looking for an exact fit."""
        return 0.0 if isinstance(self.alpha, str) else float(self.alpha)

    @property
    def seeks_exact_fit(self) -> bool:
        return self.alpha == 0 or (self.alpha == "auto" and self.noise_level == 0)

    @property
    def chooses_freely(self) -> bool:
        return self.alpha == "auto" and self.noise_level is None

    @property
    def asks_for_few_features(self) -> bool:
        return bool(self.reweight or self.debias or self.max_features)

    @property
    def lam_multiple(self) -> float:
        """For a lam that is a string."""
        if self.lam != "auto":
            return multiple_in(str(self.lam))
        takes_row_steps = not (self.finish or self.chooses_freely)
        return MODERATE_MULTIPLE if self.first_alpha or takes_row_steps else _LARGE_MULTIPLE

    @property
    def p_under_noise(self) -> float:
        return _NOISY_P if isinstance(self.p, str) else float(self.p)

    def for_data(self, data: Data) -> Self:
        """One operator gets no row steps, even if it is small enough to be read."""
        return replace(self, finish=True) if type(data.X) is Operator else self

    def iterates_under_noise(self, problem: Problem) -> bool:
        """Whether the paper's iteration makes the model, if alpha is automatic."""
        if self.finish != "auto":
            return not self.finish
        if self.asks_for_few_features or self.loss == "huber":
            return False
        is_tuned = (self.p, self.step, self.sampling, self.pool_size) != _DEFAULT_STEPS
        return is_tuned and not problem.rows.is_out_of_core

    @property
    def is_bounded(self) -> bool:
        return self.positive or self.bounds is not None

    def _bounds(self, n_features: int, width: int) -> Bounds:
        if not self.is_bounded:
            return FREE
        limits = np.empty((2, n_features))
        limits[0], limits[1] = self.bounds or (-np.inf, np.inf)
        if self.positive:
            limits[0] = 0.0
        return Bounds(limits.repeat(width, axis=1))

    def penalty(self, n_features: int, width: int) -> Penalty:
        """For `width` real coefficients a feature."""
        lam, labels = 0.0 if isinstance(self.lam, str) else float(self.lam), self.feature_groups
        factors = None if self.penalty_factor is None else self.penalty_factor.repeat(width)
        bounds = self._bounds(n_features, width)
        if width == 1 and (labels is None or labels.max() + 1 == n_features):
            return Penalty(lam, bounds, n_features, factors)
        grouping = Grouping(np.arange(n_features) if labels is None else labels, width)
        return GroupPenalty(lam, bounds, n_features * width, factors, grouping=grouping)

    def problem(self, data: Data) -> Problem:
        """Pose the problem of the one target in `data`, or of its joint targets."""
        problem = self._posed(data, data.posed[0] if data.posed else None)
        data.posed[:] = [problem]
        return self._adjusted(problem, data)

    def problems(self, targets: list[Data]) -> list[Problem]:
        """As `problem` for each of these real targets, once one on their X has been posed."""
        Y = np.concatenate([target.targets for target in targets])
        posed = targets[0].posed[0].posed_for_each(Y)
        return [self._adjusted(*each) for each in zip(posed, targets, strict=True)]

    def _adjusted(self, problem: Problem, data: Data) -> Problem:
        if isinstance(self.alpha, str) and not self.fit_intercept and data.zero_rows is None:
            # Samples that were not taken change no solution, but would mislead the choice of alpha.
            is_zero = problem.statistics.row_squares[:: problem.rows.n_components] == 0
            if is_zero.any():
                fewer = data.without(
                    is_zero if self.noise_level else is_zero & ~data.targets.any(0)
                )
                problem = problem if fewer is data else self._posed(fewer, None)
        return self.with_suited_lam(problem)

    def _posed(self, data: Data, like: Problem | None) -> Problem:
        y, form, weights = flat(data.targets.T), data.form(self.is_bounded), data.weights_in_the_fit
        rows = like.rows if like else make_rows(data.X, weights, self.fit_intercept, form)
        penalty = self.penalty(data.X.shape[1], form.width)
        tol = max(self.tol, data.adjoint_gap)
        try:
            return Problem.build(rows, y, penalty, tol, data.precision, like)
        except NotFiniteError:
            raise NotFiniteError(data.name) from None

    def with_suited_lam(self, problem: Problem) -> Problem:
        if not isinstance(self.lam, str):
            return problem
        problem = problem.with_relative_lam(self.lam_multiple)
        return self.for_row_steps(problem) if problem.rows.blocks else problem

    def for_row_steps(self, problem: Problem) -> Problem:
        return problem.with_relative_lam(MODERATE_MULTIPLE) if self.lam == "auto" else problem

    def solver(self, problem: Problem, monitor: Monitor) -> Solver:
        n_rows = len(problem.rows.blocks) or problem.rows.n_present // problem.rows.n_components
        p = automatic_p(n_rows) if isinstance(self.p, str) else float(self.p)
        max_iter = min(self.max_iter or automatic_max_iter(n_rows), 2**60)
        options = Options(p, self.step, self.sampling, self.pool_size, bool(self.finish), max_iter)
        return Solver(problem, options, Random(self.seed), monitor)
