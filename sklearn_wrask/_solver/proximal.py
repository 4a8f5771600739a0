"""The proximal iteration that takes Newton steps down to any alpha, zero included.

Stage k solves Xw + alpha·u + (ridge - alpha)·(u - uₖ) = target. That is an elastic net with a
ridge that shrinks towards alpha, and its fixed point is the solution whatever the ridge.
"""

import math
from functools import cached_property

import numpy as np

from .._types import EPS, Floats, Indices
from .active_set import ActiveSet
from .method import Status
from .monitor import Monitor
from .newton import DualNewton
from .problem import Problem, State, norm

_MAX_STAGES = 150
_SHRINK, _FAST_SHRINK = 0.25, 0.03
_PATIENCE = 3
# A stage that is not the last needs only this relative accuracy.
_STAGE_SLACK = 0.1


class Proximal:
    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self.problem, self.monitor = problem, monitor
        self._active_set = ActiveSet(problem, monitor)
        self._pivoted = False

    @cached_property
    def _newton(self) -> DualNewton:
        return DualNewton(self.problem, self.monitor)

    def suggest(self, seeds: Indices) -> None:
        """Start the working set from these columns and the best correlated ones."""
        self._active_set.columns.add(seeds[: self._active_set.capacity // 2])
        self._active_set.nominate(self.problem.statistics.correlation, 0.0, 0.0, 0)

    def descend(self, state: State, alpha: float, level: float) -> tuple[Status, float]:
        """Solve in place from a state that suits the ridge `level`. Return the residual's norm."""
        problem = self.problem
        floor = max(alpha, self._smallest_ridge if alpha == 0 else 0.0)
        shrink, best, last, strikes = _SHRINK, math.inf, math.inf, 0
        closest, least, setbacks = state, math.inf, 0
        for _ in range(_MAX_STAGES):
            ridge = max(shrink * level, floor)
            n_before = np.count_nonzero(state.w)
            residual = self._stage(state, alpha, ridge, min(ridge / level, 1.0))
            size, n_active = norm(residual), int(np.count_nonzero(state.w))
            self.monitor.record(problem.relative(size), n_active)
            if size <= problem.tolerance.at(state.w):
                return "converged", size
            if alpha == 0 and size > 0.9 * last and self._is_least_squares(state.w, residual):
                return "least_squares", size
            if size < least:
                closest, least = state.copy(), size
            # After stages that Newton steps left unsolved, a smaller ridge is harder still.
            lost = not self._pivoted and self._newton.ran_out and size > max(0.9 * last, least)
            setbacks = setbacks + 1 if lost else 0
            strikes = strikes + 1 if ridge == floor and size > 0.9 * best else 0
            if max(strikes, setbacks) >= _PATIENCE:
                break
            shrink = _FAST_SHRINK if n_active == n_before and self._pivoted else _SHRINK
            level, last = ridge, size
            best = min(best, size) if ridge == floor else math.inf
        if least < size and not self._pivoted:
            state.u, state.z, state.w, size = closest.u, closest.z, closest.w, least
        return "stalled", size

    def degrees_of_freedom(self, w: Floats, alpha: float, just_solved: bool) -> float:
        """Σ σ²/(σ² + alpha) over the singular values of the active columns."""
        if not w.any():
            return 0.0
        if just_solved and self._pivoted:
            return self._active_set.degrees_of_freedom()
        return self._newton.degrees_of_freedom(w, alpha)

    @cached_property
    def _smallest_ridge(self) -> float:
        squares = self.problem.statistics.column_squares
        return 1e-15 * min(squares[squares > 0].min(initial=1e300), self.problem.largest_alpha)

    def _stage(self, state: State, alpha: float, ridge: float, reach: float) -> Floats:
        target = self.problem.target + (ridge - alpha) * state.u
        trial = state.copy()
        fitted = self._active_set.solve(trial, target, ridge, reach)
        self._pivoted = fitted is not None
        if fitted is None:
            fitted = self._newton.solve(state, target, ridge, _STAGE_SLACK * (ridge > alpha))
        else:
            state.u, state.z, state.w = trial.u, trial.z, trial.w
        return fitted + alpha * state.u - self.problem.target

    def _is_least_squares(self, w: Floats, residual: Floats) -> bool:
        """Whether no column can reduce the residual."""
        problem = self.problem
        gain = -problem.rows.tdot(residual) * problem.inverse_column_norms
        gain = np.where(w == 0, problem.pull(gain), np.abs(gain))
        # Dual Newton steps get w from z, and so less accurately than pivoting does.
        accuracy = 1e-11 if self._pivoted else 1e-9
        rounding = 16 * EPS * (problem.target_norm + problem.column_norms @ np.abs(w))
        return bool(gain.max() <= accuracy * norm(residual) + rounding)
