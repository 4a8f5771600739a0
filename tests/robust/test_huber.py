from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV, sparse_kaczmarz

from ..problems import RULES, corrupted, each_holder, system, uneven_weights
from ..reference import convex_solution, relative_error

pytestmark = pytest.mark.usefixtures("matrix_free")

huber = partial(SparseKaczmarzRegressor, loss="huber", random_state=0)
huber_cv = partial(SparseKaczmarzRegressorCV, loss="huber", lams=["auto"], alphas=12, cv=3)


def assert_exact(model, X, y, w, wrong):
    model.fit(X, wrong)
    assert relative_error(model.coef_, w) < 1e-6
    assert_array_equal(model.outliers_, wrong != y)
    assert (model.scale_, model.alpha_, model.converged_) == (0, 0, True)


@pytest.mark.parametrize("shape", [(300, 600), (1500, 40)])
@pytest.mark.parametrize("share", [0.0, 0.1, 0.2])
@pytest.mark.parametrize("seed", range(3))
def test_is_exact_on_the_other_rows(shape, share, seed):
    X, y, w = system(shape, 15, seed=seed)
    assert_exact(huber(), X, y + 4, w, corrupted(y + 4, share, seed))


@each_holder
def test_is_exact_on_any_x(hold):
    X, y, w = system((100, 150), 5)
    assert_exact(huber(), hold(X), y, w, corrupted(y, 0.1))


@pytest.mark.parametrize(
    "model",
    [huber(debias=True), huber(reweight=True), huber(finish=False), huber(alpha=0), huber_cv()],
    ids=repr,
)
def test_is_exact_with_other_options(model):
    X, y, w = system((100, 60), 5)
    assert_exact(model, X, y, w, corrupted(y, 0.1))


@pytest.mark.parametrize("size", [1e-3, 1e12])
def test_outliers_of_any_size_and_of_one_sign(size):
    X, y, w = system((200, 30), 5)
    assert_exact(huber(), X, y, w, y + size * (np.arange(200) % 7 == 0))


def test_is_exact_where_most_targets_are_zero():
    X, _, w = system((2000, 300), 10)
    X = sp.csr_array(X * (np.random.default_rng(5).random(X.shape) < 0.03))
    wrong = corrupted(X @ w, 0.05)
    assert np.mean(wrong == 0) > 0.6
    assert_exact(huber(), X, X @ w, w, wrong)


def test_the_rows_of_a_rare_category_are_not_outliers():
    X, _, w = system((300, 20), 5)
    X, w = np.column_stack([X, np.arange(300) < 6]), np.append(w, 50.0)
    wrong = np.append((X @ w)[:6], corrupted((X @ w)[6:], 0.1))
    assert_exact(huber(), X, X @ w, w, wrong)


def test_complex_errors_count_by_their_modulus():
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((60, 40)).view(complex), np.arange(20) % 7 == 0
    b = A @ (x * (1 - 2j)) + 30j * (np.arange(60) < 6)
    exact = sparse_kaczmarz(A, b, loss="huber")
    assert relative_error(exact.x, x * (1 - 2j)) < 1e-6
    assert_array_equal(exact.outliers, np.arange(60) < 6)
    noisy = sparse_kaczmarz(A, b, loss="huber", lam=2.0, alpha=1.0, noise_level=0.5)
    expected = convex_solution(A, b, 2.0, 1.0, threshold=1.35 * 0.5)
    assert relative_error(noisy.x, expected) < 1e-6


@each_holder
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"positive": True},
        {"feature_groups": np.arange(30) // 2},
        {"penalty_factor": np.arange(30) % 3},
    ],
    ids=lambda options: "".join(options),
)
def test_agrees_with_cvxpy(hold, options):
    X, y, _ = system((60, 30), 5, noise=0.1)
    y, weights = corrupted(y, 0.15) + 3, uneven_weights(60)
    model = huber(alpha=0.3, epsilon=1.2, **options).fit(hold(X), y, weights)
    shared = {"weights": weights, "fit_intercept": True, "threshold": 1.2 * model.scale_}
    expected = convex_solution(X, y, model.lam_, 0.3, **options, **shared)
    assert relative_error(model.coef_, expected) < 1e-6
    assert_array_equal(model.outliers_, np.abs(y - model.predict(X)) > 1.2 * model.scale_)


