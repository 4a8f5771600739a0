"""How fast `partial_fit` learns from batches of fresh rows, beside a tuned SGDRegressor.

python benchmarks/streams.py
"""

import math
from itertools import count, islice, product

import numpy as np
from common import print_machine, print_table, relative_error
from sklearn.linear_model import SGDRegressor

from sklearn_wrask import SparseKaczmarzRegressor
from sklearn_wrask.datasets import make_sparse_system

N_FEATURES, N_NONZERO, BATCH = 2000, 20, 100
MARKS = (2000, 20_000)


def errors_along(models, seed, noise):
    """Yield each model's error after each batch."""
    rng = np.random.default_rng(seed)
    coef = make_sparse_system((1, N_FEATURES), N_NONZERO, random_state=rng)[2]
    for _ in count():
        X = rng.standard_normal((BATCH, N_FEATURES))
        y = X @ coef + 3.0 + noise * np.linalg.norm(coef) * rng.standard_normal(BATCH)
        yield [relative_error(model.partial_fit(X, y).coef_, coef) for model in models]


def rows_to_recover(seed):
    errors = islice(errors_along([SparseKaczmarzRegressor(random_state=0)], seed, 0.0), 100)
    return next((BATCH * n for n, (error,) in enumerate(errors, 1) if error <= 1e-6), math.inf)


def noisy_errors(seed):
    """Ours and the best SGD's, which is picked with hindsight at each mark."""
    grid = product((1e-3, 3e-3, 1e-2, 3e-2, 1e-1), (3e-4, 1e-3, 3e-3, 1e-2))
    rivals = [SGDRegressor(penalty="l1", alpha=a, eta0=eta0, random_state=0) for a, eta0 in grid]
    stream = errors_along([SparseKaczmarzRegressor(random_state=0), *rivals], seed, 0.05)
    errors = list(islice(stream, max(MARKS) // BATCH))
    return [(ours, min(theirs)) for ours, *theirs in (errors[n // BATCH - 1] for n in MARKS)]


if __name__ == "__main__":
    print_machine()
    needed = [rows_to_recover(seed) for seed in range(20)]
    print(f"\nRows to error 1e-6, of 20 seeds: median {np.median(needed):g}, most {max(needed)}")
    medians = np.median([noisy_errors(seed) for seed in range(5)], axis=0)
    rows = [[f"{n:,}", *(f"{e:.4f}" for e in row)] for n, row in zip(MARKS, medians, strict=True)]
    print_table("Median error of 5 seeds at 5% noise", ["rows", "ours", "best SGD"], rows)
