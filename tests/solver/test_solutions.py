"""Converged answers, against solvers that share no code with ours."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Ridge

from sklearn_wrask import SparseKaczmarzRegressor, sparse_kaczmarz, sparse_kaczmarz_path
from sklearn_wrask._kernels.rules import RULES
from sklearn_wrask._rows.dense import DenseRows
from sklearn_wrask._rows.sparse import SparseRows
from sklearn_wrask.datasets import make_sparse_system

from ..kernels.running import each_layout
from ..reference import assert_optimal, elastic_net

each_finish = pytest.mark.parametrize("finish", [True, False])


def noisy_problem(shape, seed=0):
    rng = np.random.default_rng(seed)
    X = (rng.standard_normal(shape) + 0.5) * (rng.random(shape) < 0.4)
    y = X[:, :5] @ [2, -1, 1.5, -2, 1] + 3 + 0.3 * rng.standard_normal(shape[0])
    return X, y, rng.integers(0, 4, shape[0]) * rng.uniform(0.5, 1.5, shape[0])


def convex_solution(A, b, lam, positive=False):
    x = cp.Variable(A.shape[1], nonneg=positive)
    objective = cp.Minimize(lam * cp.norm1(x) + cp.sum_squares(x) / 2)
    cp.Problem(objective, [A @ x == b]).solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    return x.value


@each_layout
@each_finish
@pytest.mark.parametrize("step", ["exact", "inexact"])
@pytest.mark.parametrize("sampling", RULES)
@pytest.mark.parametrize("shape", [(50, 15), (25, 40)])
def test_matches_elastic_net(layout, finish, step, sampling, shape):
    X, y, some_weights = noisy_problem(shape)
    method = {"finish": finish, "step": step, "sampling": sampling, "random_state": 0}
    for weights, options in [
        (None, {"fit_intercept": False}),
        (None, {}),
        (some_weights, {}),
        (some_weights, {"positive": True}),
        (some_weights, {"positive": True, "fit_intercept": False}),
    ]:
        model = SparseKaczmarzRegressor(2.0, alpha=0.8, **method, **options)
        model.fit(layout(X), y, sample_weight=weights)
        expected = elastic_net(X, y, 2.0, 0.8, weights, **options)
        assert_allclose(model.coef_, expected.coef_, atol=1e-6, rtol=0)
        assert model.intercept_ == pytest.approx(expected.intercept_, abs=1e-6)
        assert_optimal(model, X, y, weights)


@each_layout
@each_finish
@pytest.mark.parametrize("shape", [(50, 15), (25, 40), (30, 500)])
def test_lam_zero_is_ridge(layout, finish, shape):
    X, y, _ = noisy_problem(shape)
    model = SparseKaczmarzRegressor(0, alpha=2.0, finish=finish, random_state=0).fit(layout(X), y)
    assert_allclose(model.coef_, Ridge(2.0).fit(X, y).coef_, atol=1e-6)


@each_layout
@each_finish
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("lam", [0.0, 0.1, 3.0])
@pytest.mark.parametrize("n_nonzero", [3, 25])
def test_alpha_zero_matches_a_convex_solver(layout, finish, positive, lam, n_nonzero):
    A, _, x = make_sparse_system((20, 50), n_nonzero, random_state=0)
    b = A @ np.abs(x)
    result = sparse_kaczmarz(
        layout(A), b, lam=lam, positive=positive, finish=finish, random_state=0
    )
    assert result.converged
    assert_allclose(result.x, convex_solution(A, b, lam, positive), atol=1e-5)


@each_layout
@pytest.mark.parametrize("alpha", [0.0, 0.5])
@pytest.mark.parametrize("lam", [0.02, 5.0])
@pytest.mark.parametrize("shape", [(120, 40), (40, 120)])
def test_conjugate_gradients_give_the_same_answer(monkeypatch, layout, alpha, lam, shape):
    X, y, weights = noisy_problem(shape)
    y = y if alpha else X[:, :12] @ np.arange(12) + 1
    expected = SparseKaczmarzRegressor(lam, alpha=alpha).fit(X, y, weights + 0.1)
    for rows in (DenseRows, SparseRows):
        monkeypatch.setattr(rows, "gram_limit", 3)
        monkeypatch.setattr(rows, "quick_gram_limit", 3)
    model = SparseKaczmarzRegressor(lam, alpha=alpha, random_state=0)
    assert_allclose(model.fit(layout(X), y, weights + 0.1).coef_, expected.coef_, atol=1e-5)


@each_layout
def test_an_inconsistent_system_gives_the_best_least_squares_solution(layout):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((30, 8)) @ rng.standard_normal((8, 20)), rng.standard_normal(30)
    with pytest.warns(ConvergenceWarning, match="no exact solution.*alpha > 0") as caught:
        result = sparse_kaczmarz(layout(A), b, lam=0.5, random_state=0)
    assert (len(caught), result.status, result.converged) == (1, "least_squares", False)
    basis = np.linalg.svd(A)[0][:, :8]
    assert_allclose(result.x, convex_solution(basis.T @ A, basis.T @ b, 0.5), atol=1e-6)


@each_layout
@each_finish
def test_path_matches_elastic_net(layout, finish):
    X, y, weights = noisy_problem((30, 40))
    options = {"lam": 3.0, "fit_intercept": True, "sample_weight": weights, "finish": finish}
    path = sparse_kaczmarz_path(layout(X), y, alphas=[0.3, 5, 1, 1e3], random_state=0, **options)
    assert path.alphas.tolist() == [1e3, 5, 1, 0.3]
    assert path.converged.all()
    for alpha, coef, intercept in zip(path.alphas, path.coefs.T, path.intercepts, strict=True):
        expected = elastic_net(X, y, 3.0, alpha, weights)
        assert_allclose(coef, expected.coef_, atol=1e-6)
        assert intercept == pytest.approx(expected.intercept_, abs=1e-6)


def test_default_path_starts_where_the_coefficients_vanish():
    X, y, _ = noisy_problem((30, 40))
    path = sparse_kaczmarz_path(X, y)
    assert not path.coefs[:, 0].any()
    assert sparse_kaczmarz(X, y, alpha=0.999 * path.alphas[0]).x.any()


@pytest.mark.parametrize("n_jobs", [None, 2])
@pytest.mark.parametrize("layout", [np.asarray, sp.coo_matrix])
def test_several_targets_are_fitted_one_by_one(layout, n_jobs):
    X, y, _ = noisy_problem((40, 30))
    Y = np.column_stack([y, 1e3 * X[:, 7], np.ones(40)])
    model = SparseKaczmarzRegressor(n_jobs=n_jobs, random_state=0).fit(layout(X), Y)
    assert model.predict(layout(X)).shape == Y.shape
    for index, target in enumerate(Y.T):
        alone = SparseKaczmarzRegressor(random_state=0).fit(layout(X), target)
        assert_allclose(model.coef_[index], alone.coef_, rtol=1e-12)
        assert model.n_iter_[index] == alone.n_iter_
        assert model.alpha_[index] == pytest.approx(alone.alpha_)


@each_finish
def test_history_and_counts_describe_the_fit(finish):
    X, y, _ = noisy_problem((40, 30))
    model = SparseKaczmarzRegressor(alpha=0.1, finish=finish, random_state=0).fit(X, y)
    history = model.history_
    assert len({len(column) for column in history.values()}) == 1
    assert history["n_iter"][-1] == model.n_iter_ > 0
    assert history["n_block_steps"][-1] == model.n_newton_steps_ + model.n_support_steps_
    assert (model.n_newton_steps_ > 0) == finish
    assert history["residual"][-1] <= 1e-8 < history["residual"][0]
    assert history["support_size"][-1] == np.count_nonzero(model.coef_)
    assert np.all(np.diff(history["seconds"]) >= 0)


@each_finish
def test_a_callback_stops_the_solve_without_a_warning(finish):
    A, b, _ = make_sparse_system((200, 400), random_state=0)
    result = sparse_kaczmarz(A, b, finish=finish, callback=lambda s: True, callback_every=3)
    assert (result.n_iter, result.status, result.converged) == (3, "callback", False)
    assert result.residual == pytest.approx(np.linalg.norm(A @ result.x - b) / np.linalg.norm(b))
