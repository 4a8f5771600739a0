"""The active-set Newton method, for the elastic net on a working set.

With the signs fixed the objective is a quadratic, which one step on a Cholesky factor minimises
(Osborne, Presnell and Turlach, 2000). It is exact however similar the columns are. It is chosen
for small supports, and wherever cheaper steps stall. The steps are in `_kernels/active_set.py`.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels.active_set import ActiveSet, minimise
from ..._penalty import FREE
from ..._rows.meter import charge
from ..._types import Floats, Indices
from ..solver import Solver
from ..systems import Factor
from .working_set import Subproblem

#: Up to this support, Newton steps cost no more than a few dozen sweeps, and they are exact.
SMALL_SUPPORT = 120
# Bounds one call of the kernel to a fraction of a second, for Ctrl-C.
_WORK_PER_CALL = 12_000_000


class Minimum(NamedTuple):
    change: Floats
    n_steps: int
    is_reached: bool
    #: The coefficients that are free to move, and the factor of their Hessian.
    active: Indices
    factor: Factor


def active_set_newton(solver: Solver, subproblem: Subproblem) -> tuple[Floats, bool]:
    ridge, w = subproblem.ridge, subproblem.w
    limits = solver.problem.penalty.bounds.box_on(solver.columns.indices)
    gradient = ridge * w - subproblem.correlation
    return minimise_on_members(solver, w, gradient, ridge, ridge, limits).change, True


def minimise_on_members(
    solver: Solver,
    w: Floats,
    gradient: Floats,
    ridge: float,
    weight: float,
    limits: Floats = FREE.limits,
) -> Minimum:
    """Minimise on the working set, with this weight on the 1-norm."""
    problem, members = solver.problem, solver.columns.indices
    thresholds = weight * problem.penalty.thresholds.take(members, axis=1)
    # With no ridge, more columns than equations leave no minimum to find.
    max_size = len(w) if ridge else problem.n_equations
    gram, norms = solver.columns.gram(), problem.column_norms[members]
    found = minimise_quadratic(gram, norms, ridge, thresholds, w, gradient, max_size, limits)
    solver.monitor.n_newton_steps += found.n_steps
    return found


def minimise_quadratic(
    gram: Floats,
    norms: Floats,
    ridge: float,
    thresholds: Floats,
    w: Floats,
    gradient: Floats,
    max_size: int,
    limits: Floats = FREE.limits,
) -> Minimum:
    """From w, minimise a quadratic with this gradient and Hessian gram + ridge·I, plus a 1-norm.

    `norms` are the roots of the diagonal. `thresholds` has the slopes of the 1-norm below zero in
    its first row, and above zero in its second.
    """
    signs = np.sign(w)
    if limits.size:
        signs[(w <= limits[0]) | (w >= limits[1])] = 0.0
    (support,), n_members = (signs != 0).nonzero(), len(w)
    size, active = len(support), np.empty(n_members, np.intp)
    # Large coefficients go first: the last columns of the factor are the cheapest to remove.
    active[:size] = support[(-np.abs(w[support]) * norms[support]).argsort()]
    R = Factor.of(gram, ridge, active[:size], room=n_members).R
    low, high = thresholds[0], thresholds[1]
    change, scratch = np.zeros(n_members), np.empty((6, n_members))
    state = ActiveSet(
        gram, ridge, low, high, limits, w, change, gradient, norms, signs, active, R,
        scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5],
        np.empty_like(active),
    )  # fmt: skip
    n_steps, max_steps, is_minimum = 0, 10 * n_members + 20, False
    while n_steps < max_steps and not is_minimum and size <= max_size:
        allowed = min(max_steps - n_steps, _WORK_PER_CALL // (n_members**2 + 1) + 2)
        size, steps, is_minimum = minimise(state, size, allowed)
        n_steps += steps
        charge(steps * size**2)
    return Minimum(change, n_steps, is_minimum, active[:size], Factor(R, size))
