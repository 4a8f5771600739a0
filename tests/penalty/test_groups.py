import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import lsq_linear
from sklearn.linear_model import MultiTaskElasticNet
from sklearn.preprocessing import OneHotEncoder

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV, sparse_kaczmarz

from ..problems import each_holder, grouped_system, uneven_weights
from ..reference import convex_solution, relative_error

pytestmark = pytest.mark.usefixtures("matrix_free")


@each_holder
@pytest.mark.parametrize("n_targets", [1, 3])
@pytest.mark.parametrize(("alpha", "positive"), [(0.0, False), (0.3, False), (0.3, True)])
def test_agrees_with_cvxpy(hold, n_targets, alpha, positive):
    X, Y, _, labels = grouped_system((24, 42), 4, 3, n_targets, noise=alpha)
    factors = np.array([1, 0.5, 2, 1, 0, np.inf, *[1.5] * 8])[labels]
    labels = np.minimum(labels, 11)  # One group is larger.
    options = {"feature_groups": labels, "penalty_factor": factors, "positive": positive}
    weights = uneven_weights(24) if alpha else None
    model = SparseKaczmarzRegressor(3.0, alpha=alpha, joint=True, **options)
    model.fit(hold(X), Y + 2, weights)
    expected = convex_solution(X, Y, 3.0, alpha, weights=weights, fit_intercept=True, **options)
    assert relative_error(model.coef_.T, expected) < 1e-6


def test_agrees_with_multi_task_elastic_net():
    X, Y, _, _ = grouped_system((40, 60), 6, 1, n_targets=4, noise=0.3)
    theirs = MultiTaskElasticNet(0.2, l1_ratio=0.8, tol=1e-14, max_iter=10**5).fit(X + 1, Y)
    ours = SparseKaczmarzRegressor(4.0, alpha=40 * 0.2 * 0.2, joint=True).fit(X + 1, Y)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-6)
    assert ours.dual_coef_.shape == (4, 40)


