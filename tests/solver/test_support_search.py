"""The short cuts of the support solve, on systems large enough to take them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_wrask import SparseKaczmarzRegressor
from sklearn_wrask.datasets import make_sparse_system

from ..kernels.running import each_layout
from ..reference import assert_optimal


@pytest.mark.parametrize("shape", [(300, 900), (2000, 300)])
def test_columns_with_a_common_factor_need_no_newton_steps(shape):
    rng = np.random.default_rng(0)
    X = rng.standard_normal(shape) + rng.standard_normal((shape[0], 1))
    X, y, coef = make_sparse_system(X, 15, random_state=0)
    model = SparseKaczmarzRegressor(random_state=0).fit(X, y)
    assert model.n_newton_steps_ == 0
    assert_allclose(model.coef_, coef, atol=1e-9)
    assert_optimal(model, X, y)


@each_layout
def test_a_column_that_the_sample_cannot_see_is_found(layout):
    X, _, coef = make_sparse_system((2000, 100), 5, random_state=0)
    hidden = np.flatnonzero(coef)[0]
    X[:, hidden] = 0.0
    X[[3, 1001], hidden] = 1.0
    model = SparseKaczmarzRegressor(fit_intercept=False, random_state=0).fit(layout(X), X @ coef)
    assert_allclose(model.coef_, coef, atol=1e-9)
    assert_optimal(model, X, X @ coef)


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("k", [200, 300])
def test_many_coefficients_are_found_on_a_larger_sample(k, fit_intercept):
    X, y, coef = make_sparse_system((3000, 400), k, random_state=0)
    model = SparseKaczmarzRegressor(fit_intercept=fit_intercept, random_state=0).fit(X, y)
    assert np.count_nonzero(np.abs(model.dual_coef_) > 1e-12) <= 1000
    assert_allclose(model.coef_, coef, atol=1e-9)
    assert_optimal(model, X, y)


@pytest.mark.slow
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_x_that_is_large_enough_for_its_rows_to_be_sampled(fit_intercept):
    X, y, coef = make_sparse_system((1500, 7000), 120, random_state=0)
    model = SparseKaczmarzRegressor(fit_intercept=fit_intercept, random_state=0).fit(X, y)
    assert_allclose(model.coef_, coef, atol=1e-9)
    assert_optimal(model, X, y)
