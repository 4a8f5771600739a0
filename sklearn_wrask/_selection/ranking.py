"""The table of cross-validation results, and the choice that it leads to."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Floats, Indices
from .grid import Grid


@dataclass(frozen=True)
class Scores:
    grid: Grid
    by_fold: Floats  # Of shape (n_lams, n_alphas, n_folds).

    @property
    def mean(self) -> Floats:
        """With the worst score in place of NaN, which a metric gives where it is undefined."""
        return np.nan_to_num(self.by_fold.mean(axis=2), nan=-math.inf, neginf=-math.inf)

    def chosen_alphas(self, one_standard_error: bool) -> Indices:
        """For each lam, the index of the best alpha, or of the largest one close to the best."""
        mean, n_folds = self.mean, self.by_fold.shape[2]
        best = mean.argmax(axis=1)
        if not one_standard_error or n_folds < 2:
            return best
        at_best = self.by_fold[np.arange(len(best)), best]
        margin = at_best.std(axis=1, ddof=1) / math.sqrt(n_folds)
        return (mean >= (mean.max(axis=1) - margin)[:, None]).argmax(axis=1)

    def best_lam(self, n_steady: int = 0) -> int:
        """The best, or the first of the leading `n_steady` that the folds cannot tell from it."""
        picks = self.mean.argmax(axis=1)
        best, n_folds = int(self.mean.max(axis=1).argmax()), self.by_fold.shape[2]
        if n_folds > 1 and self.grid.alphas[best, picks[best]] > 0:
            for row in range(min(n_steady, best)):
                leads = self.by_fold[best, picks[best]] - self.by_fold[row, picks[row]]
                if leads.mean() <= leads.std(ddof=1) / math.sqrt(n_folds):
                    return row
        return best

    def table(self, ps: Floats, work: Indices, seconds: Floats) -> dict[str, Any]:
        """One row for each lam, alpha and p. `work` and `seconds` are by lam and p."""
        shape = (*self.grid.alphas.shape, len(ps))

        def column(values: Any) -> Any:
            return np.broadcast_to(values, shape).flatten()

        mean = self.mean
        ranks = 1 + np.searchsorted(np.sort(-mean, axis=None), -mean)
        lams, alphas = column(self.grid.lams[:, None, None]), column(self.grid.alphas[..., None])
        triples = zip(lams.tolist(), alphas.tolist(), column(ps).tolist(), strict=True)
        folds = np.moveaxis(self.by_fold, 2, 0)
        return {
            "param_lam": lams,
            "param_alpha": alphas,
            "param_p": column(ps),
            "params": [{"lam": lam, "alpha": alpha, "p": p} for lam, alpha, p in triples],
            **{f"split{k}_test_score": column(fold[..., None]) for k, fold in enumerate(folds)},
            "mean_test_score": column(folds.mean(axis=0)[..., None]),
            "std_test_score": column(folds.std(axis=0)[..., None]),
            "rank_test_score": column(ranks[..., None]),
            "work": column(work[:, None]),
            "mean_fit_time": column(seconds[:, None]),
        }
