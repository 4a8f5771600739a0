"""How a fit goes about its solves, and the tools that they share."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from random import Random
from typing import Self

import numpy as np

from .._penalty import Penalty
from .._rows.columns import Columns
from .._types import Indices
from .monitor import Monitor
from .problem import Problem


@dataclass(frozen=True)
class Method:
    p: float
    step: str
    sampling: str
    pool_size: int | None
    finish: bool
    max_iter: int


@dataclass(frozen=True)
class Solver:
    """It holds no iterate: every solve is given a solution to start from, and returns another."""

    problem: Problem
    method: Method
    rng: Random  # A NumPy generator takes a twentieth of a small fit to make.
    monitor: Monitor
    seeds: Indices = field(default_factory=lambda: np.empty(0, np.intp))  # From the row steps.

    @cached_property
    def columns(self) -> Columns:
        """The working set. It is kept between solves only to spare work on its Gram matrix."""
        return self.problem.rows.columns()

    @cached_property
    def scratch_columns(self) -> Columns:
        """For work on the support alone, which would empty the working set."""
        return self.problem.rows.columns()

    @property
    def steps_left(self) -> int:
        return self.method.max_iter - self.monitor.n_iter

    def on(self, problem: Problem) -> Self:
        """For a related problem, whose steps count towards the same fit."""
        if problem is self.problem:
            return self
        other = type(self)(problem, self.method, self.rng, self.monitor, self.seeds)
        if problem.rows is self.problem.rows:
            vars(other)["columns"] = self.columns
        return other

    def with_share(self, share: float) -> Self:
        """For a stage of a fit without block steps, which must leave row steps for the others."""
        return self._with_steps(int(share * self.steps_left))

    def afresh(self) -> Self:
        """With the whole budget of row steps again."""
        return self._with_steps(self.method.max_iter)

    def _with_steps(self, count: int) -> Self:
        if self.method.finish or count == self.steps_left:
            return self
        return replace(self, method=replace(self.method, max_iter=self.monitor.n_iter + count))

    def with_penalty(self, penalty: Penalty) -> Self:
        return self.on(self.problem.with_penalty(penalty))


def automatic_p(n_rows: int) -> float:
    """The paper's choice."""
    return n_rows / 40


def automatic_max_iter(n_rows: int) -> int:
    """The paper's budget, and 200 sweeps more."""
    return 200_000 + 200 * n_rows
