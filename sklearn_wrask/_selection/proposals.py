"""Other ways to divide y among columns and outliers, which may replace a robust choice.

A proposal names columns, and the rows that are outliers beside them. An exact fit takes the other
rows back, and under noise the columns get a lower factor. It stands if it describes y more briefly.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._types import Floats, Indices, Mask
from .automatic import is_convincing
from .description import Description
from .faint_noise import FAR_LOWER
from .huber_path import FAVOURED, HuberPath
from .huber_point import HuberPoint
from .leverage import some_row_fits_itself
from .mean_shift import MeanShift
from .path import Path, Point, Selected
from .rare_effects import rare_effects
from .reweighting import certified_by_its_own_factors
from .trimming import on_rows, searched

# Stepwise selection may take this many terms more than the choice has, and drop them later.
_SPARE_TERMS = 15
# The most entries of X that it may read, which takes a few milliseconds.
_MOST_WORK = 2**23


class Proposal(NamedTuple):
    columns: Indices
    outliers: Mask
    exact: Floats | None  # Coefficients near an exact fit of the other rows, if there is one.


Proposer = Callable[[HuberPath, Point], Proposal | None]


def improved(
    path: Path, selected: Selected, choose: Callable[[Path], Selected], propose: Proposer
) -> tuple[Path, Selected] | None:
    """Return the path and the choice that a proposal leads to, if they are better."""
    if not isinstance(path, HuberPath):
        return None
    problem = path.solver.problem
    is_automatic = path.settings.alpha == "auto" and path.solver.options.finish
    if not (is_automatic and problem.rows.form.is_plain and problem.rows.holds_columns):
        return None
    if (proposal := propose(path, selected.point)) is None:
        return None
    if proposal.exact is None:
        penalty = problem.penalty.favouring(proposal.columns, FAVOURED)
        other = replace(path, solver=path.solver.with_penalty(penalty), earlier=None)
        found = choose(other)
    else:
        near = path.point(selected.point.solution.problem.without_dual(proposal.exact, math.inf))
        start = on_rows(path.solver, path.settings, ~proposal.outliers, near.solution.fitted, near)
        exact = searched(start)
        if not (path.is_exact(exact) and is_convincing(path, exact)):
            return None
        other, found = path, Selected(certified_by_its_own_factors(path, exact), "exact_fit")
    before, after = (Description(path, each.point) for each in (selected, found))
    is_better = after.is_shorter_than(before) or after.is_a_sparser_exact_fit_than(before)
    return (other, found) if is_better else None


def by_rare_effects(path: HuberPath, point: Point) -> Proposal | None:
    """A row norm low enough for these would let every outlier take a column of its own."""
    problem, samples = path.solver.problem, path.evidence.samples
    is_full = point.solution.size == problem.rows.shape[1]
    if is_full or (isinstance(point, HuberPoint) and not point.gross.any()):
        return None
    best, trimmed = Description(path, point), path.without_outliers(point).solution.problem
    support = problem.penalty.whole_mask(best.large != 0) & (trimmed.column_norms > 0)
    most_columns = min(trimmed.n_equations // 2, problem.rows.gram_limit)
    if best.n_outliers < 2 or support.sum() > most_columns:
        return None
    outliers = samples.rows[best.outliers[samples.rows]]
    noise = max(best.noise, best.resolution)
    columns, rows = rare_effects(trimmed, problem.y, support, outliers, noise)
    if not len(columns):
        return None
    others = best.outliers & ~np.isin(samples.set_of_row, samples.set_of_row[rows])
    exact = None if isinstance(point, HuberPoint) else point.solution.state.w
    return Proposal(columns, others, exact)


def by_stepwise_selection(path: HuberPath, point: Point) -> Proposal | None:
    """Only if it leaves far less noise, explains two outliers, or is exact with fewer terms."""
    problem, samples = path.solver.problem, path.evidence.samples
    affordable = _MOST_WORK // (len(samples.rows) * problem.rows.shape[1])
    if affordable < _SPARE_TERMS:
        return None
    best, n_rows = Description(path, point), samples.effective_count
    size = int(np.count_nonzero(best.large)) + best.n_outliers
    most_terms = min(size + _SPARE_TERMS, int(n_rows / 2))
    if most_terms > affordable:
        return None
    if best.is_exact and not best.n_outliers and not _may_hide_outliers(path, point):
        return None

    root_of_weight = math.sqrt(problem.rows.total_weight)
    search = MeanShift(problem, samples, best.resolution * root_of_weight)
    w, outliers, n_terms, misfit = search.best_subset(most_terms)
    if not w.any():
        return None
    if misfit <= best.resolution * root_of_weight:
        is_promising = not best.is_exact or n_terms < size
        return Proposal(w.nonzero()[0], outliers, w) if is_promising else None
    noise = misfit / root_of_weight / math.sqrt(1 - n_terms / n_rows)
    bic = search.bic.of(noise, n_terms, n_terms)
    bic_before = search.bic.of(max(best.noise, best.resolution), size, size)
    is_far_lower = noise**2 < FAR_LOWER * best.noise**2 and bic < FAR_LOWER * bic_before
    n_explained = best.n_outliers - int(np.count_nonzero(outliers[samples.rows]))
    is_promising = is_far_lower or (n_explained >= 2 and bic < bic_before)
    return Proposal(w.nonzero()[0], outliers, None) if is_promising else None


def _may_hide_outliers(path: HuberPath, point: Point) -> bool:
    """A row that fits itself may be an outlier for which the fit has spent columns."""
    w = point.solution.state.w
    return bool(w.any()) and some_row_fits_itself(point.solver, path.evidence.samples, w)
