"""Effects that rest on few rows, which Huber's loss could take for outliers."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import HuberRegressor
from sklearn.preprocessing import scale

from sklearn_wrask import (
    SparseKaczmarzRegressor,
    SparseKaczmarzRegressorCV,
)
from sklearn_wrask.datasets import make_sparse_system

from ..kernels.running import each_layout
from ..problems import corrupted, fit
from ..reference import convex_solution, relative_error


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


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_an_effect_on_one_row_is_kept_if_the_data_is_otherwise_clean(noise):
    n_kept = 0
    for rng in map(np.random.default_rng, range(20)):
        X = scale(np.column_stack([np.arange(30) == 0, rng.standard_normal((30, 199))]))
        y = X[:, :2] @ [5, 1] + noise * rng.standard_normal(30)
        n_kept += fit(X, y, loss="huber").coef_[0] == pytest.approx(5, abs=0.1)
    assert n_kept >= 18


def test_a_target_that_is_mostly_zero_keeps_its_structure():
    scores = []
    for seed in range(20):
        X, y, _ = make_sparse_system((1200, 10), 3, noise=0.3, random_state=seed)
        y = np.maximum(y - y.std(), 0)
        assert np.mean(y == 0) > 0.8
        fits = (fit(X[:600], y[:600], loss=loss) for loss in ("squared_error", "huber"))
        scores.append([model.score(X[600:], y[600:]) for model in fits])
    plain, robust = np.transpose(scores)
    assert robust.mean() > 0.8 * plain.mean() > 0.2
    assert (robust > 0.5 * plain).all()


@pytest.mark.parametrize("target", [lambda z: 1.0 * (z > 1), lambda z: np.maximum(z - 1, 0)])
def test_gross_errors_are_told_from_the_events_of_a_target_that_is_mostly_zero(target):
    shares = []
    for seed in range(8):
        X, z, _ = make_sparse_system((1000, 50), 3, noise=0.3, random_state=seed)
        y = target(z / z.std())
        scores = [
            fit(X[:300], given, loss="huber").score(X[300:], y[300:])
            for given in (corrupted(y[:300], 0.1), y[:300])
        ]
        shares.append(np.divide(*scores))
    assert np.mean(shares) > 0.8


def with_gross_errors(y, rng, among):
    wrong = y.copy()
    wrong[rng.choice(among, len(y) // 20, replace=False)] += rng.choice([-20, 20], len(y) // 20)
    return wrong


def rare_levels(rng, m=120, n=400):
    """Factors with ten uneven levels. One effect is on a level that only the first rows have."""
    shares = rng.dirichlet(np.full(10, 2.0), n // 10)
    X = np.hstack([np.eye(10)[rng.choice(10, m, p=each)] for each in shares])
    X[:, 0] = np.arange(m) < 3
    w = np.zeros(n)
    w[[0, *rng.choice(np.flatnonzero(X.sum(axis=0) > 15), 6, replace=False)]] = 1.5
    return X, w


def twin_markers(rng, m=200, n=300):
    """The first column is in the fit, and the next ones each differ from it in two early rows."""
    X = 1.0 * (rng.random((m, n)) < 0.4)
    for twin in range(1, 6):
        X[:, twin] = np.where(np.arange(m) // 2 == twin, 1 - X[:, 0], X[:, 0])
    w = np.zeros(n)
    w[[0, *rng.choice(np.arange(6, n), 12, replace=False)]] = rng.uniform(0.2, 2, 13)
    return X, w


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("kind", [rare_levels, twin_markers])
@pytest.mark.parametrize("seed", range(3))
def test_an_effect_on_a_few_rows_survives_among_outliers(layout, noise, kind, seed):
    rng = np.random.default_rng(seed)
    X, w = kind(rng)
    y = X @ w + noise * rng.standard_normal(len(X))
    wrong = with_gross_errors(y, rng, np.arange(12, len(y)))
    model = fit(layout(X), wrong, loss="huber")
    assert np.abs(model.predict(X) - X @ w).max() < 20 * noise + 1e-6
    if not noise:
        assert_array_equal(model.outliers_, wrong != y)


def test_the_rows_that_tell_twin_markers_apart_are_not_taken_for_outliers():
    n_fitted = 0
    for rng in map(np.random.default_rng, range(60)):
        X, w = 1.0 * (rng.random((200, 200)) < 0.3), np.zeros(200)
        X[:, 1:6] = np.where(np.arange(200)[:, None] // 3 == np.arange(5), 1 - X[:, :1], X[:, :1])
        w[[0, 1, *rng.choice(np.arange(6, 200), 15, replace=False)]] = rng.standard_normal(17)
        y = X @ w + 1e-3 * rng.standard_normal(len(X))
        n_fitted += np.abs(fit(X, y, loss="huber").predict(X) - y).max() < 0.01
    assert n_fitted >= 58


@each_layout
def test_two_rows_can_tell_the_members_of_a_group_apart(layout):
    errors = []
    for rng in map(np.random.default_rng, range(12)):
        X = 1.0 * (rng.random((400, 40)) < 0.3)
        X[:, 1] = np.where(np.arange(400) < 2, 1 - X[:, 0], X[:, 0])
        w = np.concatenate([[3, -1], rng.standard_normal(4), np.zeros(34)])
        y = X @ w + 0.05 * rng.standard_normal(400)
        y[-20:] += 20 * rng.standard_normal(20)
        model = fit(layout(X), y, loss="huber", feature_groups=np.arange(40) // 2)
        errors.append(np.abs(model.coef_ - w).max())
    assert np.mean(np.less(errors, 0.3)) >= 0.75


def test_a_fit_with_other_factors_solves_the_problem_that_it_reports():
    rng = np.random.default_rng(0)
    X, w = rare_levels(rng)
    y = with_gross_errors(X @ w + 1e-2 * rng.standard_normal(len(X)), rng, np.arange(4, len(X)))
    model = fit(X, y, loss="huber")
    assert (model.penalty_factor_ != 1).any()
    options = {"penalty_factor": model.penalty_factor_, "threshold": 1.35 * model.scale_}
    expected = convex_solution(X, y, model.lam_, model.alpha_, fit_intercept=True, **options)
    assert relative_error(model.coef_, expected) < 1e-4


@pytest.mark.parametrize("seed", range(4))
def test_debiasing_does_not_change_which_rows_are_outliers(seed):
    """Two levels have one row each, so either answer would be fair."""
    rng = np.random.default_rng(seed)
    X = np.hstack([np.eye(10)[rng.choice(10, 40)] for _ in range(10)])
    X[:, :2] = np.arange(40)[:, None] == [0, 1]
    y = X[:, 0] - X[:, 1] / 2 + 1e-4 * rng.standard_normal(40)
    plain, debiased = (fit(X, y, loss="huber", debias=flag).predict(X) for flag in (False, True))
    assert np.abs(debiased - plain).max() < 1e-2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(14))
def test_a_blurred_group_is_not_taken_for_outliers(seed):
    rng = np.random.default_rng(seed)
    X = np.exp(-0.5 * (np.subtract.outer(np.arange(60), 0.3 * np.arange(200)) / 2) ** 2)
    groups = np.arange(200) // 4
    w = np.isin(groups, rng.choice(50, 2)) * rng.standard_normal(200)
    y = X @ w + 1e-4 * rng.standard_normal(60)
    assert np.abs(fit(X, y, loss="huber", feature_groups=groups).predict(X) - y).max() < 1e-2
