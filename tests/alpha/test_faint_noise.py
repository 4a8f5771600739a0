"""Sparse signals with little noise, where the path uses up most rows before it finds them."""

import numpy as np
import pytest
from sklearn.linear_model import lars_path

from ..problems import fit
from ..reference import relative_error

NOISE = 1e-4


def near_the_limit(seed, k, m=100, n=400):
    rng = np.random.default_rng(seed)
    X, w = rng.standard_normal((m, n)), np.zeros(n)
    w[:k] = rng.standard_normal(k)
    return X, X @ w + NOISE * rng.standard_normal(m), w


def least_error_of_the_lasso(X, y, w):
    path = lars_path(X - X.mean(axis=0), y - y.mean(), method="lasso", max_iter=2000)[2]
    return min(relative_error(point, w) for point in path.T)


@pytest.mark.parametrize("seed", range(12))
def test_the_default_is_near_the_best_point_of_the_lasso_path(seed):
    X, y, w = near_the_limit(seed, k=26)
    assert relative_error(fit(X, y).coef_, w) < 3 * least_error_of_the_lasso(X, y, w)


@pytest.mark.parametrize("seed", range(12))
def test_debiasing_prunes_a_support_of_more_than_half_of_the_rows(seed):
    X, y, w = near_the_limit(seed, k=20)
    assert np.flatnonzero(fit(X, y, debias=True).coef_).tolist() == np.flatnonzero(w).tolist()


@pytest.mark.parametrize("seed", range(12))
def test_outliers_do_not_hide_such_a_signal(seed):
    X, y, w = near_the_limit(seed, k=16)
    y[:6] += 40 * np.array([1, -1] * 3)
    model = fit(X, y, loss="huber")
    assert relative_error(model.coef_, w) < 10 * NOISE
    assert model.outliers_[:6].all()


@pytest.mark.parametrize("seed", range(3))
def test_debiasing_a_support_of_more_columns_than_rows_keeps_the_signal(seed):
    X, y, w = near_the_limit(seed, k=20)
    options = {"feature_groups": np.arange(400) // 10, "lam": 100.0, "alpha": 1e-6}
    model = fit(X, y, debias=True, **options)
    assert np.count_nonzero(model.coef_) > len(y)
    assert relative_error(model.coef_, w) < 10 * NOISE


@pytest.mark.parametrize("alpha", [0, 1e-6])
def test_a_given_alpha_keeps_the_given_factors(alpha):
    X, y, _ = near_the_limit(0, k=16)
    y[:6] += 40 * np.array([1, -1] * 3)
    assert (fit(X, y, loss="huber", alpha=alpha).penalty_factor_ == 1).all()
