"""Huber's loss where the rows are too few for a convex fit to tell columns from outliers."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.preprocessing import scale

from sklearn_wrask import SparseKaczmarzRegressor
from sklearn_wrask._robust.scale import robust_scale
from sklearn_wrask.datasets import make_sparse_system

from .. import kinds
from ..problems import corrupted, each_holder, fit
from ..reference import relative_error, shrink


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


def recovers(X, y, w, n_outliers):
    model = fit(X, y, loss="huber")
    is_found = np.array_equal(model.outliers_.nonzero()[0], range(n_outliers))
    return is_found and np.allclose(model.coef_, w, atol=1e-6)


def test_an_exact_fit_is_found_beyond_the_reach_of_the_convex_one():
    assert sum(recovers(*common_factor(seed, 0.0, 30, 300, 4), 3) for seed in range(30)) >= 18


def test_one_outlier_replaces_the_many_flags_that_could_fit_it():
    assert sum(recovers(*rare_flags(seed), 1) for seed in range(20)) >= 18


def test_a_fifth_of_the_rows_may_be_corrupt():
    systems = (make_sparse_system((200, 800), 10, random_state=seed) for seed in range(8))
    fits = ((fit(X, corrupted(y, 0.2), loss="huber"), w) for X, y, w in systems)
    assert sum(np.allclose(model.coef_, w) for model, w in fits) >= 7


@pytest.mark.parametrize("noise", [1e-3, 0.03])
def test_a_noisy_fit_is_found_and_solves_the_problem_that_it_reports(noise):
    errors = []
    for seed in range(12):
        X, y, w = common_factor(seed, noise)
        model = fit(X, y, loss="huber")
        errors.append(relative_error(model.coef_, w))
        residual = (y - model.predict(X)).clip(-1.35 * model.scale_, 1.35 * model.scale_)
        z, thresholds = X.T @ residual / model.alpha_, model.lam_ * model.penalty_factor_
        assert_allclose(shrink(z, thresholds), model.coef_, atol=1e-3 * model.lam_)
    assert np.mean(np.less(errors, 3 * noise)) >= 0.8


def test_outliers_do_not_pull_a_crowded_fit_away():
    errors = []
    for rng in map(np.random.default_rng, range(6)):
        X, X_new = np.split(kinds.nearly_low_rank(rng, 300, 900), 2)
        w = np.append(rng.standard_normal(10), np.zeros(890))
        y = corrupted(X @ w + 1e-4 * rng.standard_normal(150), 0.05)
        errors.append(np.std(fit(X, y, loss="huber").predict(X_new) - X_new @ w))
    assert np.max(errors) < 1e-3


def test_sparse_X_gives_the_same_fit():
    X, y, _ = common_factor(0, 0.03)
    assert_allclose(*(fit(A, y, loss="huber").coef_ for A in (X, sp.csr_array(X))), atol=1e-6)


def test_weights_count_as_repeats():
    X, y, _ = common_factor(0, 0.03)
    counts = 1 + np.arange(40) % 2
    repeated = fit(X.repeat(counts, axis=0), y.repeat(counts), loss="huber")
    assert_allclose(fit(X, y, counts, loss="huber").coef_, repeated.coef_, atol=1e-6)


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
        assert robust_scale(sizes, np.full(n_rows, 0.3)) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_exact_fit_does_not_gain_by_leaving_a_blurred_spike_out():
    """That would lower the rounding errors, and with them the score."""
    X = np.exp(-0.5 * (np.subtract.outer(np.arange(120), np.arange(400) * 0.3) / 2) ** 2)
    n_spoilt = 0
    for rng in map(np.random.default_rng, range(12)):
        w = np.isin(np.arange(400) // 4, rng.choice(100, 2)) * rng.standard_normal(400)
        model = fit(X, X @ w, loss="huber", feature_groups=np.arange(400) // 4, fit_intercept=False)
        n_spoilt += model.score(X, X @ w) < 0.999
    assert n_spoilt <= 1


@pytest.mark.slow
def test_blurred_spikes_are_told_from_outliers():
    X = np.exp(-0.5 * (np.subtract.outer(np.arange(150), np.arange(750) / 5) / 2) ** 2)
    scores = []
    for rng in map(np.random.default_rng, range(16)):
        clean = X @ (np.isin(np.arange(750), rng.choice(750, 10)) * rng.standard_normal(750))
        y = clean + (rng.random(150) < 0.05) * 10 * clean.std() * rng.standard_normal(150)
        scores.append(fit(X, y, loss="huber").score(X, clean))
    assert min(scores) > 0.9


@pytest.mark.slow
def test_a_fit_that_is_exact_at_a_tiny_alpha_is_not_solved_again_with_the_outliers():
    X = np.exp(-0.5 * (np.subtract.outer(np.arange(60), np.arange(200) * 0.3) / 2) ** 2)
    groups, scales = np.arange(200) // 4, []
    for rng in map(np.random.default_rng, range(20)):
        y = X @ (np.isin(groups, rng.choice(50, 2)) * rng.standard_normal(200))
        y[rng.integers(60)] += 10
        model = fit(X, y, loss="huber", feature_groups=groups)
        if model.alpha_criterion_ == "exact_fit" and model.alpha_:
            scales.append(model.scale_)
    assert set(scales) == {0}


def test_an_exact_fit_is_found_where_most_targets_are_tied():
    n_exact = 0
    for rng in map(np.random.default_rng, range(20)):
        X = 1.0 * (rng.random((40, 100)).argsort(axis=0) < 6)
        clean = X[:, :2] @ [1, -0.6]
        y = clean + np.r_[5 * rng.standard_normal(4), np.zeros(36)]
        n_exact += fit(X, y, loss="huber").score(X, clean) > 0.999
    assert n_exact >= 18


def test_a_screening_that_finds_nothing_leaves_the_choice_of_alpha_as_it_is():
    n_equal = 0
    for rng in map(np.random.default_rng, range(40)):
        X = 1.0 * (rng.random((30, 8)) < 0.15)
        y = X[:, :2] @ rng.standard_normal(2) + 1e-4 * rng.standard_normal(30)
        n_equal += fit(X, y, loss="huber").alpha_ == pytest.approx(fit(X, y).alpha_)
    assert n_equal >= 36


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("value", [-999, 1e9])
def test_rare_words_do_not_fit_a_code_for_a_missing_target(layout, value):
    for rng in map(np.random.default_rng, range(5)):
        X = 1.0 * (rng.random((150, 1200)) < np.minimum(3 / np.arange(1, 1201), 0.5))
        y = 1.0 * (X[:, :8].sum(axis=1) + rng.standard_normal(150) > 4.5)
        y[0] = value
        assert np.abs(fit(layout(X), y, loss="huber").coef_).max() < 2


def test_outliers_that_all_lie_on_one_side_do_not_mask_each_other():
    scores = []
    for seed in range(30):
        X, y, _ = make_sparse_system((100, 300), 5, noise=0.1, random_state=seed)
        scores.append(fit(X, y + 6 * y.std() * (np.arange(100) < 20), loss="huber").score(X, y))
    assert np.mean(np.greater(scores, 0.9)) >= 0.95


def test_rare_flags_are_not_spent_on_outliers():
    """Among so many, some flags would fit the corrupt rows exactly."""
    n_spoilt = 0
    for rng in map(np.random.default_rng, range(30)):
        X = scale(1.0 * (rng.random((30, 600)) < np.r_[0.5, 0.5, np.full(598, 0.1)]))
        clean = X[:, :2] @ [1.0, -2.0]
        y = clean + np.r_[20 * rng.standard_normal(2), np.zeros(28)]
        n_spoilt += fit(X, y, loss="huber").score(X, clean) < 0.999
    assert n_spoilt <= 2


@pytest.mark.parametrize("n_rows", [200, 5000])
def test_outliers_on_one_side_of_a_weak_signal_do_not_set_the_scale(n_rows):
    ratios = []
    for seed in range(10):
        X, y, w = make_sparse_system((n_rows, 40), 3, noise=4.0, random_state=seed)
        is_shifted = np.random.default_rng(seed).permutation(n_rows) < n_rows / 5
        model = fit(X, y + 6 * y.std() * is_shifted, loss="huber")
        ratios.append(model.scale_ / np.std(y - X @ w))
    assert np.mean(ratios) == pytest.approx(1, abs=0.2)


def test_a_rare_word_does_not_fit_two_of_the_rows_with_a_code():
    for rng in map(np.random.default_rng, range(5)):
        X = 1.0 * (rng.random((150, 300)) < np.minimum(3 / np.arange(1, 301), 0.5))
        X[:, -1] = np.arange(150) < 2
        y = X[:, :5].sum(axis=1) + 0.3 * rng.standard_normal(150)
        y[:7] = -99
        model = fit(X, y, loss="huber")
        assert model.outliers_[:7].all()
        assert np.abs(model.coef_).max() < 2


@each_holder
@pytest.mark.parametrize("n_coded", [1, 2])
def test_a_word_that_only_the_rows_with_a_code_have_does_not_fit_them(hold, n_coded):
    X, y, _ = make_sparse_system((100, 20), 3, noise=0.1, random_state=0)
    is_coded = np.arange(100) < n_coded
    model = fit(hold(np.c_[X, is_coded]), np.where(is_coded, -9999, y), loss="huber")
    assert abs(model.coef_[-1]) < 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("noise", "rate"), [(0.0, 0.95), (1e-4, 0.91)])
def test_blurred_groups_are_told_from_outliers(noise, rate):
    """With noise, 3 to 7% of these fits are still spoilt, and rounding decides which."""
    X = np.exp(-0.5 * (np.subtract.outer(np.arange(60), np.arange(200) * 0.3) / 2) ** 2)
    groups, scores = np.arange(200) // 4, []
    for rng in map(np.random.default_rng, range(60)):
        clean = X @ (np.isin(groups, rng.choice(50, 2)) * rng.standard_normal(200))
        y = clean + noise * clean.std() * rng.standard_normal(60)
        y[rng.choice(60, 4)] += 10 * clean.std() * rng.standard_normal(4)
        scores.append(fit(X, y, loss="huber", feature_groups=groups).score(X, clean))
    assert np.mean(np.greater(scores, 0.9)) >= rate


def test_a_noisy_fit_on_text_never_reports_a_scale_of_zero():
    """Rare words let the screening fit every event, which is no sign of noiseless data."""
    for rng in map(np.random.default_rng, range(30)):
        X = 1.0 * (rng.random((150, 1200)) < np.minimum(3 / np.arange(1, 1201), 0.5))
        y = 1.0 * (X[:, :8].sum(axis=1) + rng.standard_normal(150) > 6)
        model = fit(X, corrupted(y, 0.3), loss="huber")
        assert model.scale_ or model.alpha_criterion_ == "exact_fit"


def test_errors_that_lie_off_a_coarse_scale_are_found_on_few_rows():
    scores = []
    for rng in map(np.random.default_rng, range(30)):
        labels = 1.0 * (np.arange(30) < 9)
        X = rng.standard_normal((30, 2000)) + 3 * np.outer(labels, np.arange(2000) < 10)
        y = labels + np.r_[np.zeros(27), rng.choice([-1, 1], 3) * rng.uniform(1.5, 5, 3)]
        scores.append(fit(X, y, loss="huber").score(X, labels))
    assert np.mean(np.greater(scores, 0.5)) >= 0.9
