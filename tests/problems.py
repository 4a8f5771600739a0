"""Small systems, and the ways to hold them."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from sklearn_wrask import SparseKaczmarzRegressor
from sklearn_wrask.datasets import make_sparse_system

RULES = ["auto", "weighted", "partial", "greedy", "uniform", "norm", "cyclic"]
HOLDERS = {
    "dense": np.asarray,
    "csr": sp.csr_array,
    "operator": aslinearoperator,
    "dask": lambda X: da.from_array(X, chunks=(len(X) // 2 + 1, -1)),
}
each_holder = pytest.mark.parametrize("hold", HOLDERS.values(), ids=HOLDERS)


def system(shape, k, noise=0.0, seed=0):
    return make_sparse_system(shape, k, noise=noise, random_state=seed)


def uneven_weights(n_rows):
    weights = np.random.default_rng(1).uniform(0.2, 3, n_rows)
    weights[:2] = 0
    return weights


def corrupted(y, share, seed=0):
    rng, y = np.random.default_rng(seed + 100), y.copy()
    rows = rng.choice(len(y), int(share * len(y)), replace=False)
    y[rows] += 10 * y.std() * rng.standard_normal(len(rows))
    return y


def grouped_system(shape, n_groups, size, n_targets=1, noise=0.0, seed=0):
    """The first groups are non-zero. The members of a group are not adjacent."""
    rng = np.random.default_rng(seed)
    X, labels = rng.standard_normal(shape), rng.permutation(shape[1]) // size
    W = (rng.standard_normal((shape[1], n_targets)) * (labels < n_groups)[:, None]).squeeze()
    Y = X @ W
    return X, Y + noise * rng.standard_normal(Y.shape), W, labels


def fit(X, y, weights=None, **options):
    return SparseKaczmarzRegressor(random_state=0, **options).fit(X, y, weights)
