"""Coordinate descent, for the elastic net on a working set (Friedman et al., 2010).

It is chosen once the support is too large for Newton steps to be cheap. It soon comes close,
unless columns are nearly dependent. The sweeps are in `_kernels/coordinate_descent.py`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._kernels.coordinate_descent import Separable, descend_on_gram
from ..._rows.meter import WORK_PER_CALL, charge
from ..._types import Floats
from ..problem import norm
from ..solver import Solver
from ..systems import FORCING, HALVINGS, NormalEquations
from .working_set import Subproblem

_FEWEST_SWEEPS, _MOST_SWEEPS = 20, 1600
# Without a Gram matrix, a Newton step follows so many sweeps.
_SWEEPS_PER_NEWTON_STEP, _MAX_NEWTON_STEPS = 40, 25


def coordinate_descent(solver: Solver, subproblem: Subproblem) -> tuple[Floats, bool]:
    problem, columns, w = solver.problem, solver.columns, subproblem.w.copy()
    squares = problem.statistics.column_squares[columns.indices]
    has_gram = len(columns) <= problem.rows.gram_limit
    thresholds = problem.penalty.thresholds.take(columns.indices, axis=1)
    limits = problem.penalty.bounds.box_on(columns.indices)
    penalty = Separable(thresholds, limits, float(subproblem.ridge))
    goal = goal_of(solver, subproblem, squares)
    prefers_gram = has_gram and len(columns) ** 2 <= columns.n_entries
    if not prefers_gram and (descend := columns.coordinate_descent(subproblem.target, w, squares)):
        work = 2 * columns.n_entries
    elif has_gram:
        work = len(columns) * (int(np.count_nonzero(w)) + 1)
        descend = partial(descend_on_gram, columns.gram(), subproblem.correlation.copy())
    else:
        return np.zeros(len(w)), False
    instead = newton_work(len(w)) if has_gram else _SWEEPS_PER_NEWTON_STEP * work
    is_minimum = sweep_until(solver, partial(descend, penalty, w, goal), work, instead)
    for _ in range(0 if has_gram else _MAX_NEWTON_STEPS):
        if is_minimum:
            break
        w = _newton_step(solver, subproblem, w)
        descend = columns.coordinate_descent(subproblem.target, w, squares) or descend
        is_minimum = sweep_until(solver, partial(descend, penalty, w, goal), work, instead)
    return w - subproblem.w, is_minimum


def _newton_step(solver: Solver, subproblem: Subproblem, w: Floats) -> Floats:
    """On the support, by conjugate gradients. Coefficients stop at zero or at a bound.

    Only the ridge says how equal columns share their fit, and sweeps take very long to feel it.
    """
    problem, members, ridge = solver.problem, solver.columns.indices, subproblem.ridge
    penalty, columns, full = problem.penalty, solver.scratch_columns, solver.columns.expand(w)
    columns.select(penalty.bounds.interior(full) != 0)
    start, residual = full[columns.indices], subproblem.target - solver.columns.dot(w)
    descent = columns.tdot(residual) - ridge * (start + penalty.slope(start, columns.indices))
    step = NormalEquations(columns, problem.column_norms, 0, ridge).solve(descent, FORCING)
    for length in HALVINGS:
        moved = penalty.bounds.project(start + length * step, columns.indices)
        change = np.where(moved * start > 0, moved, 0.0) - start
        if norm(columns.dot(change)) ** 2 + ridge * (change @ change) <= 2 * (descent @ change):
            return w + columns.expand(change)[members]
    return w


def newton_work(size: float) -> float:
    """That of a factor, and of the steps on it."""
    return size**3 / 6 + 1e6


def goal_of(
    solver: Solver, subproblem: Subproblem, squares: Floats, share_of_slack: float = 1.0
) -> float:
    """The squared move of the fit below which sweeps can stop.

    Such a move changes the correlation of a column by up to its norm times the move.
    """
    largest = squares.max(initial=0.0) + subproblem.ridge
    allowed = (0.5 * subproblem.allowance(solver.problem)) ** 2 / largest
    return float(max(share_of_slack * subproblem.slack, allowed))


def sweep_until(
    solver: Solver, sweep: Callable[[int], tuple[int, bool]], work: float, newton_work: float
) -> bool:
    """Call a kernel whose sweeps cost `work` each. Say whether it reached its goal.

    It gives up once it has cost about as much as Newton steps would.
    """
    max_sweeps = int(min(_FEWEST_SWEEPS + newton_work / (work + 1), _MOST_SWEEPS))
    n_sweeps, is_minimum = 0, False
    while n_sweeps < max_sweeps and not is_minimum:
        affordable = min(WORK_PER_CALL, solver.monitor.meter.left) / (work + 1)
        allowed = min(max_sweeps - n_sweeps, int(affordable) + 2)
        count, is_minimum = sweep(allowed)
        n_sweeps += count
        charge(count * work)
    solver.monitor.n_newton_steps += 1
    return is_minimum
