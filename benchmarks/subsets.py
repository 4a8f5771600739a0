"""`max_features`, beside abess and a search of every subset.

python benchmarks/subsets.py [data folder] [--parts real_sets every_subset]
"""

from itertools import combinations

import abess
import numpy as np
from common import REGRESSION_SETS, load_regression, print_table, quietly, run_parts, timed
from quality import pooled_r2
from scipy.linalg import toeplitz

from sklearn_wrask import SparseKaczmarzRegressor

SIZES = 3, 5, 10, 20


def real_sets(folder):
    if not folder:
        return
    results = []
    for name in REGRESSION_SETS:
        X, y = load_regression(folder, name)
        # abess refuses a column that is constant in a fold.
        X = X[:, np.count_nonzero(X - np.median(X, axis=0), axis=0) >= 8]
        SparseKaczmarzRegressor(max_features=3).fit(X, y)  # It may have to load kernels.
        unlimited = timed(pooled_r2, X, y, 3, SparseKaczmarzRegressor())[0]
        for k in SIZES:
            peer = abess.LinearRegression(support_size=min(k, X.shape[1]))
            seconds, ours = timed(pooled_r2, X, y, 3, SparseKaczmarzRegressor(max_features=k))
            their_seconds, theirs = timed(quietly, pooled_r2, X, y, 3, peer)
            results.append([ours, theirs, seconds / max(unlimited, their_seconds)])
    by_size = np.reshape(results, (-1, len(SIZES), 3)).swapaxes(0, 1)
    rows = [
        [k, *(f"{mean:.3f}" for mean in each.mean(axis=0)), f"{each[:, 2].max():.1f}"]
        for k, each in zip(SIZES, by_size, strict=True)
    ]
    header = ["k", "our R²", "abess's", "time over the slower of abess and no limit", "at worst"]
    print_table("Means over the real sets", header, rows)


def best_subset(X, y, k):
    X, y = X - X.mean(axis=0), y - y.mean()
    subsets = combinations(range(X.shape[1]), k)
    return min(subsets, key=lambda subset: np.linalg.lstsq(X[:, subset], y)[1][0])


def every_subset(_, n_draws=60, k=5):
    models = SparseKaczmarzRegressor(max_features=k), abess.LinearRegression(support_size=k)
    rows = []
    for correlation in 0.0, 0.7, 0.95:
        covariance, n_found = toeplitz(correlation ** np.arange(14)), np.zeros(2, dtype=int)
        for rng in map(np.random.default_rng, range(n_draws)):
            X = rng.multivariate_normal(np.zeros(14), covariance, 50)
            y = X[:, ::2] @ rng.standard_normal(7) + 0.5 * rng.standard_normal(50)
            best = best_subset(X, y, k)
            n_found += [tuple(np.flatnonzero(model.fit(X, y).coef_)) == best for model in models]
        rows.append([correlation, *n_found])
    title = f"The best {k} of 14 columns on 50 rows, found in {n_draws} draws"
    print_table(title, ["correlation of neighbours", "ours", "abess"], rows)


if __name__ == "__main__":
    run_parts(__doc__, (real_sets, every_subset), "abess")
