"""The automatic choices: lam, alpha, noise_level and debias."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning

from sklearn_wrask import SparseKaczmarzRegressor, sparse_kaczmarz
from sklearn_wrask.datasets import make_sparse_system

from .kernels.running import each_layout
from .reference import assert_optimal


def fit(X, y, weights=None, **options):
    return SparseKaczmarzRegressor(random_state=0, **options).fit(X, y, weights)


@each_layout
@pytest.mark.parametrize("finish", [True, False])
@pytest.mark.parametrize("shape", [(80, 200), (1200, 100), (30, 10)])
def test_noiseless_data_is_recovered_exactly(layout, finish, shape):
    X, y, w = make_sparse_system(shape, 8, random_state=0)
    model = fit(layout(X), y + 2, finish=finish)
    assert model.alpha_ == 0
    assert model.intercept_ == pytest.approx(2)
    assert_allclose(model.coef_, w, atol=1e-6)
    assert_optimal(model, X, y + 2)
    if finish:
        assert_array_equal(model.coef_ != 0, w != 0)


def test_recovery_close_to_the_limit():
    X, y, w = make_sparse_system((500, 2000), 110, random_state=0)
    assert_allclose(fit(X, y).coef_, w, atol=1e-8)


def test_automatic_lam_rises_where_basis_pursuit_needs_it():
    X, _, w = make_sparse_system((200, 800), 55, random_state=8)
    w = np.sign(w)
    first_guess = 10 * np.max(np.abs(X.T @ X @ w) / np.sum(X**2, axis=0))
    assert not np.allclose(sparse_kaczmarz(X, X @ w, lam=first_guess).x, w, atol=1e-3)
    assert_allclose(sparse_kaczmarz(X, X @ w).x, w, atol=1e-8)
    model = fit(X, X @ w, fit_intercept=False)
    assert_allclose(model.coef_, w, atol=1e-8)
    assert_optimal(model, X, X @ w)


@pytest.mark.parametrize("finish", [True, False])
def test_diabetes_is_fitted_as_well_as_by_least_squares(finish):
    X, y = load_diabetes(return_X_y=True)
    model = fit(X, y, finish=finish)
    assert model.score(X, y) > 0.5
    assert_optimal(model, X, y)


def test_automatic_alpha_is_a_minimum_of_gcv():
    X, y, _ = make_sparse_system((100, 60), 6, noise=0.3, random_state=0)
    model = fit(X, y)

    def gcv(alpha):
        other = fit(X, y, alpha=alpha)
        squares = np.linalg.svd((X - X.mean(axis=0))[:, other.coef_ != 0], compute_uv=False) ** 2
        df = 1 + np.sum(squares / (squares + alpha))
        return np.sum((y - other.predict(X)) ** 2) / (1 - df / 100) ** 2

    assert np.argmin([gcv(model.alpha_ * 0.7**k) for k in range(-4, 5)]) == 4


def test_a_bootstrap_sample_does_not_look_noiseless():
    X, y, _ = make_sparse_system((60, 200), 5, noise=0.2, random_state=0)
    rows = np.random.default_rng(0).integers(60, size=200)
    repeated, weighted = fit(X[rows], y[rows]), fit(X, y, np.bincount(rows, minlength=60))
    assert repeated.alpha_ == pytest.approx(weighted.alpha_)
    assert repeated.alpha_ > 0
    assert_allclose(repeated.coef_, weighted.coef_, atol=1e-8)


@each_layout
@pytest.mark.parametrize("debias", [False, True])
@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.parametrize(("x_scale", "y_scale"), [(1e-8, 1), (1e8, 1), (1, 1e-8), (1, 1e8)])
def test_units_scale_the_coefficients_and_nothing_else(layout, debias, noise, x_scale, y_scale):
    X, y, _ = make_sparse_system((60, 100), 6, noise=noise, random_state=0)
    plain = fit(layout(X), y, debias=debias)
    scaled = fit(layout(x_scale * X), y_scale * y, debias=debias)
    assert_allclose(scaled.coef_ * x_scale / y_scale, plain.coef_, rtol=1e-7)
    assert scaled.alpha_ == pytest.approx(plain.alpha_ * x_scale**2, rel=1e-9, abs=0)
    assert scaled.n_iter_ == plain.n_iter_


@pytest.mark.parametrize("finish", [True, False])
@pytest.mark.parametrize("level", [0.3, 1.0])
def test_noise_level_sets_the_residual(finish, level):
    X, y, _ = make_sparse_system((80, 50), 6, noise=0.1, random_state=0)
    weights = np.linspace(0.5, 2, 80)
    model = fit(X, y, weights, noise_level=level, finish=finish)
    rms = np.sqrt(np.average((y - model.predict(X)) ** 2, weights=weights))
    assert level * (1 - 1e-5) <= rms <= level * (1 + 1e-6)


def test_noise_levels_at_the_extremes():
    X, y, _ = make_sparse_system((80, 20), 6, noise=0.1, random_state=0)
    assert not fit(X, y, noise_level=1e3).coef_.any()
    with pytest.warns(ConvergenceWarning, match="Raise noise_level"):
        closest = fit(X, y, noise_level=1e-3, fit_intercept=False)
    assert_allclose(closest.coef_, np.linalg.lstsq(X, y, rcond=None)[0], atol=1e-8)


@each_layout
@pytest.mark.parametrize("positive", [False, True])
def test_debias_is_least_squares_on_the_support(layout, positive):
    X, y, _ = make_sparse_system((50, 80), 10, noise=0.3, random_state=1)
    options = {"alpha": 0.05, "positive": positive, "fit_intercept": False}
    support = fit(X, y, **options).coef_ != 0
    expected = np.zeros(80)
    expected[support] = (nnls if positive else np.linalg.lstsq)(X[:, support], y)[0]
    assert_allclose(fit(layout(X), y, debias=True, **options).coef_, expected, atol=1e-8)


@pytest.mark.parametrize("shape", [(1000, 500), (500, 1000), (200, 1000)])
def test_debias_comes_close_to_knowing_the_support(shape):
    errors = []
    for seed in range(100, 109):
        X, y, w = make_sparse_system(shape, 20, noise=0.05, random_state=seed)
        oracle = np.linalg.lstsq(X[:, w != 0], y, rcond=None)[0]
        ours = fit(X, y, debias=True).coef_
        errors.append([np.linalg.norm(ours - w), np.linalg.norm(oracle - w[w != 0])])
    ours, oracle = np.median(errors, axis=0)
    assert ours <= 1.5 * oracle


def test_large_sparse_noisy_data():
    rng = np.random.default_rng(0)
    X = sp.random_array((6000, 20000), density=0.002, format="csr", random_state=rng)
    X, y, w = make_sparse_system(X, 100, noise=0.05, random_state=0)
    assert np.linalg.norm(fit(X, y, debias=True).coef_ - w) < 0.05 * np.linalg.norm(w)


def test_plainly_noisy_wide_data_is_spared_the_solve_at_alpha_zero():
    X, y, _ = make_sparse_system((1000, 4000), 120, noise=0.05, random_state=1)
    model = SparseKaczmarzRegressor(random_state=0).fit(X, y)
    assert model.alpha_ > 0
    assert 600 < model.history_["support_size"].max() < 900


@pytest.mark.parametrize("seed", [10, 111, 181])
def test_a_chance_rise_of_gcv_does_not_hide_an_exact_fit(seed):
    X, _, w = make_sparse_system((80, 160), 27, random_state=seed)
    model = SparseKaczmarzRegressor(random_state=0).fit(X, X @ np.sign(w))
    assert_allclose(model.coef_, np.sign(w), atol=1e-6)


def test_debias_finds_the_exact_support_under_noise():
    wins = 0
    for seed in range(200, 240):
        rng = np.random.default_rng(seed)
        X, _, w = make_sparse_system((100, 250), 7, random_state=rng)
        model = fit(X, X @ np.sign(w) + 0.5 * rng.standard_normal(100), debias=True)
        wins += np.array_equal(model.coef_ != 0, w != 0)
    assert wins >= 38