@pytest.mark.parametrize("hold", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("step", ["exact", "inexact"])
def test_row_steps_alone(hold, step):
    X, Y, _, labels = grouped_system((30, 12), 2, 3, n_targets=2, noise=0.1)
    options = {"feature_groups": labels, "fit_intercept": True}
    model = SparseKaczmarzRegressor(1.0, alpha=2.0, joint=True, finish=False, step=step, **options)
    expected = convex_solution(X, Y, 1.0, 2.0, **options)
    assert relative_error(model.fit(hold(X), Y + 1).coef_.T, expected) < 1e-6


def test_columns_of_very_different_length_in_a_group():
    X, y, _, labels = grouped_system((200, 30), 4, 3, noise=0.5)
    X = X * np.geomspace(1, 1e6, 30)
    model = SparseKaczmarzRegressor(100.0, alpha=1e-4, feature_groups=labels).fit(X, y)
    gradient = (X - X.mean(axis=0)).T @ (y - model.predict(X)) / 1e-4
    lengths = np.sqrt(np.bincount(labels, model.coef_**2))[labels]
    expected = model.coef_ * (1 + 100 * np.sqrt(3) / lengths)
    assert_allclose(gradient, expected, atol=1e-3 * np.abs(expected).max())


@pytest.mark.slow
def test_joint_recovery_succeeds_where_single_targets_fail():
    X, Y, W, _ = grouped_system((60, 200), 28, 1, n_targets=8)
    apart = SparseKaczmarzRegressor(alpha=0).fit(X, Y)
    assert min(map(relative_error, apart.coef_, W.T)) > 0.01
    together = SparseKaczmarzRegressor(joint=True).fit(X, Y)
    assert together.alpha_ == 0
    assert relative_error(together.coef_.T, W) < 1e-6


def test_groups_and_reweighting_each_extend_recovery():
    X, y, w, labels = grouped_system((80, 320), 10, 4, seed=1)
    assert relative_error(sparse_kaczmarz(X, y, feature_groups=labels).x, w) > 0.01
    found = sparse_kaczmarz(X, y, feature_groups=labels, reweight=True)
    assert relative_error(found.x, w) < 1e-6


@pytest.mark.parametrize("options", [{}, {"debias": True}, {"reweight": True}], ids=str)
def test_a_factor_enters_or_leaves_as_a_whole(options):
    rng, levels = np.random.default_rng(0), [4, 6, 9, 5, 12]
    codes = rng.integers(0, levels, (400, 5))
    X, names = OneHotEncoder().fit_transform(codes), np.repeat(list("abcde"), levels)
    y = codes[:, 0] + 2.0 * (codes[:, 2] == 3) + 0.3 * rng.standard_normal(400)
    coef = SparseKaczmarzRegressor(feature_groups=names, **options).fit(X, y).coef_
    entered = set(names[coef != 0])
    assert_array_equal(coef != 0, np.isin(names, list(entered)))
    assert entered == {"a", "c"} if options else entered >= {"a", "c"}


@pytest.mark.parametrize(
    "model",
    [
        SparseKaczmarzRegressor(),
        SparseKaczmarzRegressor(debias=True),
        SparseKaczmarzRegressor(reweight=True),
        SparseKaczmarzRegressor(noise_level=0.5),
        SparseKaczmarzRegressorCV(lams=["auto"], alphas=10, cv=3),
        SparseKaczmarzRegressorCV(lams=["auto"], alphas=10, cv=3, scoring="r2"),
    ],
    ids=repr,
)
def test_joint_targets_do_better_under_noise(model):
    X, Y, W, _ = grouped_system((50, 100), 8, 1, n_targets=6, noise=0.5)
    apart, together = (model.set_params(joint=on).fit(X, Y).coef_.T for on in (False, True))
    assert relative_error(together, W) < 0.95 * relative_error(apart, W)
    assert_array_equal(together.all(axis=1), together.any(axis=1))


def test_debias_keeps_a_feature_that_no_target_alone_would_show():
    X, Y, W, _ = grouped_system((60, 40), 4, 1, n_targets=12, noise=1.0)
    weak = 0.3 * np.sign(W)
    model = SparseKaczmarzRegressor(joint=True, debias=True).fit(X, Y + X @ (weak - W))
    assert_array_equal(model.coef_.T != 0, W != 0)


@each_holder
@pytest.mark.parametrize("positive", [False, True])
def test_debiased_joint_targets_are_each_least_squares_on_their_support(hold, positive):
    X, Y, _, _ = grouped_system((60, 40), 4, 1, n_targets=5, noise=0.5)
    model = SparseKaczmarzRegressor(5.0, alpha=1.0, joint=True, positive=positive)
    supports = model.set_params(fit_intercept=False).fit(hold(X), Y).coef_ != 0
    found = model.set_params(debias=True).fit(hold(X), Y).coef_
    for w, support, y in zip(found, supports, Y.T, strict=True):
        expected = lsq_linear(X[:, support], y, (0 if positive else -np.inf, np.inf), "bvls").x
        assert_allclose(w[support], expected, atol=1e-8)


def test_labels_are_any_hashable_values():
    X, y, _, labels = grouped_system((30, 12), 2, 3, noise=0.1)
    named = [[None, "b", (1, 2), 2.5][label] for label in labels]
    fits = [sparse_kaczmarz(X, y, alpha=1.0, feature_groups=each).x for each in (labels, named)]
    assert_allclose(*fits)


def test_a_stream_keeps_groups_whole():
    X, y, w, labels = grouped_system((600, 30), 2, 3, noise=0.1)
    model = SparseKaczmarzRegressor(feature_groups=labels, random_state=0)
    for rows in np.split(np.arange(600), 20):
        model.partial_fit(X[rows], y[rows])
    assert relative_error(model.coef_, w) < 0.02
    assert set(np.bincount(labels, model.coef_ != 0)) == {0, 3}
    with pytest.raises(ValueError, match=r"partial_fit.*joint"):
        SparseKaczmarzRegressor(joint=True).partial_fit(X, np.column_stack([y, y]))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"feature_groups": [0, 1]}, "2 entries"),
        ({"feature_groups": "abc"}, "one hashable label"),
        ({"feature_groups": [[0, 1], [2]]}, "unhashable"),
        ({"feature_groups": [0, np.nan, 1]}, "NaN"),
        ({"feature_groups": [0, 1, 0], "penalty_factor": [1, 1, 2]}, "features 0 and 2"),
    ],
)
def test_bad_groups_are_named(options, cause):
    with pytest.raises(ValueError, match=f"feature_groups.*{cause}"):
        sparse_kaczmarz(np.eye(3), np.ones(3), **options)


@pytest.mark.parametrize("positive", [False, True])
def test_an_exact_fit_with_more_groups_than_a_working_set_holds(positive):
    rng, labels = np.random.default_rng(0), np.arange(6000) // 5
    X, y = rng.standard_normal((40, 6000)), rng.standard_normal(40)
    options = {"feature_groups": labels, "positive": positive}
    result = sparse_kaczmarz(X, y, lam=1e-4, **options)
    assert relative_error(result.x, convex_solution(X, y, 1e-4, 0.0, **options)) < 1e-5
