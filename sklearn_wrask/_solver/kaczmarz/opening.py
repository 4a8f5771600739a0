"""The few row steps that open a default fit, to find its largest coefficients.

They are the steps of `row_steps.py`, in NumPy. Compiling that loop would take seconds for each kind
of X, and so few steps could never repay it. The rule draws their rows together, as for a block.
"""

from ..._rows.stepping import RowStepper
from ..._types import Floats
from ..problem import State
from ..solver import Solver
from .sampling import POOL, choose_rows

N_STEPS = 3


class OpeningSteps(RowStepper):
    """Changes the state in place."""

    charges_its_work = True

    def __init__(self, solver: Solver, alpha: float, state: State) -> None:
        super().__init__()
        self._solver, self._alpha, self._state = solver, alpha, state
        problem, rows, among = solver.problem, solver.problem.rows, None
        near = rows.stored_with(problem.target)
        if min(rows.n_present, near.stop - near.start) < rows.shape[0]:
            among = near.start + rows.root_weight[near].nonzero()[0]
        self._chosen = choose_rows(solver, problem.target, N_STEPS, among, POOL)
        self._rows = rows.whole_rows(self._chosen)

    def advance(self, steps: int, work: int) -> bool:
        for k in range(self.steps, min(steps, len(self._chosen))):
            self._project(self._chosen[k], self._rows[k])
            self.steps += 1
        return self.steps >= steps

    def _project(self, i: int, row: Floats) -> None:
        (u, z, w), problem, alpha = self._state, self._solver.problem, self._alpha
        residual = float(row @ w + alpha * u[i] - problem.target[i])
        is_exact = self._solver.options.step == "exact"
        u[i] -= problem.penalty.project(z, w, row, residual, alpha, is_exact)
