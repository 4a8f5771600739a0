"""The automatic choices: exact fits, lam and the noise level."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning

from sklearn_wrask import SparseKaczmarzRegressor, sparse_kaczmarz
from sklearn_wrask.datasets import make_sparse_system

from ..kernels.running import each_layout
from ..problems import fit
from ..reference import assert_optimal, relative_error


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


def test_the_automatic_lam_recovers_more_than_a_moderate_one():
    counts = np.zeros(2)
    for seed in range(16):
        X, _, w = make_sparse_system((60, 240), 16, random_state=seed)
        fits = (
            sparse_kaczmarz(X, X @ np.sign(w), lam=lam, noise_level=0) for lam in ("auto", "1*max")
        )
        counts += [np.allclose(each.x, np.sign(w), atol=1e-7) for each in fits]
    assert counts[0] >= counts[1] + 3


@pytest.mark.parametrize(
    ("lam", "alpha", "multiple"),
    [("0.1*max", "auto", 0.1), ("auto", "auto", 1000), ("auto", 1.0, 10)],
)
def test_lam_is_a_multiple_of_the_largest_regression_on_one_column(lam, alpha, multiple):
    X, y = load_diabetes(return_X_y=True)
    largest = max(abs(np.polyfit(column, y, 1)[0]) for column in X.T)
    assert fit(X, y, lam=lam, alpha=alpha).lam_ == pytest.approx(multiple * largest)


def test_diabetes_is_fitted_as_well_as_by_least_squares():
    X, y = load_diabetes(return_X_y=True)
    model = fit(X, y)
    assert model.score(X, y) > 0.5
    assert_optimal(model, X, y)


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


@pytest.mark.parametrize("level", [0.3, 1.0])
def test_noise_level_sets_the_residual(level):
    X, y, _ = make_sparse_system((80, 50), 6, noise=0.1, random_state=0)
    weights = np.linspace(0.5, 2, 80)
    model = fit(X, y, weights, noise_level=level)
    rms = np.sqrt(np.average((y - model.predict(X)) ** 2, weights=weights))
    assert level * (1 - 1e-5) <= rms <= level * (1 + 1e-6)


def test_noise_levels_at_the_extremes():
    X, y, _ = make_sparse_system((80, 20), 6, noise=0.1, random_state=0)
    assert not fit(X, y, noise_level=1e3).coef_.any()
    with pytest.warns(ConvergenceWarning, match="Raise noise_level"):
        closest = fit(X, y, noise_level=1e-3, fit_intercept=False)
    assert_allclose(closest.coef_, np.linalg.lstsq(X, y, rcond=None)[0], atol=1e-8)


def test_plainly_noisy_wide_data_is_spared_the_solve_at_alpha_zero():
    X, y, _ = make_sparse_system((1000, 4000), 120, noise=0.05, random_state=1)
    model = SparseKaczmarzRegressor(random_state=0).fit(X, y)
    assert model.alpha_ > 0
    assert "proximal point" not in model.history_["method"]


def test_near_its_limit_the_default_recovers_what_basis_pursuit_does():
    counts = np.zeros(2)
    for seed in range(40):
        X, _, w = make_sparse_system((80, 160), 27, random_state=seed)
        fits = (fit(X, X @ np.sign(w), alpha=alpha) for alpha in ("auto", 0))
        counts += [np.allclose(each.coef_, np.sign(w), atol=1e-6) for each in fits]
    assert counts[0] >= counts[1] - 1 > 15


def plane_waves(n_snapshots):
    """Three sources, seen by twelve sensors."""
    A = np.exp(1j * np.pi * np.outer(np.arange(12), np.linspace(-0.95, 0.95, 240)))
    X = np.zeros((240, n_snapshots), complex)
    X[[40, 131, 190]] = np.exp(7j * np.random.default_rng(0).random((3, n_snapshots)))
    return A, X.squeeze()


@pytest.mark.parametrize("alpha", [0, "auto"])
@pytest.mark.parametrize(
    ("n_snapshots", "options"),
    [
        (1, {}),
        (40, {}),
        (8, {"penalty_factor": np.full(240, 0.01)}),
        (8, {"penalty_factor": np.full(240, 100.0)}),
    ],
)
def test_the_automatic_lam_resolves_coherent_columns(alpha, n_snapshots, options):
    A, X = plane_waves(n_snapshots)
    result = sparse_kaczmarz(A, A @ X, joint=True, alpha=alpha, **options)
    assert relative_error(result.x, X) < 1e-6


def test_lam_ends_above_coefficients_that_no_single_column_shows():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 20))
    X[:, 1] = X[:, 0] + 0.02 * X[:, 1]
    model = fit(X, 100 * (X[:, 0] - X[:, 1]) + X[:, 2] + 0.1 * rng.standard_normal(300))
    assert model.lam_ > 2 * np.abs(model.coef_).max() > 190
