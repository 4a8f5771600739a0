"""Supports on columns that are nearly dependent, or of very different sizes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.linalg import toeplitz
from sklearn.linear_model import lasso_path
from sklearn.preprocessing import PolynomialFeatures

from sklearn_wrask import SparseKaczmarzRegressor, sparse_kaczmarz
from sklearn_wrask.datasets import make_sparse_system

from ..kernels.running import each_layout
from ..kinds import nearly_low_rank
from ..reference import assert_optimal, relative_error


def blur(width, n=240):
    w = np.zeros(n)
    w[[31, 80, 122, 170, 205]] = 0.9, -0.5, 1.0, 0.4, -0.7
    return toeplitz(np.exp(-0.5 * (np.arange(n) / width) ** 2)), w


def monomials(degree):
    """Of a path of Lorenz's system, with the coefficients of its third equation."""

    def slope(_, v):
        return 10 * (v[1] - v[0]), v[0] * (28 - v[2]) - v[1], v[0] * v[1] - 8 / 3 * v[2]

    states = solve_ivp(slope, (0, 12), (-3, 5, 24), t_eval=np.linspace(0, 12, 1500)).y.T
    library = PolynomialFeatures(degree, include_bias=False).fit(states)
    names = library.get_feature_names_out()
    return library.transform(states), (names == "x0 x1") - 8 / 3 * (names == "x2")


SYSTEMS = {f"blur {width}": blur(width) for width in (2, 3, 5)} | {
    f"degree {degree}": monomials(degree) for degree in (3, 4, 5)
}


@each_layout
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("tol", [1e-8, 1e-12])
@pytest.mark.parametrize(("X", "w"), SYSTEMS.values(), ids=SYSTEMS)
def test_an_exact_fit_has_the_true_support(layout, fit_intercept, tol, X, w):
    model = SparseKaczmarzRegressor(fit_intercept=fit_intercept, tol=tol, random_state=0)
    model.fit(layout(X), X @ w)
    assert_array_equal(model.coef_ != 0, w != 0)
    assert_allclose(model.coef_, w, atol=1e-9)
    assert_optimal(model, X, X @ w)


def test_the_function_finds_it_too():
    X, w = blur(4)
    assert_array_equal(sparse_kaczmarz(X, X @ w).x != 0, w != 0)


@pytest.mark.filterwarnings("ignore:Sparse Kaczmarz did not converge.*fit the data, but")
def test_the_support_is_true_even_beyond_the_reach_of_a_certificate():
    X, w = monomials(8)
    assert_allclose(SparseKaczmarzRegressor(random_state=0).fit(X, X @ w).coef_, w, rtol=1e-9)


@pytest.mark.parametrize("options", [{}, {"noise_level": 0.0105}])
def test_the_automatic_lam_does_not_blur_noisy_spikes(options):
    X, w = blur(3)
    errors = []
    for seed in range(5):
        y = X @ w + 0.01 * np.random.default_rng(seed).standard_normal(len(X))
        model = SparseKaczmarzRegressor(random_state=0, **options).fit(X, y)
        assert_optimal(model, X, y)
        errors.append(np.linalg.norm(model.coef_ - w) / np.linalg.norm(w))
    assert np.median(errors) < 0.05


def test_a_certificate_that_does_not_exist_is_given_up_soon():
    """Here the sparse fit is not the minimum at the first lam, and the active set could circle."""
    X, _, w = make_sparse_system((800, 3200), 185, random_state=2)
    model = SparseKaczmarzRegressor(random_state=0).fit(X, X @ np.sign(w))
    assert_allclose(model.coef_, np.sign(w), atol=1e-8)
    assert model.n_newton_steps_ < 4000


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Objective did not converge")
def test_a_large_joint_fit_on_similar_columns_is_near_the_best_of_its_path():
    ratios = []
    for rng in map(np.random.default_rng, range(5)):
        X, X_new = np.split(nearly_low_rank(rng, 200, 300), 2)
        W = np.zeros((300, 16))
        W[:8] = rng.standard_normal((8, 16))
        Y = X @ W + 0.2 * (X @ W).std() * rng.standard_normal((100, 16))
        model = SparseKaczmarzRegressor(joint=True, fit_intercept=False, random_state=0).fit(X, Y)
        path = lasso_path(X, Y, alphas=np.geomspace(1, 0.03, 8))[1]
        least = min(relative_error(X_new @ coef, X_new @ W) for coef in path.T)
        ratios.append(relative_error(model.predict(X_new), X_new @ W) / least)
    assert np.mean(ratios) < 1.15
