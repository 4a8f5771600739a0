"""Solves that start from coordinate sweeps: rough ones to rank a path, and their completion.

They work on w over a working set, and read X only to look for columns that it lacks. Once it
holds all columns, they do not read X at all.
"""

import math
from functools import partial

import numpy as np

from .._kernels.coordinate_descent import descend_on_gram
from .._types import EPS, Floats
from .active_set import capacity, minimise_on, mismatch, nominate
from .method import Solver
from .problem import Problem, Solution, State, norm
from .systems import Factor

#: About how many points the automatic alpha takes.
PATH_POINTS = 13
# A point of a path reads X about this many times.
_PASSES_PER_POINT = 2.5
#: A rough fit is within this many noise variances of the solution, or fewer if asked.
ROUGH = 0.1
# It lacks at most this share of its columns, which GCV counts, and of half the rows left over.
_MISSING = 0.02
_MAX_ROUNDS = 30
# Sweeps that have not converged by then give way to Newton steps, which cost about as much.
_MOST_SWEEPS = 100
# Up to this support, pivoting costs about as much as a few dozen sweeps.
_PIVOTED = 120
# A Gram matrix gives a squared misfit down to about this share of the target's.
_RESOLVED = 1e-10
# Bounds one call of a kernel to a fraction of a second, for Ctrl-C.
_WORK_PER_CALL = 200_000_000


def can_sweep(problem: Problem) -> bool:
    return problem.rows.holds_columns and problem.penalty.is_separable


def plan(solver: Solver, n_points: int) -> bool:
    """Take all columns into the working set, if their Gram matrix costs less than the passes."""
    rows = solver.problem.rows
    if rows.shape[1] <= rows.gram_limit and rows.gram_passes <= _PASSES_PER_POINT * n_points:
        solver.columns.complete()
    return solver.columns.is_complete


def is_inconsistent(solver: Solver) -> bool:
    """Whether the Gram matrix of all columns, if it is at hand, rules an exact fit out."""
    problem, columns = solver.problem, solver.columns
    if not columns.is_complete or len(columns) >= problem.n_equations:
        return False
    _, squares, correlation = problem.statistics
    factor = Factor.of(columns.gram(), 0.0, columns.indices)
    # Nearly dependent columns can hide a closer fit from the factor.
    is_clear = (factor.R.diagonal() ** 2 >= 1e-4 * squares).all()
    hidden = math.sqrt(_RESOLVED) if is_clear else 1e-3
    w = factor.solve(correlation)
    allowed = max(hidden * problem.target_norm, 10 * problem.tolerance.at(w))
    return bool(problem.target_norm**2 - correlation @ w > allowed**2)


def sweep_to(solver: Solver, alpha: float, start: Solution, rough: float) -> Solution:
    """The status is "rough" or "converged" as asked, or "stalled" if Newton steps must go on."""
    problem, columns, rows = solver.problem, solver.columns, solver.problem.rows
    w, misfit, z = start.state.w.copy(), start.misfit, problem.statistics.correlation / alpha
    if start.size:  # The correlations change little from one alpha to the next.
        z = start.state.z * (start.alpha / alpha)
    if 10 * start.size > rows.shape[1] and rows.shape[0] > rows.shape[1]:
        plan(solver, rows.shape[1])  # The working set would grow to most columns anyway.
    columns.add((w != 0).nonzero()[0])
    # The misfit understates the noise, by the share of the rows that the fit has used up.
    noise = misfit / max(1 - start.size / rows.n_present, 0.25) / math.sqrt(rows.n_present)
    # Where reading X is dear, trust the old correlations if they show no column to be missing.
    has_all = not nominate(solver, z, w, 1.0) and (columns.is_complete or rows.is_out_of_core)
    is_known = start.problem is problem and start.status in ("rough", "converged") and start.size
    correlation = alpha * z if is_known and columns.is_complete else None
    if rough and has_all:
        if found := _without_reading(solver, alpha, w, z, correlation, rough * noise**2):
            return _recorded(solver, found)
        correlation = None
    return _with_reading(solver, alpha, w, correlation, misfit, rough * noise**2)


def _without_reading(
    solver: Solver, alpha: float, w: Floats, z: Floats, correlation: Floats | None, goal: float
) -> Solution | None:
    """A rough solution from the Gram matrix alone. Outside the working set, z is only a guess."""
    problem, members = solver.problem, solver.columns.indices
    done, correlation = _minimise(solver, alpha, w, correlation, goal, _MOST_SWEEPS)
    if not done or correlation is None:
        return None
    explained = w[members] @ (problem.statistics.correlation[members] + correlation)
    if (left := problem.target_norm**2 - explained) <= _RESOLVED * problem.target_norm**2:
        return None
    z[members] = correlation / alpha
    return Solution(problem, State(np.empty(0), z, w), alpha, "rough", math.sqrt(left))


