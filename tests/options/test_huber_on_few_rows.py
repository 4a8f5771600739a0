"""Huber's loss where the rows are too few for a convex fit to tell columns from outliers."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_wrask import SparseKaczmarzRegressor

from ..reference import convex_solution, relative_error


def fit(X, y, weights=None, **options):
    model = SparseKaczmarzRegressor(loss="huber", random_state=0, **options)
    return model.fit(X, y, sample_weight=weights)


def common_factor(seed, noise, m=40, n=200, k=3):
    """All columns correlate by 0.6, as genes do. The first three rows are corrupt."""
    rng = np.random.default_rng(seed)
    X = 0.8 * rng.standard_normal((m, n)) + rng.standard_normal((m, 1))
    w = np.append(rng.choice([-1.0, 1.0], k), np.zeros(n - k))
    y = X @ w + noise * rng.standard_normal(m)
    y[:3] += rng.choice([-1, 1], 3) * rng.uniform(5, 15, 3)
    return X, y, w


def rare_flags(seed, m=40, n=200):
    """Most flags are on in two rows, so that together they can fit the first, which is corrupt."""
    rng = np.random.default_rng(seed)
    n_rows_on = np.where(np.arange(n) < 2, m // 2, 2)
    X = 1.0 * (rng.random((m, n)).argsort(axis=0) < n_rows_on)
    w = np.append(rng.uniform(1, 2, 2), np.zeros(n - 2))
    y = X @ w
    y[0] += rng.uniform(5, 15)
    return X, y, w


@pytest.mark.parametrize("seed", [6, 7, 10, 19, 20])
def test_an_exact_fit_is_found_beyond_the_reach_of_the_convex_one(seed):
    X, y, w = common_factor(seed, 0.0, m=30, n=300, k=4)
    model = fit(X, y)
    assert_allclose(model.coef_, w, atol=1e-6)
    assert_array_equal(model.outliers_.nonzero()[0], [0, 1, 2])


@pytest.mark.parametrize(("seed", "noise"), [(32, 1e-3), (35, 1e-3), (0, 0.03), (23, 0.03)])
def test_a_noisy_fit_is_found_and_solves_the_problem_that_it_reports(seed, noise):
    X, y, w = common_factor(seed, noise)
    model = fit(X, y)
    assert relative_error(model.coef_, w) < 3 * noise
    reported = {"penalty_factor": model.penalty_factor_, "threshold": 1.35 * model.scale_}
    expected = convex_solution(X, y, model.lam_, model.alpha_, fit_intercept=True, **reported)
    assert relative_error(model.coef_, expected) < 1e-5


@pytest.mark.parametrize("seed", [9, 21])
def test_one_outlier_replaces_the_many_flags_that_could_fit_it(seed):
    X, y, w = rare_flags(seed)
    model = fit(X, y)
    assert_allclose(model.coef_, w, atol=1e-6)
    assert_array_equal(model.outliers_.nonzero()[0], [0])


def test_sparse_X_gives_the_same_fit():
    X, y, w = common_factor(0, 0.03)
    model = fit(sp.csr_array(X), y)
    assert relative_error(model.coef_, w) < 0.1
    assert_allclose(model.coef_, fit(X, y).coef_, atol=1e-6)


def test_weights_count_as_repeats():
    X, y, w = common_factor(6, 0.0, m=30, n=300, k=4)
    counts = 1 + np.arange(30) % 2
    assert_allclose(fit(X, y, counts).coef_, w, atol=1e-6)
    assert_allclose(fit(X.repeat(counts, axis=0), y.repeat(counts)).coef_, w, atol=1e-6)
