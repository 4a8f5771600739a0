"""Newton steps while the support is small: exact pivoting on the Gram matrix of a working set."""

import numpy as np

from .._kernels.active_set import ActiveSet, minimise
from .._largest import largest
from .._types import EPS, Floats, Indices
from .method import Solver
from .problem import Problem, Solution, State
from .systems import Factor

_MAX_ROUNDS = 100
_MAX_REFINEMENTS = 4
_ROUNDING = 100 * EPS  # Of z, relative to itself.
# A round may double the working set, or add this many columns.
_FEWEST_CANDIDATES = 32
# Beyond this many it grows more slowly, since each costs a row of the Gram matrix.
_MANY = 100
# Bounds one call of the kernel to a fraction of a second, for Ctrl-C.
_WORK_PER_CALL = 12_000_000


def capacity(problem: Problem) -> int:
    """Well beyond the number of rows, the Newton system is smaller on the side of the rows."""
    if not problem.penalty.is_separable:
        return 0
    return min(problem.rows.gram_limit, max(5 * problem.n_equations // 4, 300))


def pivot(
    solver: Solver, state: State, target: Floats, ridge: float, reach: float
) -> tuple[State, Floats] | None:
    """Solve Xw + ridge·u = target, and return Xw too; None if the support grows too large.

    Columns with z beyond `reach` times the dead zone are expected to enter. Every round solves for
    the *change* in w and u, so it also corrects the rounding errors of the round before.
    """
    problem, columns = solver.problem, solver.columns
    (u, z, w), (support,) = state._replace(w=state.w.copy()), (state.w != 0).nonzero()
    most = capacity(problem)
    if len(support) > most or not most:
        return None
    columns.add(support)
    if not len(columns):
        columns.add(solver.seeds[: most // 2])
        nominate(solver, problem.statistics.correlation, w, 0.0)
    nominate(solver, z, w, reach)
    fitted, refinements = columns.dot(w[columns.indices]), 0
    for _ in range(_MAX_ROUNDS):
        members, gap = columns.indices, target - fitted - ridge * u
        gradient = ridge * (w[members] - z[members]) - columns.tdot(gap)
        change = minimise_on(solver, w[members], gradient, ridge, ridge)
        w[members] += change
        u = u + (gap - columns.dot(change)) / ridge
        z, fitted = problem.z_of(u), columns.dot(w[members])
        solver.monitor.work += problem.rows.pass_work
        if np.count_nonzero(w[members]) > most:
            return None
        if nominate(solver, z, w, 1.0, problem.z_rounding(u)):
            continue
        refinements += 1
        if (
            mismatch(problem, State(u, z, w), columns.indices) <= 0
            or refinements > _MAX_REFINEMENTS
        ):
            break
    return State(u, z, w), fitted


def certify(solver: Solver, found: Solution) -> Solution | None:
    """Find the shortest u that proves w optimal, however nearly dependent the columns are.

    It is -Xv, for the direction v in which w would move if alpha rose from zero. No
    coefficient of w can reach zero in so short a move, so they count as infinite.
    """
    problem, columns, w = solver.problem, solver.columns, found.state.w
    (u, z, _), (support,) = problem.origin().state, w.nonzero()
    v = np.where(w != 0, np.copysign(np.inf, w), 0.0)
    size = np.abs(w + problem.penalty.slope(w)).max()
    columns.select(w != 0)
    worst, strikes = np.inf, 0
    while strikes < _MAX_REFINEMENTS and len(columns) <= problem.rows.gram_limit:
        members = columns.indices
        change = minimise_on(solver, v[members], (w - z)[members], 0.0, 1.0)
        v[members] += change
        u = u - columns.dot(change)
        z, rounding = problem.z_of(u), problem.z_rounding(u)
        # Where there is no proof, v grows without bound and rounding would excuse anything.
        blurred = rounding * problem.column_norms[support].max() > 1e-6 * size
        if blurred or np.count_nonzero(v) >= problem.n_equations:
            break
        if nominate(solver, z, v, 1.0, rounding):
            continue
        if (miss := mismatch(problem, State(u, z, w), columns.indices)) <= 1e-11 * size:
            return found._replace(state=State(u, z, w), status="converged")
        worst, strikes = min(worst, miss), strikes + (not miss < 0.5 * worst)
    return None


def nominate(solver: Solver, z: Floats, w: Floats, reach: float, slope: float = 0.0) -> int:
    """Add the columns whose z is furthest out, and drop idle ones. Say how many are out."""
    problem, columns = solver.problem, solver.columns
    if columns.is_complete:
        return 0
    active = w[columns.indices] != 0
    n_active = int(np.count_nonzero(active))
    count = max(min(n_active, _MANY + n_active // 4), _FEWEST_CANDIDATES)
    if problem.rows.is_out_of_core:  # Then a pass costs more than any such row.
        count = max(2 * n_active, _MANY)
    if len(columns) > n_active + 2 * (n_idle := max(count // 2, 2 * _FEWEST_CANDIDATES)):
        pull = np.where(active, np.inf, problem.penalty.signed_correlation(z[columns.indices]))
        keep = np.zeros(len(columns), dtype=bool)
        keep[largest(pull, n_active + n_idle)] = True
        columns.keep(keep)
    rule = reach * (1 + _ROUNDING * bool(slope)), 0.0, slope
    outside, margins = problem.penalty.violators(z, problem.column_norms, columns.is_member, *rule)
    columns.add(outside[largest(margins, count)])
    return len(outside)


def mismatch(problem: Problem, state: State, members: Indices) -> float:
    """By how much more than rounding error w differs from the shrunken z."""
    z, norms = state.z[members], problem.column_norms[members]
    rounding = _ROUNDING * np.abs(z) + problem.z_rounding(state.u) * norms
    mismatch = np.abs(problem.penalty.shrink(z, members) - state.w[members]) - rounding
    return float(mismatch.max(initial=0.0))


def minimise_on(solver: Solver, w: Floats, gradient: Floats, ridge: float, weight: float) -> Floats:
    """The change in w that is optimal on the working set, with this weight on the 1-norm."""
    problem, members, gram = solver.problem, solver.columns.indices, solver.columns.gram()
    n_members, size, norms = len(members), int(np.count_nonzero(w)), problem.column_norms[members]
    # Large coefficients first: the last columns of the factor are the cheapest to remove.
    active = (np.abs(w) * (-1e-150 - norms)).argsort()
    factor = Factor.of(gram, ridge, active[:size], room=n_members)
    low, high = weight * problem.penalty.thresholds.take(members, axis=1)
    scale = np.abs(gradient * problem.inverse_column_norms[members]).max(initial=0.0)
    change, scratch = np.zeros(n_members), np.empty((4, n_members))
    state = ActiveSet(
        gram, ridge, low, high, w, change, gradient, 32 * EPS * (high + scale * norms), np.sign(w),
        active, factor.R, scratch[0], scratch[1], scratch[2], scratch[3], np.empty_like(active),
    )  # fmt: skip
    steps_left, done = 10 * n_members + 20, False
    # With no ridge, more columns than equations leave no minimum to find.
    while steps_left > 0 and not done and (ridge or size <= problem.n_equations):
        allowed = min(steps_left, _WORK_PER_CALL // (n_members**2 + 1) + 2)
        size, steps, done = minimise(state, size, allowed)
        steps_left -= steps
        solver.monitor.n_newton_steps += steps
        solver.monitor.work += steps * size**2
    return change