def _with_reading(
    solver: Solver, alpha: float, w: Floats, correlation: Floats | None, misfit: float, goal: float
) -> Solution:
    """Sweep and check all columns in turn. A `goal` of zero asks for the proof."""
    problem, columns, before, was_refined = solver.problem, solver.columns, misfit, False
    for _ in range(_MAX_ROUNDS):
        limits = (goal, _MOST_SWEEPS) if goal else ((300 * EPS * misfit) ** 2, 4 * _MOST_SWEEPS)
        done, _ = _minimise(solver, alpha, w, correlation, *limits)
        found = _with_dual(solver, w, alpha)
        (u, z, _), misfit = found.state, found.residual
        if not done:
            break
        rule = 1.0, 0.0, problem.z_rounding(u)
        out, margins = problem.penalty.violators(z, problem.column_norms, columns.is_member, *rule)
        is_close = (alpha * norm(margins)) ** 2 <= misfit**2 / problem.rows.n_present
        # While the misfit falls so fast, the best alpha is far off, and the point matters little.
        is_on_the_way = problem.rows.is_out_of_core and misfit < 0.85 * before
        n_spared = _MISSING * min(found.size, abs(problem.rows.n_present - found.size) / 2)
        if goal and (is_on_the_way or (is_close and len(out) <= n_spared)):
            return _recorded(solver, found)
        if not len(out):
            if mismatch(problem, found.state, columns.indices) <= 0:
                # By the choice of u, Xw + alpha·u - y is only the rounding of a division.
                return _recorded(solver, found._replace(status="converged", residual=EPS * misfit))
            if was_refined:
                break
            was_refined = True
        nominate(solver, z, w, 1.0)
        correlation = alpha * z[columns.indices]
    return found._replace(status="stalled")


def suits_newton_steps(swept: Solution) -> bool:
    """On a large support they take w from z, which magnifies the error that sweeps left."""
    problem, (_, z, w) = swept.problem, swept.state
    if swept.size <= capacity(problem):
        return True
    return norm(problem.rows.dot(problem.penalty.shrink(z) - w)) <= swept.residual


def _with_dual(solver: Solver, w: Floats, alpha: float) -> Solution:
    """Give w the u that leaves no residual. It is a proof if z then shrinks to w."""
    problem, columns = solver.problem, solver.columns
    residual, correlation = columns.misfit(w[columns.indices], problem.target)
    solver.monitor.work += problem.rows.pass_work
    state = State(residual / alpha, correlation / alpha, w)
    return Solution(problem, state, alpha, "rough", norm(residual))


def _minimise(
    solver: Solver, alpha: float, w: Floats, correlation: Floats | None, goal: float, budget: int
) -> tuple[bool, Floats | None]:
    """Move w to its minimum on the working set. Say if it got there, and the new correlations."""
    problem, columns, members = solver.problem, solver.columns, solver.columns.indices
    part, statistics, size = w[members], problem.statistics, len(members)
    # Pivoting on a small support is exact, however similar the columns. Sweeps must match it.
    if np.count_nonzero(part) <= _PIVOTED and size <= problem.rows.gram_limit:
        goal, budget, by_entry = 1e-6 * goal, _MOST_SWEEPS // 4, None
    else:
        by_entry = columns.coordinate_descent(
            problem.target, part, statistics.column_squares[members]
        )
    if by_entry:
        (sweep, work), correlation, budget = by_entry, None, 4 * budget
    elif size <= problem.rows.gram_limit:
        gram, work = columns.gram(), size * (int(np.count_nonzero(part)) + 1)
        if correlation is None:
            correlation = statistics.correlation[members] - gram[:size, :size] @ part
        sweep = partial(descend_on_gram, gram, correlation)
    else:
        return False, None
    thresholds, done = problem.penalty.thresholds.take(members, axis=1), False
    while budget > 0 and not done:
        count, done = sweep(
            thresholds, alpha, part, goal, min(budget, _WORK_PER_CALL // (work + 1) + 2)
        )
        budget -= count
        solver.monitor.work += count * work
    solver.monitor.n_newton_steps += 1
    if not done and correlation is not None and np.count_nonzero(part) <= capacity(problem):
        change = minimise_on(solver, part, alpha * part - correlation, alpha, alpha)
        (moved,) = change.nonzero()
        done, part = True, part + change
        correlation = correlation - change[moved] @ gram[moved, :size]
    w[members] = part
    return done, correlation


def _recorded(solver: Solver, found: Solution) -> Solution:
    solver.monitor.record(solver.problem.relative(found.residual), found.size)
    return found
