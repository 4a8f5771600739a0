"""The paper's iteration as an estimator: averaged, and stopped by held-out error or a noise level.

One run is a whole path, from no features to too many. Its points are the means of the later
half of the iterates, at checks that grow apart.
"""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._solver.kaczmarz.averaged import AveragedSteps
from .._solver.problem import Problem, Solution, Status, norm
from .._solver.solver import Solver
from .._types import Floats
from .folds import Fold, mean_error
from .held_out import INTERPOLATES
from .path import Selected
from .samples import Samples

#: The automatic lam is the best of these multiples. A smaller one suits correlated columns.
LAM_MULTIPLES = 0.1, 1.0, 10.0
# Each takes more steps than the last. Beyond this many, the last must have gained this share.
_FEW_STEPS, _CLEAR_GAIN = 2000, 0.05
_FIRST_CHECK, _GROWTH = 8, 2**0.5
# A run ends once the error has not fallen by this share, in so many checks since it began to move.
_LEAST_FALL, _PATIENCE = 2e-3, 3
# In passes. Beyond it the share grows with the steps, since a longer mean always gains a little.
_LONG_RUN = 5
# Of the variance of y. A run also ends at a held-out error this small.
_NOISELESS = 1e-8
# In steps for each column.
_MOST_WAIT = 200


class Check(NamedTuple):
    n_steps: int
    held_out_error: float
    residual: float  # Relative, on the training rows.
    support_size: int
    seconds: float


class Curve(NamedTuple):
    """The checks of the folds' runs. The first is before any step."""

    checks: list[Check]
    status: Status  # "converged" if the error had stopped falling.
    fits: list[Floats]  # Those of the folds, at the best check.

    @property
    def best(self) -> Check:
        return min(self.checks, key=lambda check: check.held_out_error)

    @property
    def is_noiseless(self) -> bool:
        return self.best.held_out_error < _NOISELESS * self.checks[0].held_out_error


def stop_early(candidates: list[Solver], samples: Samples, folds: list[Fold]) -> Selected:
    """Run the candidate of least held-out error on all rows, for as long as was best."""
    curves: list[Curve] = []
    for solver in candidates:
        curves.append(held_out_curve(solver, samples, folds))
        if len(curves) > 1 and curves[-1].best.n_steps > _FEW_STEPS:
            before, now = (curve.best.held_out_error for curve in curves[-2:])
            if now > (1 - _CLEAR_GAIN) * before:
                break
    pairs = zip(candidates, curves, strict=False)
    solver, curve = min(pairs, key=lambda pair: pair[1].best.held_out_error)
    return final_run(solver, samples, curve)


def held_out_curve(solver: Solver, samples: Samples, folds: list[Fold]) -> Curve:
    started, penalty = time.perf_counter(), solver.problem.penalty
    if not folds:  # One row cannot be split.
        return Curve([Check(0, solver.problem.target_variance, 1.0, 0, 0.0)], "converged", [])
    problems = [fold.training.with_penalty(penalty) for fold in folds]
    runs = [mean_iterates(solver.on(problem), samples) for problem in problems]
    checks: list[Check] = []
    n_blocks = len(solver.problem.rows.blocks)
    one_pass = n_blocks or len(samples.rows)
    long_run = _LONG_RUN * (n_blocks or max(one_pass, _FEW_STEPS))
    best_fits: list[Floats] = []
    level, n_idle = np.inf, 0
    meter, work_before = solver.monitor.meter, solver.monitor.meter.work
    for points in zip(*runs, strict=True):
        error, (count, w) = mean_error(folds, [w for _, w in points]), points[0]
        fit = measured(solver, problems[0], w)
        residual, seconds = problems[0].relative(fit.misfit), time.perf_counter() - started
        if all(error < check.held_out_error for check in checks):
            best_fits = [w for _, w in points]
        checks.append(Check(count, error, residual, fit.size, seconds))
        # It takes z a while to reach lam, and a mean of few steps is mostly chance.
        is_under_way = residual**2 < 0.99 or count > _MOST_WAIT * len(w)
        n_idle += is_under_way and count > min(one_pass, _MOST_WAIT * len(w))
        least_fall = _LEAST_FALL * max(count / long_run, 1.0)
        if error < (1 - min(least_fall, _CLEAR_GAIN)) * level:
            level, n_idle = error, 0
        curve = Curve(checks, "converged", best_fits)
        if n_idle >= _PATIENCE or fit.mean_square < INTERPOLATES * error or curve.is_noiseless:
            return curve
        # The run on all rows gains more than patience does, so a budget must last for it.
        work_to_come = (meter.work - work_before) * (_GROWTH - 1 + _GROWTH / len(folds))
        if n_idle and work_to_come > meter.left:
            return curve
    return Curve(checks, "converged" if n_idle else "max_iter", best_fits)


def final_run(solver: Solver, samples: Samples, curve: Curve) -> Selected:
    """The folds' runs are in the mean too. They are free, and even out the luck of the draws."""
    n_steps = curve.best.n_steps
    w = next(w for count, w in mean_iterates(solver, samples) if count >= n_steps)
    w = np.mean([w, *curve.fits], axis=0)
    fit = measured(solver, solver.problem, w)._replace(status=curve.status)
    return Selected(fit, "early_stopping", curve=(_history(curve), n_steps))


def stop_at_noise_level(
    solver: Solver, points: Iterator[tuple[int, Floats]], allowed: float
) -> Solution:
    for _, w in points:
        fit = measured(solver, solver.problem, w)
        if fit.misfit <= allowed:
            return fit._replace(status="converged")
    return fit._replace(status="max_iter")


def mean_iterates(solver: Solver, samples: Samples) -> Iterator[tuple[int, Floats]]:
    """Yield the number of steps, and the mean of the later half of the iterates."""
    problem, max_iter = solver.problem, solver.options.max_iter
    is_present = problem.rows.root_weight[problem.rows.n_components * samples.rows] > 0
    steps = AveragedSteps(solver, samples.rows[is_present], samples.weights[is_present])
    yield 0, problem.origin().state.w
    count, last_length, last_mean = 0, 0, problem.origin().state.w
    n_blocks = len(problem.rows.blocks)
    while count < max_iter:
        # A check costs as much as half a pass of steps on blocks.
        goal = max(round(_GROWTH * count), 2 * n_blocks or _FIRST_CHECK)
        length = min(goal, max_iter) - count
        if n_blocks:  # Leave enough of a budget for the check, so that no step is lost.
            n_passes = solver.monitor.meter.left / (2 * problem.rows.pass_work) - 0.5
            length = max(int(min(length, n_passes * n_blocks)), 1)
        count, mean = count + length, steps.mean_until(count + length)
        yield count, mean + last_length / (last_length + length) * (last_mean - mean)
        last_length, last_mean = length, mean


def measured(solver: Solver, problem: Problem, w: Floats) -> Solution:
    fit = problem.without_dual(w, norm(problem.errors(w)) if w.any() else problem.target_norm)
    solver.monitor.method = "Kaczmarz"
    solver.monitor.log(fit)
    return fit


def _history(curve: Curve) -> dict[str, Any]:
    n_steps, error, residual, size, seconds = map(np.array, zip(*curve.checks, strict=True))
    return {
        "n_iter": n_steps,
        "n_block_steps": np.zeros_like(n_steps),
        "residual": residual,
        "support_size": size,
        "seconds": seconds,
        "method": np.full(len(n_steps), "Kaczmarz"),
        "held_out_error": error,
    }
