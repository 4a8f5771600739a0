"""Newton steps on the dual, for supports too large for the active-set method."""

from functools import partial

import numpy as np

from .._rows.columns import Columns, Product
from .._types import Floats, Indices
from .method import Solver
from .problem import Problem, State, norm
from .sweeps import can_sweep
from .systems import Factor, NormalEquations, conjugate_gradients, dividing_by, estimate_trace

_MAX_STEPS = 60
# The share of the residual that an inexact Newton direction may leave.
_FORCING = 0.02
# Traces of larger matrices are estimated.
_EXACT_TRACE_SIZE = 150
# Beyond this size, a few steps of conjugate gradients cost less than a factor.
_FACTORED_SIZE, _TRACE_RTOL = 600, 0.15


def newton(
    solver: Solver, state: State, target: Floats, ridge: float, slack: float
) -> tuple[State, Floats, bool]:
    """Solve Xw + ridge·u = target, to `slack` times the move in Xw. Add Xw, and if it succeeded.

    With B the active columns, each step solves (ridge·I + BJBᵀ)d = gap, and goes exactly along d.
    J is the derivative of the shrinkage: the identity, unless there are groups.
    """
    problem, penalty, columns = solver.problem, solver.problem.penalty, solver.scratch_columns
    u, z, _ = state
    for step in range(_MAX_STEPS + 1):
        w = penalty.shrink(z)
        columns.select(penalty.derivative(z))
        fitted = columns.dot(w[columns.indices])
        gap = target - fitted - ridge * u
        solved = norm(gap) <= max(0.1 * problem.tolerance.at(w), slack * ridge * norm(u - state.u))
        if solved or step == _MAX_STEPS:
            break
        direction = _inverse(problem, columns, ridge, w)(gap)
        if not gap @ direction > 0:
            direction = gap
        row = problem.rows.tdot(direction)
        length = -penalty.line_search(z, row, -float(gap @ direction), ridge * norm(direction) ** 2)
        u, z = u + length * direction, z + length * row
        solver.monitor.n_newton_steps += 1
        solver.monitor.work += 2 * problem.rows.pass_work
    return State(u, z, w), fitted, solved


def degrees_of_freedom(solver: Solver, w: Floats, ridge: float) -> float:
    """Σ σ²/(σ² + ridge) over the singular values of the active columns."""
    problem, columns, (support,) = solver.problem, solver.columns, (w != 0).nonzero()
    rows, size = problem.rows, len(support)
    if not size:
        return 0.0
    if not problem.penalty.is_separable:
        return _curved_degrees_of_freedom(solver, w, ridge)
    if rows.holds_columns:
        columns.add(support)
    is_small = size <= rows.quick_gram_limit and len(columns) <= rows.gram_limit
    if is_small and size <= 2 * rows.shape[0]:
        (active,) = w[columns.indices].nonzero()
        if size > _FACTORED_SIZE:
            solve = partial(_solve_within, columns.gram(), active, ridge)
            return size - ridge * estimate_trace(solve, columns.indices[active])
        factor = Factor.of(columns.gram(), ridge, active)
        if size <= _EXACT_TRACE_SIZE:
            return size - ridge * float(factor.inverse_diagonal().sum())
        return size - ridge * estimate_trace(factor.solve, columns.indices[active])
    columns = solver.scratch_columns
    columns.select(w != 0)
    if size < rows.shape[0]:
        normal = NormalEquations(columns, problem.column_norms, 0, ridge)
        return size - ridge * estimate_trace(
            partial(normal.solve, rtol=_TRACE_RTOL), columns.indices
        )
    if factor_by_row := _factor_by_row(problem, columns, ridge):
        return factor_by_row.size - ridge * float(factor_by_row.inverse_diagonal().sum())
    inverse = _inverse(problem, columns, ridge, w)
    return estimate_trace(lambda v: columns.tdot(inverse(columns.dot(v))), columns.indices)


def _curved_degrees_of_freedom(solver: Solver, w: Floats, ridge: float) -> float:
    """A group counts for one as it enters, and for all its columns once it is little shrunken."""
    problem, columns = solver.problem, solver.scratch_columns
    columns.select(problem.penalty.active(w))
    size, curvature = len(columns), problem.penalty.curvature(w[columns.indices], columns.indices)
    limit = problem.rows.quick_gram_limit
    normal = NormalEquations(columns, problem.column_norms, limit, ridge, curvature)
    if normal.factor and size <= _EXACT_TRACE_SIZE:
        return float(np.sum(normal.factor.inverse() * columns.gram()[:size, :size]))
    product = columns.gram_product()
    return estimate_trace(lambda v: normal.solve(product(v), _TRACE_RTOL**2), columns.indices)


def factor_on_support(solver: Solver, w: Floats, ridge: float) -> tuple[Factor, Indices]:
    """Factorise the objective's second derivative on the active columns, and list those."""
    penalty, columns = solver.problem.penalty, solver.columns
    is_active = penalty.active(w)
    if not (can_sweep(solver.problem) or columns.is_complete):  # Then nothing else prunes them.
        columns.keep(is_active[columns.indices])
    columns.add(is_active.nonzero()[0])
    (places,) = is_active[columns.indices].nonzero()
    active = columns.indices[places]
    return Factor.curved(
        columns.gram(), ridge, places, penalty.curvature(w[active], active)
    ), active


def _solve_within(gram: Floats, active: Indices, ridge: float, right_side: Floats) -> Floats:
    """On some rows and columns of a Gram matrix, without a copy of them."""
    size = active[-1] + 1
    square, padded = gram[:size, :size], np.zeros(size)

    def product(v: Floats) -> Floats:
        padded[active] = v
        return (square @ padded)[active] + ridge * v

    precondition = dividing_by(gram.diagonal()[active] + ridge)
    return conjugate_gradients(product, precondition, right_side, _TRACE_RTOL)


def _inverse(problem: Problem, B: Columns, ridge: float, w: Floats) -> Product:
    """That of ridge·I + BJBᵀ, solved on whichever side of B is shorter."""
    rows, statistics = problem.rows, problem.statistics
    curvature = problem.penalty.curvature(w[B.indices], B.indices) if len(B) else None
    if len(B) < rows.shape[0] or (curvature and len(B) <= rows.gram_limit):
        # Woodbury's identity, which magnifies errors by ‖B‖²/ridge.
        normal = NormalEquations(B, problem.column_norms, rows.gram_limit, ridge, curvature)
        stiffness = statistics.column_squares[B.indices].max(initial=0.0) / ridge
        rtol = max(_FORCING / (1 + stiffness), 1e-14)
        return lambda gap: (gap - B.dot(normal.solve(B.tdot(gap), rtol))) / ridge
    if not curvature and (factor := _factor_by_row(problem, B, ridge)):
        return factor.solve

    def product(v: Floats) -> Floats:
        return ridge * v + B.dot(curvature.relax(B.tdot(v)) if curvature else B.tdot(v))

    diagonal = ridge + statistics.row_squares * (len(B) / rows.shape[1])
    return partial(conjugate_gradients, product, dividing_by(diagonal), rtol=_FORCING)


def _factor_by_row(problem: Problem, B: Columns, ridge: float) -> Factor | None:
    rows = problem.rows
    gram = rows.outer_gram(B.indices) if rows.shape[0] <= rows.gram_limit else None
    return None if gram is None else Factor.of(gram, ridge, np.arange(len(gram)))
