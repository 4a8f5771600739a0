"""Newton steps on the dual, for supports too large for the active-set method."""

import numpy as np

from .._kernels.step import line_search
from .._types import Floats
from .monitor import Monitor
from .problem import Problem, State, norm
from .systems import Factor, NormalEquations, conjugate_gradients, estimate_trace

_MAX_STEPS = 60
# The share of the residual that an inexact Newton direction may leave.
_FORCING = 0.02


class DualNewton:
    """With B the active columns, solve (ridge·I + BBᵀ)d = gap, and step exactly along d."""

    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self.problem, self.monitor = problem, monitor
        self.columns = problem.rows.columns()
        #: Whether the last solve ended short of its goal.
        self.ran_out = False

    def solve(self, state: State, target: Floats, ridge: float, slack: float) -> Floats:
        """Solve Xw + ridge·u = target in place, to `slack` times the move in Xw. Return Xw."""
        problem, columns = self.problem, self.columns
        state.w, start = problem.shrink(state.z), state.u
        for step in range(_MAX_STEPS + 1):
            columns.select(state.w != 0)
            fitted = columns.dot(state.w[columns.indices])
            gap = target - fitted - ridge * state.u
            enough = max(0.1 * problem.tolerance.at(state.w), slack * ridge * norm(state.u - start))
            self.ran_out = not norm(gap) <= enough
            if not self.ran_out or step == _MAX_STEPS:
                break
            direction = _NewtonSystem(self, ridge).solve(gap)
            if not gap @ direction > 0:
                direction = gap
            row = problem.rows.tdot(direction)
            length = -line_search(
                row,
                state.z,
                -float(gap @ direction),
                ridge * norm(direction) ** 2,
                *problem.dead_zone,
            )
            state.u, state.z = state.u + length * direction, state.z + length * row
            state.w = problem.shrink(state.z)
            self.monitor.n_newton_steps += 1
            self.monitor.work += 2 * problem.rows.pass_work
        return fitted

    def degrees_of_freedom(self, w: Floats, ridge: float) -> float:
        self.columns.select(w != 0)
        return _NewtonSystem(self, ridge).degrees_of_freedom()


class _NewtonSystem:
    """ridge·I + BBᵀ, solved on whichever side of B is shorter."""

    def __init__(self, newton: DualNewton, ridge: float) -> None:
        self.problem, self.columns, self.ridge = newton.problem, newton.columns, ridge
        rows = self.problem.rows
        self.normal: NormalEquations | None = None
        self.factor: Factor | None = None
        if len(self.columns) < rows.shape[0]:
            norms = self.problem.column_norms
            self.normal = NormalEquations(self.columns, norms, rows.gram_limit, ridge)
        elif rows.shape[0] <= rows.gram_limit:
            gram = rows.outer_gram(self.columns.indices)
            self.factor = None if gram is None else Factor.of(gram, ridge, np.arange(len(gram)))

    def solve(self, gap: Floats) -> Floats:
        B, ridge, statistics = self.columns, self.ridge, self.problem.statistics
        if self.normal is not None:  # Woodbury's identity, which magnifies errors by ‖B‖²/ridge.
            stiffness = statistics.column_squares[B.indices].max(initial=0.0) / ridge
            rtol = max(_FORCING / (1 + stiffness), 1e-14)
            return (gap - B.dot(self.normal.solve(B.tdot(gap), rtol))) / ridge
        if self.factor is not None:
            return self.factor.solve(gap)
        diagonal = ridge + statistics.row_squares * (len(B) / self.problem.rows.shape[1])
        return conjugate_gradients(lambda v: ridge * v + B.dot(B.tdot(v)), diagonal, gap, _FORCING)

    def degrees_of_freedom(self) -> float:
        B, normal = self.columns, self.normal
        if normal is not None and normal.factor is not None:
            return normal.factor.degrees_of_freedom(B.indices)
        if normal is not None:
            return len(B) - self.ridge * estimate_trace(lambda v: normal.solve(v, 1e-2), B.indices)
        if self.factor is not None:
            return self.factor.size - self.ridge * float(self.factor.inverse_diagonal().sum())
        return estimate_trace(lambda v: B.tdot(self.solve(B.dot(v))), B.indices)
