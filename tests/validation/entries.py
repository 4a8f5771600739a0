"""Every public way in, as a function from X and y to numbers that can be compared."""

import numpy as np
import pytest

from sklearn_wrask import (
    SparseKaczmarzRegressor,
    SparseKaczmarzRegressorCV,
    sparse_kaczmarz,
    sparse_kaczmarz_path,
)


def _numbers(model, X):
    return np.hstack([model.coef_, model.intercept_, model.predict(X)])


def _stream(X, y):
    model = SparseKaczmarzRegressor(random_state=0)
    return _numbers(model.partial_fit(X, y).partial_fit(X, y), X)


ENTRIES = {
    "fit": lambda X, y: _numbers(SparseKaczmarzRegressor(random_state=0).fit(X, y), X),
    "partial_fit": _stream,
    "cv": lambda X, y: _numbers(SparseKaczmarzRegressorCV(alphas=5, cv=2).fit(X, y), X),
    "function": lambda X, y: sparse_kaczmarz(X, y, alpha=0.5, random_state=0).x,
    "path": lambda X, y: sparse_kaczmarz_path(X, y, alphas=3, random_state=0).coefs,
}
each_entry = pytest.mark.parametrize("entry", ENTRIES.values(), ids=ENTRIES)


def small_integers():
    """Data that every dtype holds exactly."""
    rng = np.random.default_rng(0)
    X = rng.integers(0, 5, (30, 12)) * (rng.random((30, 12)) < 0.6) * 1.0
    return X, 3 * X[:, 0] - 2 * X[:, 5] + rng.integers(-1, 2, 30)
