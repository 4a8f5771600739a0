"""What a fit returns when the minimum is out of its reach."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from sklearn_wrask import SparseKaczmarzRegressor, sparse_kaczmarz
from sklearn_wrask.datasets import make_sparse_system

from ..problems import fit
from ..reference import shrink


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


def test_a_tiny_alpha_is_solved_on_thousands_of_columns(short_column_system):
    X, y, _ = short_column_system
    result = sparse_kaczmarz(X, y, alpha=1e-7, random_state=0)
    assert np.linalg.norm(X @ result.x + 1e-7 * result.dual - y) < 1e-8 * np.linalg.norm(y)
    assert_allclose(shrink(X.T @ result.dual, result.lam), result.x, atol=1e-4)


def test_a_given_noise_level_is_not_advised_again():
    X, y, _ = make_sparse_system((60, 10), 3, noise=0.3, random_state=0)
    with pytest.warns(ConvergenceWarning, match="ran out.*Raise noise_level"):
        sparse_kaczmarz(X, y, alpha="auto", noise_level=0, finish=False, max_iter=100)


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.0, 3e-3])
def test_a_fit_with_a_column_for_each_of_many_rows_converges(level):
    """Its support is too large for a Cholesky factor."""
    rng = np.random.default_rng(0)
    X = sp.csr_array(rng.standard_normal((1300, 3000)) * (rng.random((1300, 3000)) < 0.005))
    y = rng.standard_normal(1300)
    result = sparse_kaczmarz(X, y, noise_level=level, max_passes=500_000, random_state=0)
    assert result.converged
    assert np.linalg.norm(X @ result.x - y) == pytest.approx(level * 1300**0.5, abs=1e-6)
    assert_allclose(shrink(X.T @ result.dual, result.lam), result.x, atol=1e-5)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("alpha", [1e-14, 1e-17])
def test_groups_do_not_blow_up_at_an_alpha_below_rounding(alpha):
    X = np.exp(-0.5 * (np.subtract.outer(np.arange(40), np.arange(120) / 3) / 2) ** 2)
    groups = np.arange(120) // 4
    for rng in map(np.random.default_rng, range(6)):
        w = np.isin(groups, rng.choice(30, 2)) * rng.standard_normal(120)
        y = X @ w + 1e-3 * rng.standard_normal(40)
        model = fit(X, y, alpha=alpha, feature_groups=groups, penalty_factor=1 - groups % 2)
        # The objective is less at the minimum than at zero.
        assert alpha * model.coef_ @ model.coef_ < 100 * y @ y
