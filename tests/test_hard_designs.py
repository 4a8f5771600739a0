"""The automatic fit where columns are rare, short, or nearly equal, and the noise is low."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from sklearn_wrask import SparseKaczmarzRegressor, sparse_kaczmarz
from sklearn_wrask._solver.penalised import proximal_point

from . import kinds
from .reference import convex_solution, relative_error


def fit(X, y, **options):
    return SparseKaczmarzRegressor(random_state=0, **options).fit(X, y)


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


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("seed", [0, 9])
def test_two_rows_can_tell_the_members_of_a_group_apart(layout, seed):
    rng = np.random.default_rng(seed)
    X = 1.0 * (rng.random((400, 40)) < 0.3)
    X[:, 1] = np.where(np.arange(400) < 2, 1 - X[:, 0], X[:, 0])
    w = np.concatenate([[3, -1], rng.standard_normal(4), np.zeros(34)])
    y = X @ w + 0.05 * rng.standard_normal(400)
    y[-20:] += 20 * rng.standard_normal(20)
    model = fit(layout(X), y, loss="huber", feature_groups=np.arange(40) // 2)
    assert np.abs(model.coef_ - w).max() < 0.3


def test_a_fit_with_favoured_columns_solves_the_problem_that_it_reports():
    rng = np.random.default_rng(0)
    X, w = rare_levels(rng)
    y = with_gross_errors(X @ w + 1e-2 * rng.standard_normal(len(X)), rng, np.arange(4, len(X)))
    model = fit(X, y, loss="huber")
    assert_array_equal(np.flatnonzero(model.penalty_factor_ != 1), [0])
    options = {"penalty_factor": model.penalty_factor_, "threshold": 1.35 * model.scale_}
    expected = convex_solution(X, y, model.lam_, model.alpha_, fit_intercept=True, **options)
    assert relative_error(model.coef_, expected) < 1e-4


@pytest.mark.parametrize("seed", range(6))
def test_the_walk_waits_for_short_columns_that_carry_the_signal(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((300, 60)) * np.where(np.arange(60) < 4, 0.01, 10)
    signal = X[:, :4].sum(axis=1)
    model = fit(X, signal + 0.02 * signal.std() * rng.standard_normal(300))
    assert relative_error(model.predict(X), signal) < 0.03


def test_the_middle_of_rival_points_is_seldom_a_fit_of_noise():
    scores = []
    for seed in range(150):
        X, y = np.split(np.random.default_rng(seed).standard_normal((1100, 101)), [100], axis=1)
        scores.append(fit(X[:100], y[:100, 0]).score(X[100:], y[100:, 0]))
    assert np.mean(scores) > -0.043


def grouped_bumps(seed, shape, size, noise):
    rng = np.random.default_rng(seed)
    X, labels = kinds.bumps(rng, *shape), np.arange(shape[1]) // size
    w = np.isin(labels, rng.choice(labels[-1], 3, replace=False)) * rng.standard_normal(shape[1])
    return X, X @ w + noise * (X @ w).std() * rng.standard_normal(len(X)), X @ w, labels


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
def test_groups_with_far_more_columns_than_rows_agree_with_cvxpy(layout):
    X, y, _, labels = grouped_bumps(0, (30, 240), 4, 0.05)
    result = sparse_kaczmarz(layout(X), y, lam=0.1, alpha=1e-3, feature_groups=labels)
    assert "group Newton" in result.history["method"]
    assert np.count_nonzero(result.x) > 60
    expected = convex_solution(X, y, 0.1, 1e-3, feature_groups=labels)
    assert relative_error(result.x, expected) < 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_groups_of_nearly_equal_columns_end_within_a_budget(seed):
    X, y, signal, labels = grouped_bumps(seed, (150, 1000), 10, 1e-4)
    model = fit(sp.csr_array(X), y, feature_groups=labels, max_passes=2500)
    assert relative_error(model.predict(X), signal) < 2e-4


@pytest.mark.parametrize("offset", [0.0, 0.5, 1e6])
def test_a_tall_fit_does_not_depend_on_the_means_of_the_columns(offset):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3000, 40))
    y = X[:, :5].sum(axis=1) + rng.standard_normal(3000)
    model = fit(X + offset, y)
    expected = fit(sp.csr_array(X), y)
    assert model.alpha_ == pytest.approx(expected.alpha_)
    assert relative_error(model.coef_, expected.coef_) < 1e-7


@pytest.mark.parametrize("seed", [1, 2])
def test_an_exact_fit_that_cannot_be_certified_ends_at_a_tiny_alpha(monkeypatch, seed):
    monkeypatch.setattr(proximal_point, "_MAX_STEPS", 1)
    X, y, _, labels = grouped_bumps(seed, (60, 240), 4, 0.0)
    model = fit(X, y, feature_groups=labels)
    assert (model.converged_, model.alpha_criterion_) == (True, "exact_fit")
    assert model.alpha_ > 0
    assert relative_error(model.predict(X), y) < 1e-6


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
