import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_wrask import SparseKaczmarzRegressor, sparse_kaczmarz
from sklearn_wrask.datasets import make_sparse_system

from ..kernels.running import each_layout
from ..reference import assert_optimal
from .entries import each_entry

each_shape = pytest.mark.parametrize("shape", [(100, 30), (60, 120)])
each_seed = pytest.mark.parametrize("seed", range(3))


def spread(size, seed=0):
    return np.random.default_rng(seed).permutation(np.geomspace(1e-6, 1e6, size))


@each_layout
@each_shape
@each_seed
@pytest.mark.parametrize("finish", [True, False])
def test_rows_of_any_length(layout, shape, seed, finish):
    X, _, w = make_sparse_system(shape, 4, random_state=seed)
    X *= spread(shape[0], seed)[:, None]
    result = sparse_kaczmarz(layout(X), X @ w, finish=finish, random_state=0)
    assert_allclose(result.x, w, atol=1e-5)


@each_layout
@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("n_nonzero", [4, 12])
def test_the_default_recovers_from_rows_of_any_length(layout, seed, fit_intercept, n_nonzero):
    X, _, w = make_sparse_system((60, 120), n_nonzero, random_state=seed)
    X *= spread(60, seed)[:, None]
    model = SparseKaczmarzRegressor(fit_intercept=fit_intercept, random_state=0)
    assert_allclose(model.fit(layout(X), X @ w).coef_, w, atol=1e-5)


@pytest.mark.parametrize("lam", [0.0, 1.0])
def test_scaling_rows_does_not_change_a_dense_exact_fit(lam):
    X, y, _ = make_sparse_system((40, 80), 60, random_state=0)
    scaled = sparse_kaczmarz(X * spread(40)[:, None], y * spread(40), lam=lam)
    assert_allclose(scaled.x, sparse_kaczmarz(X, y, lam=lam).x, atol=1e-5)


@each_layout
@each_seed
def test_columns_of_any_length(layout, seed):
    X, y, w = make_sparse_system((100, 30), 6, random_state=seed)
    scales = spread(30, seed)
    model = SparseKaczmarzRegressor(random_state=0).fit(layout(X * scales), y)
    assert_allclose(model.coef_ * scales, w, atol=1e-6)


@each_layout
@each_shape
@each_seed
@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_the_default_is_optimal_at_any_scale(layout, shape, seed, axis, noise):
    X, _, _ = make_sparse_system(shape, 4, random_state=seed)
    X *= np.expand_dims(spread(shape[axis], seed), 1 - axis)
    X, y, _ = make_sparse_system(X, 4, noise=noise, random_state=seed)
    assert_optimal(SparseKaczmarzRegressor(random_state=0).fit(layout(X), y), X, y)


@each_layout
@each_entry
@pytest.mark.parametrize("axis", [0, 1])
def test_every_entry_is_finite_at_any_scale(layout, entry, axis):
    X, y, _ = make_sparse_system((40, 20), 4, noise=0.1, random_state=0)
    scaled = X * np.expand_dims(spread(X.shape[axis]), 1 - axis)
    assert np.isfinite(entry(layout(scaled), y * spread(40) if axis == 0 else y)).all()


@each_layout
@each_shape
@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.parametrize("options", [{}, {"finish": False, "alpha": 1.0}])
def test_a_timestamp_column(layout, shape, noise, options):
    X, y, w = make_sparse_system(shape, 4, noise=noise, random_state=0)
    offsets = 1e9 * (np.arange(shape[1]) == np.abs(w).argmax())
    expected = SparseKaczmarzRegressor(random_state=0, **options).fit(X, y)
    model = SparseKaczmarzRegressor(random_state=0, **options).fit(layout(X + offsets), y)
    assert_allclose(model.coef_, expected.coef_, atol=1e-5)
    assert_allclose(model.predict(layout(X + offsets)), expected.predict(X), atol=1e-4)


@each_layout
@each_shape
@pytest.mark.parametrize("lam", [1e-300, 1e-12, 1e6, 1e12])
@pytest.mark.parametrize(("noise", "alpha"), [(0, "auto"), (0, 0), (0.1, "auto"), (0.1, 1.0)])
def test_extreme_lam(layout, shape, lam, noise, alpha):
    X, y, w = make_sparse_system(shape, 4, noise=noise, random_state=0)
    model = SparseKaczmarzRegressor(lam, alpha=alpha, p=1e6, finish=True, random_state=0).fit(
        layout(X), y
    )
    assert_optimal(model, X, y)
    if lam > 1 and not noise:
        assert_allclose(model.coef_, w, atol=1e-6)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("finish", [True, False])
@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.parametrize("lam", [1e17, 1e100, 1e300])
def test_absurd_lam_gives_finite_numbers(finish, noise, lam):
    X, y, _ = make_sparse_system((30, 50), 4, noise=noise, random_state=0)
    model = SparseKaczmarzRegressor(lam, finish=finish, max_iter=2000, random_state=0).fit(X, y)
    assert np.isfinite(np.hstack([model.coef_, model.dual_coef_, model.intercept_])).all()
