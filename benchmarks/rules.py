"""Time against p, where few rows tell about some of the coefficients.

python benchmarks/rules.py
"""

import math
from functools import partial

import numpy as np
import scipy.sparse as sp
from common import milliseconds, print_table, relative_error, run_parts, times_in_turn

from sklearn_wrask import SparseKaczmarzRegressor
from sklearn_wrask.datasets import make_sparse_system

PS = (0, 2, "auto", math.inf)


def dense(n_rare):
    """Of 40 columns in the support, some are non-zero in three rows only."""
    rng = np.random.default_rng(0)
    X, _, w = make_sparse_system((100_000, 500), 40, random_state=rng)
    for column in np.flatnonzero(w)[:n_rare]:
        X[:, column] = 0.0
        X[rng.choice(len(X), 3, replace=False), column] = 1.0
    return X, w


def heavy_tailed(m=300_000, n=5000, per_row=20):
    """The jth column has entries in proportion to 1/j to the power 1.5, and at least three."""
    rng = np.random.default_rng(0)
    shares = np.arange(1, n + 1) ** -1.5
    counts = np.clip(m * per_row * shares / shares.sum(), 3, m).astype(int)
    rows = np.concatenate([rng.choice(m, count, replace=False) for count in counts])
    X = sp.csc_array((rng.standard_normal(len(rows)), rows, np.append(0, counts.cumsum())), (m, n))
    return X.tocsr(), make_sparse_system((1, n), 100, random_state=rng)[2] + (np.arange(n) < 10)


def cells(X, w):
    y = X @ w
    fits = [partial(SparseKaczmarzRegressor(p=p, random_state=0).fit, X, y) for p in PS]
    assert all(relative_error(fit().coef_, w) < 1e-6 for fit in fits)
    return map(milliseconds, times_in_turn(fits, 5))


def rare_columns(_):
    cases = {
        "dense 100000×500": dense(0),
        "the same, 10 rare columns": dense(10),
        "CSR 300000×5000, heavy-tailed columns": heavy_tailed(),
    }
    rows = [[name, *cells(X, w)] for name, (X, w) in cases.items()]
    print_table("Noiseless data, ms", ["case", *(f"p={p}" for p in PS)], rows)


if __name__ == "__main__":
    run_parts(__doc__, (rare_columns,))
