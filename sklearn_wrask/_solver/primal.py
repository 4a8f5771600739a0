"""Newton steps on the active groups of w: what pivoting is to single columns.

Steps on the dual get w from z, which loses too many digits where columns differ widely in length.
"""

import numpy as np

from .._types import EPS, Floats, Indices
from .active_set import mismatch
from .method import Solver
from .newton import factor_on_support
from .problem import Solution, State, norm

_MAX_STEPS = 200
_MAX_HALVINGS = 40


def settle_groups(solver: Solver, near: Solution) -> Solution:
    """The status is "converged", or "stalled" if the support is too large or the steps fail."""
    problem, penalty, columns = solver.problem, solver.problem.penalty, solver.columns
    alpha = near.alpha
    (u, z, w), everything = near.state.copy(), np.arange(len(near.state.w))
    squares, is_settled = penalty.sizes(problem.column_norms) ** 2, True
    for _ in range(_MAX_STEPS):
        if is_settled:  # A group enters by a step that would be safe if it moved alone.
            w += np.where(w == 0, penalty.shrink(z) * alpha / (alpha + squares), 0.0)
        if np.count_nonzero(penalty.active(w)) > problem.rows.gram_limit:
            break
        factor, active = factor_on_support(solver, w, alpha)
        if is_settled:
            z = columns.misfit(w[columns.indices], problem.target)[1] / alpha
        gap = (z - w - penalty.slope(w))[active]
        moved, length = _along(solver, w, z, active, alpha * factor.solve(gap), alpha)
        is_settled = length == 1 and penalty.count(moved) == penalty.count(w)
        residual, correlation = columns.misfit(moved[columns.indices], problem.target)
        u, z, w = residual / alpha, correlation / alpha, moved
        solver.monitor.n_newton_steps += 1
        solver.monitor.work += problem.rows.pass_work
        solver.monitor.record(problem.relative(norm(residual)), int(np.count_nonzero(w)))
        if mismatch(problem, State(u, z, w), everything) <= 0.1 * problem.z_accuracy(w):
            return Solution(problem, State(u, z, w), alpha, "converged", EPS * norm(residual))
        if not length:
            break
    return Solution(problem, State(u, z, w), alpha, "stalled", alpha * norm(u))


def _along(
    solver: Solver, w: Floats, z: Floats, active: Indices, direction: Floats, alpha: float
) -> tuple[Floats, float]:
    """Halve the step until the objective falls. A group that it would turn round stops at zero."""
    penalty, columns = solver.problem.penalty, solver.columns
    value = penalty.value(w)
    product, towards = columns.gram_product(), penalty.closeness_to_kink(w[active], active)
    by_group = None if penalty.positive else penalty.curvature(w[active], active)
    for length in 0.5 ** np.arange(_MAX_HALVINGS):
        moved, step = w.copy(), length * direction
        # The share of itself that each group, or under positivity each column, loses.
        loss = -(by_group.sums(step * towards) if by_group else step * towards)
        moved[active] = np.where(loss < 1, w[active] + step, 0.0)
        change = (moved - w)[columns.indices]
        rise = change @ (product(change) / (2 * alpha) - z[columns.indices])
        if rise + penalty.value(moved) - value <= 100 * EPS * value:
            return moved, float(length)
    return w, 0.0
