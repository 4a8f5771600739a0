"""A stream by Kaczmarz steps, with O(n_features) state.

Each batch is solved by the usual solver, starting from the z that the past left: a Bregman
projection onto the batch, relaxed by the slack alpha. Under noise the iterates hover, so the
model is their average.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._alpha.images import PIXEL_MULTIPLE
from .._fit.budget import work_allowed
from .._fit.data import Data
from .._fit.fit import Fit, fit_target, report
from .._fit.settings import Settings
from .._penalty import Penalty
from .._robust.scale import robust_scale
from .._rows.arrays import in_memory
from .._rows.meter import Meter, OutOfWorkError
from .._rows.operators import Operator
from .._rows.prediction import predict
from .._rows.stack import MatrixBlock, Stack, stacked
from .._solver.monitor import Monitor
from .._solver.problem import Problem, Solution, norm
from .._solver.solve import solve
from .._solver.solver import Solver
from .._types import Floats, Matrix
from .state import WINDOW, Stream, stream_after

# The slack keeps the noise that z gathers this many times below lam, up to a logarithm.
_NOISE_MARGIN = 7.0
# The average starts again once its squared error is this many times that of the iterate.
_STALE = 2.0
# In standard errors. A smaller average, of a coefficient that is now zero, is reported as zero.
_SIGNIFICANT = 3.0
_STEPS_PER_ROW = 5
# In passes. It leaves two random products for the norms of its columns.
_PROBING_BUDGET = 4


def step_on_batch(batch: Data, settings: Settings, past: Stream | None) -> tuple[Fit, Stream]:
    if not isinstance(batch.X, Operator):
        return _after_a_batch(batch, settings, past)
    # An exact projection would take hundreds of products, and gain little on a few steps.
    batch = replace(batch, X=batch.X if isinstance(batch.X, Stack) else stacked([batch.X]))
    with Meter(_PROBING_BUDGET).running():  # The stream averages the norms over its batches.
        past = past or _before_any_batch(batch.X.shape[1])
        return _after_a_batch(batch, replace(settings, finish=False), past)


def _before_any_batch(n_features: int) -> Stream:
    z, w, average, x_mean, squares, correlation = np.zeros((6, n_features))
    return Stream(z, w, 0.0, average, 0, 0, 0.0, 0.0, 0.0, x_mean, 0.0, squares, correlation)


def _after_a_batch(batch: Data, settings: Settings, past: Stream | None) -> tuple[Fit, Stream]:
    if past is None:
        budget = settings.max_iter if settings.finish else _batch_steps(batch, settings)
        fit, solution = fit_target(batch, replace(settings, max_iter=budget))
        return replace(fit, dual=np.empty(0)), stream_after(solution, fit)

    return (_continue_robustly if settings.loss == "huber" else _continue)(batch, settings, past)


def _continue(batch: Data, settings: Settings, past: Stream) -> tuple[Fit, Stream]:
    n_new = batch.n_present
    problem = settings.problem(_with_mean_row(batch, past) if settings.fit_intercept else batch)
    stream = _take_in(past, problem, n_new, settings)
    problem = replace(problem, penalty=problem.penalty.with_lam(stream.lam), anchor=stream.z)
    automatic = isinstance(settings.alpha, str)
    alpha = _automatic_slack(stream, problem.penalty) if automatic else float(settings.alpha)

    # The rows drawn differ from batch to batch, and do not depend on pickling in between.
    settings = replace(
        settings, seed=settings.seed + past.n_rows, max_iter=_batch_steps(batch, settings)
    )
    solver = settings.solver(problem, Monitor())
    solution = _project(solver, alpha, settings)
    stream = _with_iterate(stream, solution.state.z, solution.state.w, n_new, automatic)
    model = problem.without_dual(_model(stream, problem.penalty), math.inf)
    return replace(
        report(solver.options, solver.monitor, solution, model, "stream" if automatic else "given"),
        dual=np.empty(0),
    ), stream


def _project(solver: Solver, alpha: float, settings: Settings) -> Solution:
    """If the passes run out, the stream goes on from the last iterate."""
    problem, monitor = solver.problem, solver.monitor
    if settings.max_passes:
        monitor.meter.limit = work_allowed(problem, settings)
        monitor.keep_best(lambda _: 0.0)
    try:
        with monitor.meter.running():
            found = solve(solver, alpha, problem.origin())
    except OutOfWorkError:
        found = (monitor.best or problem.origin())._replace(alpha=alpha, status="max_passes")
    monitor.conclude(found)
    return found


def _continue_robustly(batch: Data, settings: Settings, past: Stream) -> tuple[Fit, Stream]:
    """Move the batch's outliers in to a threshold that follows the errors on fresh rows."""
    w, weights = _model(past, settings.penalty(len(past.w), 1)), batch.row_weights
    errors = batch.targets[0] - np.asarray(predict(batch.X, w, past.y_mean - past.x_mean @ w))
    latest = np.hstack([past.latest, np.array([np.abs(errors), weights])[:, weights * errors != 0]])
    scale = max(robust_scale(latest[0], latest[1]), settings.noise_level or 0.0)
    kept = np.clip(errors, -settings.epsilon * scale, settings.epsilon * scale)
    tamed = replace(batch, targets=batch.targets - errors + kept, posed=[])
    past = replace(past, latest=latest[:, -WINDOW:].copy())
    fit, stream = _continue(tamed, replace(settings, loss="squared_error"), past)
    return replace(fit, scale=scale, outliers=kept != errors), stream


