"""How closely a fit follows its target: the trace of its hat matrix (Zou et al., 2007)."""

from functools import partial

import numpy as np

from .._rows.meter import charge
from .._types import Floats, Indices
from .dual_newton import factor_by_row, inverse_by_row
from .solver import Solver
from .systems import Factor, NormalEquations, conjugate_gradients, dividing_by, estimate_trace

# Traces of larger matrices are estimated.
_EXACT_TRACE_SIZE = 150
# Beyond this size, a few steps of conjugate gradients cost less than a factor.
_FACTORED_SIZE, _TRACE_RTOL = 600, 0.15


def degrees_of_freedom(solver: Solver, w: Floats, ridge: float) -> float:
    """Σ σ²/(σ² + ridge) over the singular values of the active columns."""
    problem, rows, size = solver.problem, solver.problem.rows, int(np.count_nonzero(w != 0))
    if not size:
        return 0.0
    if not problem.penalty.is_separable:
        return _of_groups(solver, w, ridge)
    if size <= min(rows.quick_gram_limit, 2 * rows.shape[0]):
        active = solver.columns.places_of(w != 0)
        if len(solver.columns) <= rows.gram_limit:
            return size - ridge * _trace_of_inverse(solver, active, ridge)
    columns = solver.scratch_columns
    columns.select(w != 0)
    if size < rows.shape[0]:
        solve = partial(
            NormalEquations(columns, problem.column_norms, 0, ridge).solve, rtol=_TRACE_RTOL
        )
        return size - ridge * estimate_trace(solve, columns.indices)
    if factor := factor_by_row(problem, columns, ridge):
        return factor.size - ridge * float(factor.inverse_diagonal().sum())
    inverse = inverse_by_row(problem, columns, ridge, w)
    return estimate_trace(lambda v: columns.tdot(inverse(columns.dot(v))), columns.indices)


def factor_on_support(solver: Solver, w: Floats, ridge: float) -> tuple[Factor, Indices]:
    """Factorise the objective's second derivative on the active columns, and list those."""
    penalty, columns = solver.problem.penalty, solver.columns
    is_active = penalty.active(w)
    if len(columns) > solver.problem.rows.gram_limit:
        columns.keep(is_active[columns.indices])
    places = columns.places_of(is_active)
    active = columns.indices[places]
    curvature = penalty.curvature(w[active], active)
    return Factor.curved(columns.gram(), ridge, places, curvature), active


def _trace_of_inverse(solver: Solver, active: Indices, ridge: float) -> float:
    """On these members of the working set."""
    gram, labels = solver.columns.gram(), solver.columns.indices[active]
    if len(active) > _FACTORED_SIZE:
        return estimate_trace(partial(_solve_within, gram, active, ridge), labels)
    factor = Factor.of(gram, ridge, active)
    if len(active) > _EXACT_TRACE_SIZE:
        return estimate_trace(factor.solve, labels)
    return float(factor.inverse_diagonal().sum())


def _of_groups(solver: Solver, w: Floats, ridge: float) -> float:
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


def _solve_within(gram: Floats, active: Indices, ridge: float, right_side: Floats) -> Floats:
    """On some rows and columns of a Gram matrix, without a copy of them."""
    size = active[-1] + 1
    square, padded = gram[:size, :size], np.zeros(size)

    def product(v: Floats) -> Floats:
        charge(square.size)
        padded[active] = v
        return (square @ padded)[active] + ridge * v

    precondition = dividing_by(gram.diagonal()[active] + ridge)
    return conjugate_gradients(product, precondition, right_side, _TRACE_RTOL)
