"""The two subsets that users ask for: the true support, and the best few features."""

import numpy as np

from .._alpha.bic import Bic
from .._solver.problem import Problem
from .._types import Floats, Indices, Mask
from .stepwise import best_subset, strongest


def likely_support(problem: Problem, w: Floats, n_rows: float) -> Mask:
    """The subset of least extended BIC, near the support of w and with no more groups."""
    bic, floor = Bic(n_rows, problem.penalty.n_groups), problem.tolerance.rounding**2
    most = problem.penalty.count(w)

    def criterion(squares: Floats, sizes: Indices, n_groups: Indices) -> Floats:
        return np.where(n_groups <= most, bic(squares + floor, sizes, n_groups), np.inf)

    # Least squares cannot judge more columns than half of the rows.
    found = best_subset(problem, strongest(problem, w, int(n_rows / 2 + 1e-6)), criterion, n_rows)
    return problem.penalty.whole_mask(found.w != 0) | problem.penalty.is_free


def n_features_in(problem: Problem, w: Floats) -> int:
    """The groups that count towards a limit."""
    return problem.penalty.count(w * ~problem.penalty.is_free)


def best_features(problem: Problem, w: Floats, limit: int, n_rows: float) -> Mask:
    """The groups of least residual that exchanges reach, from a denser fit w and from none."""
    penalty, floor = problem.penalty, problem.tolerance.rounding**2 + 1e-300

    def criterion(squares: Floats, sizes: Indices, n_groups: Indices) -> Floats:
        return np.where(n_groups <= limit, np.log(np.maximum(squares, floor)), np.inf)

    counts = {0, limit * penalty.group_size, int(n_rows / 2 + 1e-6)}
    columns = problem.rows.columns()
    found = [
        best_subset(problem, strongest(problem, w, count), criterion, n_rows, columns=columns)
        for count in sorted(counts)
    ]
    best = min(found, key=lambda subset: subset.score)
    return penalty.whole_mask(best.w != 0) | penalty.is_free
