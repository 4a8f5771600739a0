"""What the solves of one fit share, and what each is asked for."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from random import Random
from typing import Any, NamedTuple, Self

import numpy as np

from .._penalty import Penalty
from .._rows.columns import Columns
from .._types import Indices
from .monitor import Monitor
from .problem import Problem, Solution


@dataclass(frozen=True)
class Options:
    p: float
    step: str
    sampling: str
    pool_size: int | None
    finish: bool
    max_iter: int  # In one solve.


class Request(NamedTuple):
    """A solve at `alpha`, from `start`."""

    alpha: float
    start: Solution
    #: Above zero, an "inexact" solution will do, whose fit is off by this many noise variances.
    slack: float = 0.0
    #: If not, a solution that passes the test on a Gram matrix will do. It counts as "inexact".
    needs_dual: bool = True
    #: At alpha = 0, whether to give up unless a greedy search finds a fit.
    is_quick: bool = False
    #: Whether that search has been made already. If both, only its fit is pruned and certified.
    is_searched: bool = False
    #: And a misfit at which slow progress may end, on an "inexact" solution at a tiny alpha.
    near_enough: float = 0.0
    #: If set, alpha is only a guess, and moves to where the solution's misfit is just within this.
    misfit: float | None = None


@dataclass
class WarmStartHints:
    """What earlier solves of a fit have shown, under any weights."""

    #: Whether the opening row steps were taken,
    has_opened: bool = False
    #: and the columns that they found, from the strongest down.
    seeds: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    #: The last alpha·lam at which coordinate descent stalled.
    stalled_at: float = 0.0


@dataclass(frozen=True)
class Solver:
    """It holds no iterate: every solve is given a solution to start from, and returns another."""

    problem: Problem
    options: Options
    rng: Random  # A NumPy generator takes a twentieth of a small fit to make.
    monitor: Monitor
    hints: WarmStartHints = field(default_factory=WarmStartHints)

    @cached_property
    def columns(self) -> Columns:
        """The working set. It is kept between solves only to spare work on its Gram matrix."""
        return self.problem.rows.columns()

    @cached_property
    def scratch_columns(self) -> Columns:
        """For work on the support alone, which would empty the working set."""
        return self.problem.rows.columns()

    @cached_property
    def cache(self) -> dict[str, Any]:
        """Whatever else a method would compute from X again at each solve."""
        return {}

    def on(self, problem: Problem) -> Self:
        """For a related problem, whose steps count towards the same fit."""
        if problem is self.problem:
            return self
        other = type(self)(problem, self.options, self.rng, self.monitor, self.hints)
        if problem.rows is self.problem.rows:
            vars(other).update(columns=self.columns, cache=self.cache)
        return other

    def with_options(self, **changes: Any) -> Self:
        other = replace(self, options=replace(self.options, **changes))
        vars(other).update(columns=self.columns, cache=self.cache)
        return other

    def with_penalty(self, penalty: Penalty) -> Self:
        return (
            self if penalty is self.problem.penalty else self.on(self.problem.with_penalty(penalty))
        )


def automatic_p(n_rows: int) -> float:
    """The paper's choice."""
    return n_rows / 40


def automatic_max_iter(n_rows: int) -> int:
    """The paper's budget, and 200 steps more for each row."""
    return 200_000 + 200 * n_rows
