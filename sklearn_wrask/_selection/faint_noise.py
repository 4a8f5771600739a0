"""The choice of alpha for a sparse signal with faint noise, near the limit of recovery.

The path then uses up nearly all rows before it finds the signal, and no estimate of the error can
follow it. But a greedy search finds the signal, and its residual shows the level of the noise.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from .bic import Bic
from .criteria import ExtendedBic, NoiseLevel
from .huber_path import FAVOURED, HuberPath
from .l1_ratio import LAM_GROWTH, with_lam_times
from .noiseless import Evidence
from .path import Path, Point, Selected
from .pruning import Pruner
from .walk import PathResult, walk

#: Of an estimate of the squared error. No chance fit scores so much better.
FAR_LOWER = 0.1


class GreedyFit(NamedTuple):
    point: Point
    evidence: Evidence  # Of its rows.

    @property
    def n_rows(self) -> float:
        return self.evidence.samples.effective_count

    def priced_variance(self, n_all_rows: float) -> float:
        """Raised by the extended BIC's price for its columns. A row left out counts as one."""
        fit, n_left_out = self.point.solution, max(round(n_all_rows - self.n_rows), 0)
        penalty, bic = fit.problem.penalty, Bic(n_all_rows, fit.problem.penalty.n_groups)
        size, n_groups = fit.size + n_left_out, penalty.count(fit.state.w) + n_left_out
        return bic.of(math.sqrt(fit.mean_square), size, n_groups)


def under_faint_noise(path: Path, result: PathResult, found: list[Point]) -> Selected | None:
    """Walk on, if one of these greedy fits shows far less noise than the walk saw."""
    low, n_rows = FAR_LOWER * result.least_error, path.evidence.samples.effective_count
    close = (each for each in found if each.solution.mean_square < low)
    fits = (GreedyFit(each, path.evidence_for(each)) for each in close)
    best = min(fits, key=lambda fit: fit.priced_variance(n_rows), default=None)
    if best is None or not best.priced_variance(n_rows) < low:
        return None
    if not best.evidence.is_convincing(best.point.solver, best.point.solution):
        return None
    if isinstance(path, HuberPath):
        is_ours_to_choose = path.settings.alpha == "auto"  # Else it only measures the noise.
        return _with_its_columns_favoured(path, result, best) if is_ours_to_choose else None
    return _down_to_its_noise(path, result, best)


def _down_to_its_noise(path: Path, result: PathResult, greedy: GreedyFit) -> Selected:
    left_over, start = max(1 - greedy.point.solution.size / greedy.n_rows, 0.1), result.last
    level = NoiseLevel(greedy.point.typical_error / math.sqrt(left_over))
    if path.lam_is_free:  # So near the limit, even a small ½w² term can lose the signal.
        grown = with_lam_times(start.solution, LAM_GROWTH)
        start = path.at(grown.alpha, replace(start, solution=grown), path.slack)
    point = walk(path, level, points=path.points(start)).best.point
    return Selected(point, ExtendedBic.name, result.criterion.score(point).subset, point)


def _with_its_columns_favoured(path: Path, result: PathResult, greedy: GreedyFit) -> Selected:
    """Further down the same path, the outliers would enter through columns."""
    fit, point = greedy.point.solution, result.best.point
    subset, _ = Pruner(fit.problem, greedy.n_rows).best_subset(fit.state.w)
    penalty = point.solution.problem.penalty.favouring(subset.nonzero()[0], FAVOURED)
    start = path.next(point.solution.alpha, point.with_penalty(penalty))
    result = walk(path, result.criterion, points=path.points(start))
    return Selected(result.best.point, result.criterion.name, None, result.last)
