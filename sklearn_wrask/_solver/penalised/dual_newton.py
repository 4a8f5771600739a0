"""The semismooth Newton method on the dual (Li, Sun and Toh, 2018).

It solves a proximal step whose support is too large for a working set. With B the active columns
and J the derivative of the shrinkage, each step solves (ridge·I + BJBᵀ)d = gap, and goes exactly
along d. J is the identity, unless there are groups.
"""

from functools import partial

import numpy as np

from ..._rows.columns import Columns, Product
from ..._types import Floats
from ..optimality import evaluate_dual
from ..problem import Solution, State, norm
from ..solver import Solver
from ..systems import FORCING, Factor, NormalEquations, conjugate_gradients, dividing_by
from .working_set import Stage

_MAX_STEPS = 60
# A proximal step that is not the last is solved to this share of its move.
_STAGE_SLACK = 0.1


def dual_newton(solver: Solver, stage: Stage, start: Solution) -> Solution:
    """The status is "inexact" if the stage is solved, but not yet the problem."""
    problem, penalty, columns = solver.problem, solver.problem.penalty, solver.scratch_columns
    (u, z, _), (alpha, ridge, target) = start.state, stage
    slack = _STAGE_SLACK if ridge > alpha else 0.0
    for step in range(_MAX_STEPS + 1):
        w = penalty.shrink(z)
        columns.select(penalty.derivative(z))
        fitted = problem.rows.dot(w) if penalty.bounds.has_box else columns.dot(w[columns.indices])
        found = evaluate_dual(problem, State(u, z, w), alpha, fitted - problem.target)
        solver.monitor.record(found)
        gap, moved = target - fitted - ridge * u, ridge * norm(u - start.state.u)
        if norm(gap) <= max(0.1 * found.tolerance, slack * moved):
            return found if found.status == "converged" else found._replace(status="inexact")
        if step == _MAX_STEPS:
            break
        direction = _inverse_by_row(solver, columns, ridge, w)(gap)
        if not gap @ direction > 0:
            direction = gap
        row = problem.rows.tdot(direction)
        length = -penalty.line_search(z, row, -float(gap @ direction), ridge * norm(direction) ** 2)
        u = u + length * direction
        z = z + length * row
        solver.monitor.n_newton_steps += 1
    return found


def _inverse_by_row(solver: Solver, B: Columns, ridge: float, w: Floats) -> Product:
    """The inverse of ridge·I + BJBᵀ, solved on whichever side of B is shorter."""
    problem, rows, statistics = solver.problem, solver.problem.rows, solver.problem.statistics
    curvature = problem.penalty.curvature(w[B.indices], B.indices) if len(B) else None
    if len(B) < rows.shape[0] or (curvature and len(B) <= rows.gram_limit):
        # Woodbury's identity, which magnifies errors by ‖B‖²/ridge.
        normal = NormalEquations(B, problem.column_norms, rows.gram_limit, ridge, curvature)
        condition = statistics.column_squares[B.indices].max(initial=0.0) / ridge
        rtol = max(FORCING / (1 + condition), 1e-14)
        return lambda gap: (gap - B.dot(normal.solve(B.tdot(gap), rtol))) / ridge
    if not curvature and rows.shape[0] <= rows.gram_limit:
        if solver.cache.get("outer gram", (None,))[0] is not B.indices:  # A ridge keeps them all.
            solver.cache["outer gram"] = B.indices, rows.outer_gram(B.indices)
        if (gram := solver.cache["outer gram"][1]) is not None:
            return Factor.of(gram, ridge, np.arange(len(gram))).solve

    def product(v: Floats) -> Floats:
        return ridge * v + B.dot(curvature.relax(B.tdot(v)) if curvature else B.tdot(v))

    diagonal = ridge + statistics.row_squares * (len(B) / rows.shape[1])
    return partial(conjugate_gradients, product, dividing_by(diagonal), rtol=FORCING)