def _batch_steps(batch: Data, settings: Settings) -> int:
    n_rows = len(batch.X.blocks) if isinstance(batch.X, Stack) else batch.X.shape[0]
    return settings.max_iter or _STEPS_PER_ROW * n_rows


def _with_mean_row(batch: Data, past: Stream) -> Data:
    """Let one row, the past's mean with all of its weight, carry the intercept over."""
    if isinstance(batch.X, Stack):
        mean_row = MatrixBlock(past.x_mean[None], "the mean of X")
        mean_row.measure_rows()
        X: Matrix = stacked([*batch.X.blocks, mean_row])
    elif sp.issparse(batch.X):
        X = sp.vstack([batch.X, sp.csr_array(past.x_mean[None])], format="csr")
    else:
        X = np.vstack([in_memory(batch.X[:]), past.x_mean])
    weights = batch.row_weights
    targets = np.append(batch.targets, past.y_mean)[None]
    return replace(
        batch,
        X=X,
        targets=targets,
        weights=np.append(weights, past.total_weight),
        posed=[],
        n_sharing=1,
    )


def _take_in(past: Stream, problem: Problem, n_new: int, settings: Settings) -> Stream:
    """Update the running statistics, and follow a change of lam without moving w."""
    rows = problem.rows
    column_squares = past.column_squares + problem.statistics.column_squares
    correlation = past.correlation + problem.statistics.correlation
    penalty = problem.penalty
    if isinstance(settings.lam, str):
        multiple = replace(settings, alpha=1.0).lam_multiple  # Row steps need a moderate one.
        penalty = penalty.suited_to(correlation, column_squares, multiple)
    if settings.lam == "auto" and rows.blocks:
        penalty = penalty.with_lam(min(penalty.lam, _lam_for_an_image(past, problem)))
    share = min(n_new / WINDOW, 1.0)

    def recent_error(before: float, w: Floats) -> float:
        return (1 - share) * before + share * norm(rows.dot(w) - problem.target) ** 2 / n_new

    return replace(
        past,
        z=penalty.moved_from(penalty.with_lam(past.lam), past.z, past.w),
        lam=penalty.lam,
        n_rows=past.n_rows + n_new,
        error=recent_error(past.error, past.w),
        average_error=recent_error(past.average_error, past.average),
        total_weight=rows.total_weight + (0.0 if rows.centred else past.total_weight),
        x_mean=rows.data_mean,
        y_mean=float(problem.target_mean),
        column_squares=column_squares,
        correlation=correlation,
    )


def _lam_for_an_image(past: Stream, problem: Problem) -> float:
    """From the largest value so far, or that of one Kaczmarz step on this batch."""
    correlation = problem.statistics.correlation
    step = correlation * (problem.target_norm / (norm(correlation) or math.inf)) ** 2
    largest = max(map(problem.penalty.largest_relative_size, (step, past.average)))
    return PIXEL_MULTIPLE * largest


def _automatic_slack(stream: Stream, penalty: Penalty) -> float:
    """Grows as the root of the rows seen, and falls with the error: to zero without noise."""
    scale = max(stream.lam, 0.1 * penalty.suited_to(stream.correlation, stream.column_squares).lam)
    if not scale:
        return 0.0
    typical = stream.column_squares[stream.column_squares > 0].mean()
    return (
        _NOISE_MARGIN
        * math.sqrt(stream.error)
        * math.sqrt(typical)
        / (scale * penalty.typical_width)
    )


def _with_iterate(stream: Stream, z: Floats, w: Floats, n_new: int, averaging: bool) -> Stream:
    if not averaging or stream.average_error > _STALE * stream.error:
        stream = replace(stream, n_averaged=0, average_error=stream.error)
    n_averaged = stream.n_averaged + n_new
    # Weights grow in proportion to the rows seen, so early iterates fade.
    kept = (stream.n_averaged / n_averaged) ** 2
    average = w + kept * (stream.average - w)
    return replace(stream, z=z, w=w, average=average, n_averaged=n_averaged)


def _model(stream: Stream, penalty: Penalty) -> Floats:
    evidence = penalty.sizes(stream.average * np.sqrt(stream.column_squares))
    keep = penalty.active(stream.w) | (evidence > _SIGNIFICANT * math.sqrt(stream.average_error))
    return np.where(keep, stream.average, 0.0)
