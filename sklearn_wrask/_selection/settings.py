"""Validated parameters, and the solver that they describe."""

from dataclasses import dataclass
from random import Random

from .._penalty import Penalty
from .._rows import make_rows
from .._rows.arrays import NotFiniteError
from .._solver.method import Method, Solver, automatic_max_iter, automatic_p
from .._solver.monitor import Monitor
from .._solver.problem import Problem
from .._solver.solve import open_fit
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

    @property
    def first_alpha(self) -> float:
        """The automatic choice begins by looking for an exact fit."""
        return 0.0 if isinstance(self.alpha, str) else float(self.alpha)

    def problem(self, data: Data) -> Problem:
        """Pose the problem of the one target in `data`."""
        (y,) = data.targets
        like = data.posed[0] if data.posed else None
        rows = like.rows if like else make_rows(data.X, data.weights, self.fit_intercept)
        is_given = not isinstance(self.lam, str)
        penalty = Penalty(float(self.lam) if is_given else 0.0, self.positive, rows.shape[1])
        try:
            problem = Problem.build(rows, y, penalty, self.tol, data.precision, like)
        except NotFiniteError:
            raise NotFiniteError(data.name) from None
        data.posed[:] = [problem]
        _, squares, correlation = problem.statistics
        return (
            problem if is_given else problem.with_penalty(penalty.suited_to(correlation, squares))
        )

    def opened_solver(self, problem: Problem, monitor: Monitor, alpha: float) -> Solver:
        return open_fit(self.solver(problem, monitor), alpha, problem.origin())[0]

    def solver(self, problem: Problem, monitor: Monitor) -> Solver:
        n_rows = problem.n_equations + problem.rows.centred
        p = automatic_p(n_rows) if isinstance(self.p, str) else float(self.p)
        max_iter = min(self.max_iter or automatic_max_iter(n_rows), 2**60)
        method = Method(p, self.step, self.sampling, self.pool_size, self.finish, max_iter)
        return Solver(problem, method, Random(self.seed), monitor)
