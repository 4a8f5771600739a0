"""The choice of alpha for a sparse signal with faint noise, near the limit of recovery.

The path then uses up nearly all rows before it finds the signal, and no estimate of the error can
follow it. But a greedy search finds the signal, and its residual shows the level of the noise.
"""

import math

from .._solver.problem import Solution
from .bic import Bic
from .criteria import ExtendedBic, NoiseLevel
from .huber_path import FAVOURED, HuberPath
from .path import Path, Selected
from .pruning import Pruner
from .walk import PathResult, walk

# Of the walk's least estimate of the squared error. No chance fit scores so much better.
_FAR_LOWER = 0.1


def priced_variance(fit: Solution) -> float:
    """That of the residual, raised by the extended BIC's price for the columns."""
    problem, penalty = fit.problem, fit.problem.penalty
    bic = Bic(problem.rows.n_present, penalty.n_groups)
    return bic.of(fit.misfit, fit.size, penalty.count(fit.state.w)) / problem.rows.total_weight


def under_faint_noise(path: Path, result: PathResult, greedy: Solution) -> Selected | None:
    """Walk on, if the greedy fit shows far less noise than the walk saw."""
    if not priced_variance(greedy) < _FAR_LOWER * result.least_error:
        return None
    rows = greedy.problem.rows
    if isinstance(path, HuberPath):
        # Further down, the outliers would enter through columns. So help the signal in sooner.
        subset, _ = Pruner(greedy.problem, rows.n_present).best_subset(greedy.state.w)
        point = result.best.point
        penalty = point.solution.problem.penalty.favouring(subset.nonzero()[0], FAVOURED)
        start = path.next(point.solution.alpha, point.with_penalty(penalty))
        result = walk(path, result.criterion, points=path.points(start))
        return Selected(result.best.point, result.criterion.name, None, result.last)
    n_left = rows.total_weight * (1 - greedy.size / rows.n_present) / (1 + rows.form.complex_y)
    level = NoiseLevel(greedy.misfit / math.sqrt(n_left))
    point = walk(path, level, points=path.points(result.last)).best.point
    return Selected(point, ExtendedBic.name, result.criterion.score(point).subset, point)