@pytest.mark.parametrize(
    ("hold", "sampling"), [*((np.asarray, rule) for rule in RULES), (sp.csr_array, "weighted")]
)
def test_row_steps_alone(hold, sampling):
    X, y, _ = system((60, 10), 3, noise=0.1)
    y = corrupted(y, 0.15)
    model = huber(1.0, alpha=2.0, noise_level=0.2, finish=False, sampling=sampling).fit(hold(X), y)
    expected = convex_solution(X, y, 1.0, 2.0, fit_intercept=True, threshold=1.35 * 0.2)
    assert model.scale_ == 0.2
    assert relative_error(model.coef_, expected) < 1e-6


@pytest.mark.parametrize("shape", [(300, 600), (600, 50)])
@pytest.mark.parametrize(
    "model", [huber(), huber(debias=True), huber_cv(), huber_cv(one_standard_error=True)], ids=repr
)
def test_with_noise_the_error_is_near_that_on_clean_data(shape, model):
    X, y, w = system(shape, 12, noise=0.05)
    clean = relative_error(SparseKaczmarzRegressor().fit(X, y).coef_, w)
    allowed = 3 if getattr(model, "one_standard_error", False) else 2
    assert relative_error(model.fit(X, corrupted(y, 0.1)).coef_, w) < allowed * clean
    assert model.scale_ == pytest.approx(np.std(y - X @ w), rel=0.3)


def test_a_noise_level_is_the_scale_and_sets_alpha():
    X, y, _ = system((300, 100), 8, noise=0.05)
    model = huber(noise_level=0.5).fit(X, corrupted(y, 0.1))
    assert model.scale_ == 0.5
    assert 0.35 < np.std(y - model.predict(X)) < 0.9


@pytest.mark.parametrize("model", [huber(), huber_cv()], ids=repr)
def test_the_size_of_gross_errors_does_not_matter(model):
    X, y, _ = system((150, 40), 5, noise=0.1)
    fits = [model.fit(X, y + size * (np.arange(150) < 15)).coef_ for size in (1e3, 1e9)]
    assert_allclose(*fits, atol=1e-5)


@pytest.mark.parametrize("rare_events", [False, True])
def test_loses_little_without_outliers(rare_events):
    X, y, _ = system((1500, 60), 8, noise=0.5)
    y = 1.0 * (y > y.std()) if rare_events else y
    models = SparseKaczmarzRegressor(), huber()
    plain, robust = (model.fit(X[:400], y[:400]).score(X[400:], y[400:]) for model in models)
    assert robust > plain - 0.01


@pytest.mark.parametrize("finish", [True, False])
def test_a_stream_survives_outliers(finish):
    X, y, w = system((3000, 40), 5, noise=0.02)
    model, wrong = huber(finish=finish), corrupted(y, 0.1) + 2
    for rows in np.split(np.arange(3000), 60):
        model.partial_fit(X[rows], wrong[rows])
    assert relative_error(model.coef_, w) < 0.01
    assert model.outliers_[np.abs(wrong - 2 - y)[rows] > 1].all()


def test_each_target_has_its_own_scale_and_a_plain_refit_has_none():
    X, y, _ = system((100, 20), 3)
    Y = np.column_stack([corrupted(y, 0.1), y + np.sin(np.arange(100))])
    for model in (huber(), huber_cv()):
        assert_array_equal(model.fit(X, Y).scale_ > 0, [False, True])
        assert_array_equal(model.outliers_[0], Y[:, 0] != y)
        assert not hasattr(model.set_params(loss="squared_error").fit(X, y), "outliers_")


def test_joint_targets_are_refused():
    with pytest.raises(ValueError, match=r"joint=True.*loss='huber'"):
        huber(joint=True).fit(np.eye(3), np.eye(3))
