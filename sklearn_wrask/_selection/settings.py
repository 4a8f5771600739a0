"""Validated parameters, and the solver that they describe."""

from dataclasses import dataclass
from random import Random

from .._rows import make_rows
from .._rows.sources import NotFiniteError
from .._solver.method import Method, automatic_max_iter, automatic_p
from .._solver.monitor import Monitor
from .._solver.problem import Problem
from .._solver.solver import Solver
from .data import Data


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
    positive: bool
    fit_intercept: bool = False
    finish: bool
    tol: float
    max_iter: int | None
    verbose: int
    seed: int

    def problem(self, data: Data) -> Problem:
        """Pose the problem of the one target in `data`."""
        (y,) = data.targets
        rows = make_rows(data.X, data.weights, self.fit_intercept)
        try:
            return Problem.build(rows, y, self.lam, self.positive, self.tol, data.precision)
        except NotFiniteError:
            raise NotFiniteError(data.name) from None

    def solver(self, problem: Problem, monitor: Monitor) -> Solver:
        n_rows = problem.n_equations + problem.rows.centred
        p = automatic_p(n_rows) if isinstance(self.p, str) else float(self.p)
        max_iter = min(self.max_iter or automatic_max_iter(n_rows), 2**60)
        method = Method(p, self.step, self.sampling, self.pool_size, self.finish, max_iter)
        return Solver(problem, method, Random(self.seed), monitor)
