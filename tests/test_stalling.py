"""What a fit returns when the minimum is out of its reach."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from sklearn_wrask import SparseKaczmarzRegressor, sparse_kaczmarz


@pytest.fixture(scope="module")
def short_column_system():
    """Thousands of columns together replace the first at a smaller penalty."""
    rng = np.random.default_rng(0)
    m, n, per_column = 5000, 20_000, 5
    values = rng.standard_normal((n, per_column))
    values[0] *= 0.05
    rows = rng.integers(m, size=values.size)
    X = sp.csr_array((values.ravel(), (rows, np.repeat(np.arange(n), per_column))), (m, n))
    w = np.zeros(n)
    w[:20] = rng.uniform(1, 2, 20)
    return X, X @ w, w


def test_an_exact_fit_outlives_a_failed_search_for_a_better_one(short_column_system):
    X, y, w = short_column_system
    with pytest.warns(ConvergenceWarning, match="fit the data, but"):
        model = SparseKaczmarzRegressor(random_state=0).fit(X, y + 3)
    assert not model.converged_
    assert_allclose(model.coef_, w, atol=1e-8)
    assert model.intercept_ == pytest.approx(3)
    assert not model.dual_coef_.any()


def test_columns_of_one_length_are_the_cure(short_column_system):
    X, y, w = short_column_system
    norms = sp.linalg.norm(X, axis=0)
    model = SparseKaczmarzRegressor(random_state=0).fit(X @ sp.diags_array(1 / norms), y)
    assert model.converged_
    assert_allclose(model.coef_ / norms, w, atol=1e-8)


def test_a_stalled_descent_returns_its_closest_point(short_column_system):
    X, y, _ = short_column_system
    with pytest.warns(ConvergenceWarning, match="stopped making progress"):
        result = sparse_kaczmarz(X, y, alpha=1e-7, random_state=0)
    residual = np.linalg.norm(X @ result.x + 1e-7 * result.dual - y) / np.linalg.norm(y)
    assert result.residual == pytest.approx(residual)
    assert residual < 0.01
