"""How closely a fit follows its target: the trace of its hat matrix (Zou et al., 2007)."""

from functools import partial

import numpy as np

from .._rows.columns import Product
from .._types import Floats, Indices
from .penalised.dual_newton import factor_by_row, inverse_by_row
from .solver import Solver
from .systems import Factor, NormalEquations, conjugate_gradients, dividing_by, estimate_trace

# Traces of larger matrices are estimated.
_EXACT_TRACE_SIZE = 150
# Beyond this size, a few steps of conjugate gradients cost less than a factor.
_FACTORED_SIZE, _FACTORED_GROUPS, _TRACE_RTOL = 600, 400, 0.15
# The groups' curvature spreads the spectrum, and a looser solve overstates their trace.
_GROUPS_RTOL = 0.05
# With fewer columns than this for each row, the trace hardly moves GCV. Where each step is a pass
# over X, it then gets one probe of so many steps, or it would cost five times the path itself.
_FEW, _COARSE_STEPS = 0.25, 8


def degrees_of_freedom(solver: Solver, w: Floats, ridge: float) -> float:
    """Σ σ²/(σ² + ridge) over the singular values of the active columns."""
    problem, rows = solver.problem, solver.problem.rows
    w = problem.penalty.bounds.interior(w)
    if not (size := int(np.count_nonzero(w != 0))):
        return 0.0
    if not problem.penalty.is_separable:
        return _of_groups(solver, w, ridge)
    is_gathered = not (rows.holds_columns or solver.columns.n_outside_gram(w != 0))
    if is_gathered or size <= min(rows.quick_gram_limit, 2 * rows.shape[0]):
        active = solver.columns.places_of(w != 0)
        if is_gathered or len(solver.columns) <= rows.gram_limit:
            return size - ridge * _trace_of_inverse(solver, active, ridge)
    columns = solver.scratch_columns
    columns.select(w != 0)
    if size < rows.shape[0]:
        normal = NormalEquations(columns, problem.column_norms, 0, ridge)
        if rows.holds_columns or size > _FEW * rows.n_present:
            return size - ridge * estimate_trace(
                partial(normal.solve, rtol=_TRACE_RTOL), columns.indices
            )
        solve = partial(normal.solve, rtol=_TRACE_RTOL, max_steps=_COARSE_STEPS)
        return size - ridge * estimate_trace(solve, columns.indices, most_probes=1)
    if factor := factor_by_row(problem, columns, ridge):
        return factor.size - ridge * float(factor.inverse_diagonal().sum())
    inverse = inverse_by_row(problem, columns, ridge, w)
    return estimate_trace(lambda v: columns.tdot(inverse(columns.dot(v))), columns.indices)


def factor_on_support(solver: Solver, w: Floats, ridge: float) -> tuple[Factor, Indices]:
    """Factorise the objective's second derivative on the active columns, and list those."""
    penalty, columns = solver.problem.penalty, solver.columns
    is_active = penalty.active(penalty.bounds.interior(w))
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
        product = _within(solver.columns.gram_product(), active, len(solver.columns))
        precondition = dividing_by(gram.diagonal()[active] + ridge)
        solve = partial(conjugate_gradients, lambda v: product(v) + ridge * v, precondition)
        return estimate_trace(partial(solve, rtol=_TRACE_RTOL), labels)
    factor = Factor.of(gram, ridge, active)
    if len(active) > _EXACT_TRACE_SIZE:
        return estimate_trace(factor.solve, labels)
    return float(factor.inverse_diagonal().sum())


def _of_groups(solver: Solver, w: Floats, ridge: float) -> float:
    """A group counts for one as it enters, and for all its columns once it is little shrunken."""
    problem, columns, is_active = solver.problem, solver.columns, solver.problem.penalty.active(w)
    if len(columns) > 2 * np.count_nonzero(is_active) + _FACTORED_SIZE and not columns.is_complete:
        columns.keep(is_active[columns.indices])
    places = columns.places_of(is_active)
    active, size = columns.indices[places], len(places)
    curvature = problem.penalty.curvature(w[active], active)
    assert curvature is not None

    # On columns so similar that descent stalled, conjugate gradients take too many steps.
    is_small = size <= min(problem.rows.quick_gram_limit, _FACTORED_GROUPS)
    solve: Product
    if (is_small or solver.hints.stalled_at) and len(columns) <= problem.rows.gram_limit:
        factor = Factor.curved(columns.gram(), ridge, places, curvature)
        if size <= _EXACT_TRACE_SIZE:
            return float(np.sum(factor.inverse() * columns.gram()[places].take(places, axis=1)))
        solve = factor.solve
    else:
        of_loss = _within(columns.gram_product(), places, len(columns))
        solve = partial(
            conjugate_gradients,
            lambda v: of_loss(v) + ridge * (v + curvature.dot(v)),
            curvature.inverse_with(problem.statistics.column_squares[active] + ridge, ridge),
            rtol=_GROUPS_RTOL,
        )
    # Probe what the penalty takes away. Probes of the hat matrix itself lie along the largest
    # singular vectors, so a loose solve would miss the others, and GCV would overfit.
    return size - ridge * estimate_trace(lambda v: curvature.root(solve(curvature.root(v))), active)


def _within(product: Product, places: Indices, size: int) -> Product:
    """On some rows and columns of a matrix of this size, without a copy of them."""
    padded = np.zeros(size)

    def restricted(v: Floats) -> Floats:
        padded[places] = v
        return product(padded)[places]

    return restricted
