"""Dual certificates: a u that shows an exact fit w to have the least penalty (Fuchs, 2004).

It needs z = Xᵀu to equal w plus the penalty's slope on the support, and to stay within the
thresholds off it. Least squares finds one quickly after a greedy search. The active-set method
finds one whenever there is one, after stepwise selection, but it needs a Gram matrix.
"""

import math

import numpy as np

from ..._types import Floats
from ..optimality import FINEST, evaluate, shrinkage_allowance
from ..penalised.active_set import minimise_on_members
from ..penalised.working_set import grow, violators
from ..problem import Solution, State
from ..solver import Request, Solver
from ..systems import MAX_REFINEMENTS
from .support import Support

_MAX_ROUNDS = 40
_MAX_ACTIVE_SET_ROUNDS = 200


def least_squares_certificate(
    support: Support, solver: Solver, request: Request, fit: Solution
) -> Solution:
    """It begins from the dual vector of the start, if that was an exact fit too."""
    start = request.start
    guess = start.state.u if start.alpha == 0 and start.state.u.any() else None
    return solver.monitor.record(certify_by_least_squares(support, fit, guess) or fit)


# A column that all but vanishes needs a u beyond any range, and then the test fails.
@np.errstate(over="ignore", invalid="ignore")
def certify_by_least_squares(
    support: Support, fit: Solution, guess: Floats | None = None
) -> Solution | None:
    """Take the shortest u that is right on the support. Pin each violator at its threshold."""
    problem, columns, effort, w = support.problem, support.columns, support.effort, fit.state.w
    penalty, n_rows = problem.penalty, problem.rows.n_present
    columns.select(penalty.active(w))
    n_active = len(columns)
    u = problem.origin().state.u if guess is None else guess
    z = problem.origin().state.z if guess is None else columns.expand(columns.tdot(u))
    goal = w[columns.indices] + penalty.slope(w[columns.indices], columns.indices)
    accuracy = FINEST * np.abs(goal).max(initial=0.0)
    if effort.counts_products:
        accuracy = max(accuracy, shrinkage_allowance(problem, w))

    most_pins, last_miss = n_rows, math.inf
    is_exploring = True  # Until the violators are known, the solves need not be accurate.
    for _ in range(_MAX_ROUNDS):
        gap = goal - z[columns.indices]
        largest = max(4 * np.abs(gap).max(initial=0.0), 10 * accuracy, 1e-300)
        u = u + columns.dot(
            support.solve(gap, effort.rtol / 3 if is_exploring else accuracy / largest)
        )
        z = problem.rows.tdot(u)
        reach = effort.reach if is_exploring else 1.0
        pins, _ = penalty.violators(
            z, problem.column_norms, columns.is_member, reach, accuracy, 0.0
        )
        # A few more pins move z too little to make others cross from outside their reach.
        is_exploring = is_exploring and effort.reach < 1 and 100 * len(pins) > len(columns)

        if len(pins):
            # Where each round needs far more pins than the last, there is no certificate to find.
            if len(pins) > min(most_pins, n_rows - len(columns)):
                break
            most_pins = n_rows if n_rows > len(w) else 2 * len(pins) + 10
            columns.add(pins)
            goal = penalty.dual_of(w[columns.indices], z[columns.indices], columns.indices)
            last_miss = math.inf
            continue
        miss = np.abs(goal - z[columns.indices])[:n_active].max(initial=0.0)
        pinned = columns.indices[n_active:]
        pins_hold = np.abs(penalty.shrink(z[pinned], pinned)).max(initial=0.0) <= accuracy
        if miss <= accuracy and pins_hold:
            return _if_certified(fit, u, z)
        if not miss < 0.1 * last_miss:
            break
        last_miss = miss
    return None


def certify_by_active_set(solver: Solver, fit: Solution) -> Solution | None:
    """Find the shortest u, however nearly dependent the columns are.

    It is -Xv, for the direction v in which w would move if alpha rose from zero. No coefficient of
    w can reach zero in so short a move, so they count as infinite.
    """
    problem, columns, w = solver.problem, solver.columns, fit.state.w
    u, z, _ = problem.origin().state
    v = np.where(w != 0, np.copysign(np.inf, w), 0.0)
    z_size, longest = np.abs(w + problem.penalty.slope(w)).max(), problem.column_norms[w != 0].max()
    columns.select(w != 0)
    n_refinements = 0
    for _ in range(_MAX_ACTIVE_SET_ROUNDS):
        members = columns.indices
        step = minimise_on_members(solver, v[members], (w - z)[members], ridge=0.0, weight=1.0)
        if not (step.is_reached and np.isfinite(step.change).all()):
            break
        v[members] += step.change
        u = u - columns.dot(step.change)
        z = problem.z_of(u)
        # Where there is no certificate, v grows without bound and rounding would excuse anything.
        is_blurred = problem.z_rounding(u) * longest > 1e-6 * z_size
        if is_blurred or np.count_nonzero(v) >= problem.n_equations:
            break
        outside, margins = violators(solver, z, problem.z_rounding(u))
        if not len(outside) and (found := _if_certified(fit, u, z)):
            return found
        n_refinements += not len(outside)
        grow(solver, v, z, outside, margins)
        if n_refinements > MAX_REFINEMENTS or len(columns) > problem.rows.gram_limit:
            break
    return None


def _if_certified(fit: Solution, u: Floats, z: Floats) -> Solution | None:
    found = evaluate(fit.problem, State(u, z, fit.state.w), 0.0, fit.misfit, fit.misfit)
    return found if found.status == "converged" else None
