"""The automatic choices, on data where each option could lead them astray."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import HuberRegressor, LassoCV

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV, sparse_kaczmarz
from sklearn_wrask._robust.scale import robust_scale
from sklearn_wrask.datasets import make_sparse_system

from . import kinds
from .reference import relative_error


def fit(X, y, weights=None, **options):
    return SparseKaczmarzRegressor(random_state=0, **options).fit(X, y, weights)


@pytest.mark.parametrize(
    ("noise", "options", "name"),
    [
        (0, {}, "exact_fit"),
        (0.1, {}, "gcv"),
        (0.1, {"alpha": 1.0}, "given"),
        (0, {"alpha": 0}, "given"),
        (0.1, {"noise_level": 0.5}, "noise_level"),
        (0.1, {"debias": True}, "extended_bic"),
        (0.1, {"reweight": True}, "extended_bic"),
        (0.1, {"loss": "huber"}, "gcv"),
    ],
)
def test_the_criterion_is_reported(noise, options, name):
    X, y, _ = make_sparse_system((200, 60), 5, noise=noise, random_state=0)
    assert fit(X, y, **options).alpha_criterion_ == name
    if "debias" not in options:
        assert sparse_kaczmarz(X, y, **{"alpha": "auto"} | options).alpha_criterion == name


def test_each_target_reports_its_own_criterion():
    X, y, _ = make_sparse_system((200, 60), 5, random_state=0)
    Y, weights = np.column_stack([y, y + np.sin(np.arange(200))]), 0.98 ** np.arange(200)
    assert_array_equal(fit(X, Y, weights).alpha_criterion_, ["exact_fit", "leave_one_out"])
    assert SparseKaczmarzRegressorCV(alphas=4).fit(X, y).alpha_criterion_ == "cross_validation"


def a_flag_with_a_large_effect(n_flagged, effect, n_wrong=0):
    rng = np.random.default_rng(n_flagged)
    X = np.column_stack([rng.permutation(500) < n_flagged, rng.standard_normal((500, 15))])
    y = effect * X[:, 0] + X[:, 1] - X[:, 2] + rng.standard_normal(500)
    y[np.flatnonzero(X[:, 0] == 0)[:n_wrong]] += 300 * rng.standard_normal(n_wrong)
    return X, y


@pytest.mark.parametrize(
    "model",
    [
        SparseKaczmarzRegressor(),
        SparseKaczmarzRegressor(debias=True),
        SparseKaczmarzRegressor(reweight=True),
        SparseKaczmarzRegressor(noise_level=1.1),
        SparseKaczmarzRegressorCV(lams=["auto"], alphas=15),
    ],
    ids=repr,
)
@pytest.mark.parametrize("case", [(50, 80), (8, -5000), (12, 80, 20)], ids=str)
def test_hubers_loss_keeps_a_large_effect_on_few_rows(model, case):
    X, y = a_flag_with_a_large_effect(*case)
    peer = HuberRegressor(alpha=0, max_iter=10_000).fit(X, y)
    assert model.set_params(loss="huber").fit(X, y).coef_[0] == pytest.approx(peer.coef_[0], abs=4)


def sparse_columns(rng, m, n):
    return rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.04)


@pytest.mark.parametrize("kind", [kinds.indicators, kinds.bumps, sparse_columns])
@pytest.mark.parametrize("noise", [1e-4, 0.03])
@pytest.mark.parametrize("seed", range(3))
def test_without_outliers_the_robust_fit_is_about_as_good(kind, noise, seed):
    rng = np.random.default_rng(seed)
    X, y, w = make_sparse_system(kind(rng, 150, 100), 6, noise=noise, random_state=seed)
    plain, robust = (
        relative_error(fit(X, y, loss=loss).predict(X), X @ w)
        for loss in ("squared_error", "huber")
    )
    assert robust < 2 * plain


@pytest.mark.parametrize(
    "model",
    [
        SparseKaczmarzRegressor(),
        SparseKaczmarzRegressor(debias=True, reweight=True),
        SparseKaczmarzRegressor(alpha=0.1),
        SparseKaczmarzRegressorCV(alphas=5),
    ],
    ids=repr,
)
@pytest.mark.parametrize("shape", [(80, 3), (60, 200)])
def test_a_constant_target_with_gross_errors(model, shape):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal(shape), np.full(shape[0], -7.0)
    y[:6] = rng.uniform(100, 400, 6)
    model.set_params(loss="huber").fit(X, y)
    assert model.intercept_ == pytest.approx(-7)
    assert not model.coef_.any()
    assert_array_equal(model.outliers_, y != -7)


@pytest.mark.parametrize("seed", range(3))
def test_long_columns_of_a_wide_table_do_not_fit_the_outliers(seed):
    rng = np.random.default_rng(seed)
    X, X_new = np.split(kinds.uneven_units(rng, 300, 900), 2)
    w = np.zeros(900)
    w[X.std(axis=0).argsort()[-5:]] = 1.0
    spread = (X @ w).std()
    y = X @ w + 0.1 * spread * rng.standard_normal(150)
    y[:8] += 10 * spread * rng.standard_normal(8)
    model = SparseKaczmarzRegressor(loss="huber", random_state=0).fit(X, y)
    assert np.std(model.predict(X_new) - X_new @ w) < 0.2 * spread


@pytest.mark.parametrize("seed", range(3))
def test_the_tails_of_a_blur_do_not_set_the_robust_scale(seed):
    rng = np.random.default_rng(seed)
    X = np.exp(-0.5 * np.subtract.outer(np.arange(600) / 10, np.arange(60)) ** 2 / 4)
    w = np.zeros(60)
    w[[8, 9, 13]] = rng.uniform(0.5, 1, 3)
    y = X @ w
    y[rng.choice(600, 30, replace=False)] += 5 * rng.standard_normal(30)
    model = SparseKaczmarzRegressor(loss="huber", fit_intercept=False, random_state=0).fit(X, y)
    assert_allclose(model.coef_, w, atol=1e-4)


@pytest.mark.parametrize("n_rows", [1, 2, 3, 4, 50, 51])
def test_the_robust_scale_is_the_median_size_without_the_gross_errors(n_rows):
    for sizes in np.abs(np.random.default_rng(0).standard_cauchy((20, n_rows))):
        expected = np.median(sizes[sizes <= 3 * np.median(sizes) / 0.6745]) / 0.6745
        assert robust_scale(sizes, None) == pytest.approx(expected)
        assert robust_scale(sizes, np.full(n_rows, 0.3)) == pytest.approx(expected)


def test_a_target_that_is_mostly_zero_keeps_its_structure():
    X, y, _ = make_sparse_system((1200, 10), 3, noise=0.3, random_state=0)
    y = np.maximum(y - y.std(), 0)
    plain, robust = (
        fit(X[:600], y[:600], loss=loss).score(X[600:], y[600:])
        for loss in ("squared_error", "huber")
    )
    assert np.mean(y == 0) > 0.8
    assert robust > 0.8 * plain > 0.2


def near_copies(rng, m, n):
    return kinds.with_copies(rng, m, n) + 1e-7 * rng.standard_normal((m, n))


@pytest.mark.parametrize("kind", [kinds.with_copies, near_copies, kinds.indicators])
@pytest.mark.parametrize("group_size", [1, 5])
@pytest.mark.parametrize("seed", range(3))
def test_debias_does_not_drop_every_copy_of_a_column(kind, group_size, seed):
    rng = np.random.default_rng(seed)
    X, w = kind(rng, 160, 200), np.r_[rng.uniform(0.3, 2, 10), np.zeros(190)]
    y, groups = X @ w + 1e-3 * rng.standard_normal(160), np.arange(200) // group_size
    plain, debiased = (
        relative_error(fit(X, y, debias=on, feature_groups=groups).predict(X), X @ w)
        for on in (False, True)
    )
    assert debiased < 1.2 * plain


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


@pytest.mark.filterwarnings("ignore:Objective did not converge")
def test_small_noisy_tables_are_not_overfitted():
    m, n, k = 60, 60, 5
    gaps, w = [], 1.0 * (np.arange(n) < k)
    for seed in range(60):
        rng = np.random.default_rng([1, seed])
        X = rng.standard_normal((m, n))
        y = X @ w + 1.5 * rng.standard_normal(m)
        ours, peer = (
            np.sum((each.coef_ - w) ** 2) + each.intercept_**2
            for each in (fit(X, y), LassoCV(eps=0.02).fit(X, y))
        )
        gaps.append((peer - ours) / (k + 1.5**2))  # In R² on new rows.
    assert np.mean(gaps) > -0.01
    assert np.sum(np.less(gaps, -0.1)) <= 2


def test_pure_noise_is_not_fitted():
    excess = []
    for seed in range(100):
        rng = np.random.default_rng([2, seed])
        model = fit(rng.standard_normal((100, 100)), rng.standard_normal(100))
        excess.append(model.coef_ @ model.coef_ + model.intercept_**2)  # Minus R² on new rows.
    assert np.mean(excess) < 0.04
    assert max(excess) < 0.4


def test_one_row_that_fits_itself_does_not_hide_a_close_fit():
    rng = np.random.default_rng(3)
    X = np.column_stack([rng.standard_normal((40, 30)), np.eye(40)[:, [0, 0, 0]] * 6])
    y = X[:, :3].sum(axis=1) + X[:, -1] + 1e-4 * rng.standard_normal(40)
    assert_allclose(fit(X, y).coef_[:3], 1, atol=1e-3)


@pytest.mark.parametrize(
    "options", [{"loss": "huber"}, {"reweight": True}, {"debias": True, "loss": "huber"}], ids=str
)
def test_every_container_makes_the_same_choice(options):
    X, y = a_flag_with_a_large_effect(8, 80, 10 * ("loss" in options))
    expected = fit(X, y, **options)
    for stored in (sp.csr_array(X), da.from_array(X, (250, -1))):
        model = fit(stored, y, **options)
        assert model.alpha_ == pytest.approx(expected.alpha_)
        assert_allclose(model.coef_, expected.coef_, atol=1e-6)


def test_an_exact_fit_that_only_the_last_trimming_finds_is_kept():
    X, y, w = make_sparse_system((200, 800), 10, random_state=3)
    rng = np.random.default_rng(1003)
    corrupt = rng.choice(200, 40, replace=False)
    y[corrupt] += 10 * y.std() * rng.standard_normal(40)
    model = SparseKaczmarzRegressor(loss="huber", random_state=0).fit(X, y)
    assert np.allclose(model.coef_, w)
    assert set(np.flatnonzero(model.outliers_)) == set(corrupt)
