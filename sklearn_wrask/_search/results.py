"""The table of cross-validation results, and the row that it chooses."""

import math
from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._types import Floats
from .scores import Score


def make_table(candidates: list[dict[str, float]], by_fold: list[list[Score]]) -> dict[str, Any]:
    """A row for each candidate, under the keys of `GridSearchCV`."""
    values, sizes, work, seconds = np.array([[each[:4] for each in fold] for fold in by_fold]).T
    means = values.mean(axis=1)
    if not np.isfinite(means).any():
        raise ValueError("No candidate has a finite score. Use another scoring or larger folds.")
    return {
        **{f"param_{key}": np.array([each[key] for each in candidates]) for key in candidates[0]},
        "params": candidates,
        **{f"split{k}_test_score": np.array(fold) for k, fold in enumerate(values.T)},
        "mean_test_score": means,
        "std_test_score": values.std(axis=1),
        "rank_test_score": rankdata(-_worst_for_nan(means), method="min"),
        "mean_support_size": sizes.mean(axis=1),
        "work": work.mean(axis=1).round().astype(np.int64),
        "mean_fit_time": seconds.mean(axis=1),
    }


def best_row(table: dict[str, Any], n_folds: int, one_standard_error: bool) -> int:
    """The best, or the sparsest that is close to it. The least work breaks a tie."""
    means = _worst_for_nan(table["mean_test_score"])
    best = int(np.lexsort((table["work"], -means))[0])
    if not one_standard_error or n_folds < 2:
        return best
    is_far = means < means[best] - table["std_test_score"][best] / math.sqrt(n_folds - 1)
    return int(np.lexsort((table["work"], -means, table["mean_support_size"], is_far))[0])


def _worst_for_nan(means: Floats) -> Floats:
    return np.where(np.isnan(means), -math.inf, means)
