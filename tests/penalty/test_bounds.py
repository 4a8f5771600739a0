"""Bounds on the coefficients, against CVXPY and SciPy."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import lsq_linear
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_wrask import (
    SparseKaczmarzRegressor,
    SparseKaczmarzRegressorCV,
    sparse_kaczmarz,
    sparse_kaczmarz_path,
)

from ..kinds import KINDS, projections
from ..problems import RULES, corrupted, each_holder, grouped_system, system, uneven_weights
from ..reference import convex_solution, relative_error

pytestmark = pytest.mark.usefixtures("matrix_free")

INF = np.inf


def boxes(n):
    return np.resize([0, -0.4, -INF, -0.1, 0], n), np.resize([0.5, INF, 0, 1, 0.2, 0.7, 0], n)


def assert_within(w, bounds):
    assert np.all(bounds[0] <= w)
    assert np.all(w <= bounds[1])


@each_holder
@pytest.mark.parametrize("shape", [(40, 90), (120, 30)])
@pytest.mark.parametrize("alpha", [0.0, 0.2])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_it_agrees_with_cvxpy(hold, shape, alpha, fit_intercept):
    X, _, w = system(shape, shape[1] // 3)
    bounds, weights = boxes(shape[1]), uneven_weights(shape[0])
    y = X @ (w if alpha else w.clip(*bounds))
    options = {"bounds": bounds, "fit_intercept": fit_intercept}
    options["penalty_factor"] = np.resize([1, 0, 2, 1], shape[1])
    model = SparseKaczmarzRegressor(3, alpha=alpha, **options).fit(hold(X), y, weights)
    expected = convex_solution(X[2:], y[2:], 3, alpha, weights=weights[2:], **options)
    assert_allclose(model.coef_, expected, atol=1e-6)
    assert_within(model.coef_, bounds)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("hold", [np.asarray, sp.csr_array])
def test_a_path_with_a_large_support(kind, hold):
    rng = np.random.default_rng(0)
    X = kind(rng, 150, 250)
    y, bounds = X @ rng.standard_normal(250), (-0.05, 0.2)
    path = sparse_kaczmarz_path(hold(X), y, lam=1, alphas=6, bounds=bounds)
    assert_within(path.coefs, bounds)
    for alpha, w in zip(path.alphas, path.coefs.T, strict=True):
        z = X.T @ (y - X @ w) / alpha
        assert_allclose((z - z.clip(-1, 1)).clip(*bounds), w, atol=1e-6)
    assert np.isin(path.coefs, bounds).any()


@pytest.mark.parametrize("hold", [np.asarray, sp.csr_array, lambda X: np.split(X, 10)])
@pytest.mark.parametrize("sampling", RULES)
@pytest.mark.parametrize("step", ["exact", "inexact"])
def test_row_steps_alone(hold, sampling, step):
    X, y, _ = system((30, 20), 8, noise=0.1)
    options = {"step": step, "sampling": sampling, "bounds": boxes(20), "random_state": 0}
    result = sparse_kaczmarz(hold(X), y, lam=1, alpha=5, finish=False, **options)
    assert_allclose(result.x, convex_solution(X, y, 1, 5, bounds=boxes(20)), atol=1e-6)


@each_holder
@pytest.mark.parametrize("alpha", [0.0, 0.5])
@pytest.mark.parametrize("n_targets", [1, 2])
def test_signs_within_groups(hold, alpha, n_targets):
    X, Y, W, labels = grouped_system((40, 60), 5, 3, n_targets)
    bounds = np.resize([0, -INF, -INF, 0], 60), np.resize([INF, 0, INF, INF, INF], 60)
    Y = Y if alpha else X @ W.T.clip(*bounds).T
    options = {"feature_groups": labels, "bounds": bounds}
    result = sparse_kaczmarz(hold(X), Y, lam=2, alpha=alpha, joint=True, **options)
    assert_allclose(result.x, convex_solution(X, Y, 2, alpha, **options), atol=1e-6)
    assert_within(result.x.T, bounds)


@each_holder
def test_on_complex_data_they_ask_for_real_unknowns(hold):
    A = np.random.default_rng(0).standard_normal((20, 80)).view(complex)
    b = A @ np.sin(np.arange(40)) ** 5
    result = sparse_kaczmarz(hold(A), b, lam=1, alpha=1, bounds=(-0.5, 0.3))
    assert result.x.dtype == float
    assert_allclose(result.x, convex_solution(A, b, 1, 1, bounds=(-0.5, 0.3)), atol=1e-6)


@each_holder
def test_huber(hold):
    X, y, _ = system((80, 30), 8, noise=0.1)
    y, options = corrupted(y, 0.1), {"bounds": (-0.5, 0.8), "fit_intercept": True}
    model = SparseKaczmarzRegressor(5, alpha=0.1, loss="huber", noise_level=0.3, **options)
    expected = convex_solution(X, y, 5, 0.1, threshold=1.35 * 0.3, **options)
    assert_allclose(model.fit(hold(X), y).coef_, expected, atol=1e-6)


@each_holder
@pytest.mark.parametrize("shape", [(60, 20), (30, 40)])
def test_without_an_exact_fit_it_is_the_best_within_them(hold, shape):
    X, y, _ = system(shape, 10)
    with pytest.warns(ConvergenceWarning, match="no exact solution within the bounds"):
        result = sparse_kaczmarz(hold(X), y, bounds=(-0.1, 0.2))
    assert_allclose(result.x, lsq_linear(X, y, (-0.1, 0.2), method="bvls").x, atol=1e-6)


@pytest.mark.parametrize("gram_limit", [2000, 0])
def test_debiasing_is_least_squares_within_them(gram_limit, monkeypatch):
    X, y, _ = system((100, 40), 6, noise=0.1)
    model = SparseKaczmarzRegressor(10, alpha=1, bounds=(-0.6, 0.6), fit_intercept=False)
    support = model.fit(X, y).coef_ != 0
    monkeypatch.setattr("sklearn_wrask._rows.dense.DenseRows.gram_limit", gram_limit)
    expected = lsq_linear(X[:, support], y, (-0.6, 0.6), method="bvls").x
    assert_allclose(model.set_params(debias=True).fit(X, y).coef_[support], expected, atol=1e-7)


@pytest.mark.parametrize("hold", [sp.vstack, list])
@pytest.mark.parametrize("alpha", [0.0, "auto"])
def test_a_filled_image_has_more_non_zeros_than_there_are_rows(hold, alpha):
    matrices, image = projections(32, 4, filled=True)
    A = sp.vstack(matrices)
    assert np.count_nonzero(image) > np.count_nonzero(A.sum(axis=1))
    result = sparse_kaczmarz(hold(matrices), A @ image, alpha=alpha, bounds=(0, 1))
    assert relative_error(result.x, image) < 1e-6
    assert relative_error(sparse_kaczmarz(A, A @ image, positive=True).x, image) > 0.1


@each_holder
@pytest.mark.parametrize(
    "options",
    [{}, {"reweight": True}, {"debias": True}, {"loss": "huber"}, {"noise_level": 0.1}],
    ids=str,
)
def test_true_bounds_help_the_automatic_fit(hold, options):
    rng = np.random.default_rng(0)
    X, w = rng.standard_normal((70, 150)), 1.0 * (np.arange(150) < 15)
    y = X @ w + 0.1 * rng.standard_normal(70)
    model = SparseKaczmarzRegressor(bounds=(0, 1), **options).fit(hold(X), y)
    assert_within(model.coef_, (0, 1))
    assert relative_error(model.coef_, w) < 0.04


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@each_holder
@pytest.mark.parametrize("max_passes", [2, 5, 11, 30])
@pytest.mark.parametrize("alpha", [0.0, 0.01, "auto"])
def test_no_iterate_crosses_a_bound(hold, max_passes, alpha):
    X, y, _ = system((60, 100), 12, noise=0.05)
    bounds, seen = (-1 / 3, 0.1 + 0.2), []
    options = {"alpha": alpha, "max_passes": max_passes, "x0": np.ones(100)}
    result = sparse_kaczmarz(hold(X), y, bounds=bounds, callback=seen.append, **options)
    assert_within(np.array([result.x, *(state.x for state in seen)]), bounds)


@pytest.mark.parametrize("finish", [True, False])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_stream(finish, noise):
    rng, w = np.random.default_rng(0), np.r_[0.3, 0.3, -0.1, 0.2, np.zeros(46)]
    model = SparseKaczmarzRegressor(bounds=(-0.1, 0.3), finish=finish, random_state=0)
    for X in rng.standard_normal((100, 10, 50)):
        model.partial_fit(X, X @ w + noise * rng.standard_normal(10))
        assert_within(model.coef_, model.bounds)
    assert relative_error(model.coef_, w) < 1e-4 + noise


def test_cross_validation_and_names():
    X, y, w = system((60, 4), 4, noise=0.1)
    frame = pd.DataFrame(X, columns=list("abcd"))
    half = pd.Series(np.abs(w) / 2, list("abcd"))
    model = SparseKaczmarzRegressorCV(bounds=(dict(-half[::-1]), half[::-1])).fit(frame, y)
    assert_array_equal(model.coef_, w / 2)


def test_positive_raises_the_lower_bounds():
    X, y, _ = system((40, 60), 8, noise=0.1)
    options = [{"bounds": (-1, 0.5), "positive": True}, {"bounds": (0, 0.5)}]
    options += [{"positive": True}, {"bounds": (0, None)}, {}, {"bounds": (-INF, INF)}]
    fits = [sparse_kaczmarz(X, y, alpha="auto", random_state=0, **each).x for each in options]
    assert_allclose(fits[::2], fits[1::2], atol=1e-7)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": 1}, "pair"),
        ({"bounds": [(0, 1)] * 3}, "pair"),
        ({"bounds": (0, [1, 1])}, "2 entries, but X has 3"),
        ({"bounds": (np.nan, 1)}, "NaN"),
        ({"bounds": (0, "1")}, "text"),
        ({"bounds": ([0, 0.5, 0], 1)}, "feature 1 is 0.5, above 0"),
        ({"bounds": (-2, -1)}, "upper bound is -1.0, below 0"),
        ({"bounds": (0, 1), "feature_groups": [0, 0, 1]}, "feature_groups"),
        ({"bounds": (-1, INF), "joint": True}, "joint"),
    ],
)
def test_bad_bounds_are_named(options, cause):
    with pytest.raises(ValueError, match=cause) as error:
        SparseKaczmarzRegressor(**options).fit(np.eye(3), np.eye(3))
    assert "bounds" in str(error.value)


@parametrize_with_checks([SparseKaczmarzRegressor(bounds=(-5, 50))])
def test_the_estimator_checks(estimator, check):
    check(estimator)
