"""A solver that row steps start, block steps finish, and later solves continue."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from random import Random

import numpy as np

from .._types import EPS, Floats, Indices
from .active_set import ActiveSet
from .even_rows import carried_over, with_even_rows
from .method import Method, Status
from .monitor import Monitor
from .problem import Problem, State, Tolerance, norm
from .proximal import Proximal
from .row_steps import RowSteps
from .screening import significant
from .search import find_support, with_correlated
from .stepwise import fewest_columns
from .support import Finding, support_solver

# Relative to the largest alpha: where to start from coefficients that already fit.
_NEARLY_ZERO = 1e-4


@dataclass(frozen=True)
class Solution:
    state: State
    lam: float
    alpha: float
    status: Status
    residual: float  # Its norm.


class Solver:
    def __init__(self, problem: Problem, method: Method, rng: Random, monitor: Monitor) -> None:
        self.problem, self.method, self.rng, self.monitor = problem, method, rng, monitor
        self.state = problem.initial_state()
        #: The alpha that the state suits; None before any work.
        self._level: float | None = None
        self._seeds: Indices | None = None
        self._solved_by_newton = False
        self.renew_budget()
        monitor.record(float(problem.target_norm > 0), 0)

    @cached_property
    def _proximal(self) -> Proximal:
        proximal = Proximal(self.problem, self.monitor)
        proximal.suggest(np.empty(0, dtype=np.intp) if self._seeds is None else self._seeds)
        return proximal

    @cached_property
    def _even_problem(self) -> Problem | None:
        return with_even_rows(self.problem)

    @property
    def has_uneven_rows(self) -> bool:
        return self._even_problem is not None

    def on(self, problem: Problem) -> "Solver":
        """A solver for a related problem, whose steps count towards this fit."""
        solver = Solver(problem, self.method, self.rng, self.monitor)
        solver._seeds = self._seeds
        return solver

    def start_from(self, u: Floats, alpha: float) -> None:
        """Start from an earlier dual vector, unless zero is better on this problem."""
        problem = self.problem
        u = problem.balanced(u)
        with np.errstate(over="ignore", invalid="ignore"):
            z = problem.z_of(u)
            w = problem.shrink(z)
            dual_objective = 0.5 * (w @ w + alpha * (u @ u)) - problem.target @ u
        if dual_objective < 0:
            self.resume(State(u, z, w), alpha)
            self._seeds = np.flatnonzero(w != 0)

    def resume(self, state: State, alpha: float) -> None:
        """Go on from a state that is the solution at alpha, or near it."""
        self.state, self._level = state.copy(), alpha

    def restart(self) -> None:
        """Forget the state, but not the columns that row steps have found."""
        self.state, self._level = self.problem.initial_state(), None

    def change_lam(self, lam: float) -> None:
        """Go on with another lam > 0. The dual grows in proportion, which keeps the support."""
        if lam == self.problem.lam:
            return
        factor, state = lam / self.problem.lam, self.state
        self.problem = replace(self.problem, lam=lam)
        self.state = State(factor * state.u, factor * state.z, state.w.copy())
        for outdated in ("_proximal", "_even_problem"):
            self.__dict__.pop(outdated, None)

    def solve(self, alpha: float, max_steps: int | None = None) -> Solution:
        """Solve at one alpha, with at most `max_steps` more row steps."""
        self._solved_by_newton = False
        if self.problem.target_norm == 0 and self.problem.anchor is None:
            self.restart()
            return self._solution(alpha, "converged", 0.0)
        if not self.method.finish:
            steps = min(self.steps_left, math.inf if max_steps is None else max_steps)
            return self._solution(alpha, *self._row_steps(alpha, self.state).converge(int(steps)))
        if stopped := self._seed(alpha):
            return stopped
        if alpha == 0:
            return self.settle(self.find_support())
        self._solved_by_newton = True
        level = self._start_level()
        return self._solution(alpha, *self._proximal.descend(self.state, alpha, level))

    def find_support(self) -> Finding:
        """Look for a sparse exact fit, from the current support or that of the row steps."""
        self._seed(0.0)
        assert self._seeds is not None
        if self.problem.anchor is not None:
            return Finding(self.state.w, math.inf, exact=False)
        if np.count_nonzero(self.state.w):
            seeds = self.problem.strongest_columns(self.state.w)
        else:
            seeds = with_correlated(self.problem, self._seeds)
        if (even := self._even_problem) is not None:
            finding = find_support(even, seeds, self.monitor)
            if finding.proof is not None and (proved := self._from_even_rows(finding.proof)):
                return proved
        return find_support(self.problem, seeds, self.monitor)

    def settle(self, finding: Finding) -> Solution:
        """Solve at alpha = 0, making what use it can of a support search."""
        problem = self.problem
        status: Status = "converged"
        if finding.proof is None:
            finding = self._solve_on_even_rows() or finding
        if finding.proof is not None:
            self.state = finding.proof
            return self._solution(0.0, "converged", finding.residual)
        w = finding.w
        if not finding.exact:
            status, size = self._proximal.descend(self.state, 0.0, self._start_level())
            w = self.state.w
            if problem.anchor is not None:
                return self._solution(0.0, status, size)
        if (fewest := self._fewest_columns(w)) is not None:
            if proof := ActiveSet(problem, self.monitor).certify(fewest):
                self.state = proof
                return self._solution(0.0, "converged", norm(problem.residual(proof, 0.0)))
            if status != "converged":
                self.state = replace(problem.initial_state(), w=fewest)
                return self._solution(0.0, "stalled", norm(problem.residual(self.state, 0.0)))
            w = fewest if finding.exact else w
        if status == "stalled":
            return self._solution(0.0, status, size)
        if status == "converged" and not finding.exact:
            polished = self._polish(w)
            if polished is None:
                return self._solution(0.0, status, size)
            w = polished
        # The fit is settled. It remains to find the best coefficients that give it.
        fitted = problem.rows.dot(w)
        self.state = self._best_with_fit(fitted, w, retry_proof=not finding.exact)
        reached = problem.rows.dot(self.state.w)
        size, tolerance = norm(reached - problem.target), problem.tolerance.at(self.state.w)
        if size <= tolerance:
            return self._solution(0.0, "converged", size)
        if status == "least_squares" and norm(reached - fitted) <= tolerance:
            return self._solution(0.0, "least_squares", size)
        if (misfit := norm(fitted - problem.target)) < size:
            # Better a good fit without a dual vector than a failed attempt to improve on it.
            self.state, size = replace(problem.initial_state(), w=w), misfit
        return self._solution(0.0, "stalled", size)

    def degrees_of_freedom(self, alpha: float) -> float:
        """Of the solution just found, without the intercept."""
        return self._proximal.degrees_of_freedom(self.state.w, alpha, self._solved_by_newton)

    def degrees_of_freedom_at(self, solution: Solution) -> float:
        return self._proximal.degrees_of_freedom(solution.state.w, solution.alpha, False)

    @property
    def steps_left(self) -> int:
        return self._last_step - self.monitor.n_iter

    def renew_budget(self) -> None:
        self._last_step = self.monitor.n_iter + self.method.max_iter

    def _row_steps(self, alpha: float, state: State) -> RowSteps:
        return RowSteps(self.problem, self.method, alpha, state, self.rng, self.monitor)

    def _seed(self, alpha: float) -> Solution | None:
        """Let row steps find candidates for the support, once. Return them if told to stop."""
        if self._seeds is None:
            steps = self._row_steps(alpha, self.state.copy())
            status = steps.seed(self.steps_left)
            most = self.problem.n_equations // 4 + 1
            self._seeds = self.problem.strongest_columns(steps.state.w)[:most]
            if status == "callback":
                self.state = steps.state
                size = norm(self.problem.residual(self.state, alpha))
                return self._solution(alpha, status, size)
        return None

    def _solve_on_even_rows(self) -> Finding | None:
        if self._even_problem is None:
            return None
        twin = self.on(self._even_problem)
        twin._even_problem = None
        solution = twin.solve(0.0)
        return self._from_even_rows(solution.state) if solution.status == "converged" else None

    def _from_even_rows(self, state: State) -> Finding | None:
        """Take over a solution that was found on even rows, if it fits these rows too."""
        assert self._even_problem is not None
        state = carried_over(state, self._even_problem, self.problem)
        size = norm(self.problem.residual(state, 0.0))
        fits = size <= self.problem.tolerance.at(state.w)
        return Finding(state.w, size, exact=True, proof=state) if fits else None

    def _start_level(self) -> float:
        largest = self.problem.largest_alpha
        return (
            largest if self._level is None else min(self._level or _NEARLY_ZERO * largest, largest)
        )

    def _fewest_columns(self, w: Floats) -> Floats | None:
        problem = self.problem
        if not 0 < np.count_nonzero(w) <= min(problem.rows.gram_limit, problem.n_equations - 1):
            return None
        columns = problem.rows.columns()
        columns.select(w != 0)
        return fewest_columns(problem, columns, problem.tolerance.at(w))

    def _polish(self, w: Floats) -> Floats | None:
        """Return w without the coefficients that fit only rounding error, if it has any."""
        contributions = (np.abs(w) * self.problem.column_norms)[w != 0]
        n_kept = np.count_nonzero(significant(contributions, self.problem.tolerance.at(w)))
        if n_kept == len(contributions) or n_kept >= self.problem.n_equations:
            return None
        solver = support_solver(self.problem)
        finding = solver.polish(w)
        self.monitor.n_support_steps += solver.n_steps
        return finding.w if finding.exact else None

    def _best_with_fit(self, fitted: Floats, w: Floats, retry_proof: bool) -> State:
        if retry_proof and np.count_nonzero(w) <= self.problem.n_equations:
            solver = support_solver(self.problem)
            proof = solver.certify(w)
            self.monitor.n_support_steps += solver.n_steps
            if proof is not None:
                return proof
        tight = min(self.problem.tolerance.requested, 1e-12 * norm(fitted))
        consistent = self.problem.with_target(
            fitted, Tolerance(tight, 64 * EPS * norm(fitted), None)
        )
        state = consistent.initial_state()
        if fitted.any():
            state.w = w.copy()
            Proximal(consistent, self.monitor).descend(
                state, 0.0, _NEARLY_ZERO * consistent.largest_alpha
            )
            size = np.abs(state.w)
            negligible = size * consistent.column_norms <= 10 * tight
            state.w[negligible & (size <= 1e-10 * size.max())] = 0.0
        return state

    def _solution(self, alpha: float, status: Status, residual: float) -> Solution:
        self._level = alpha
        return Solution(self.state.copy(), self.problem.lam, alpha, status, residual)
