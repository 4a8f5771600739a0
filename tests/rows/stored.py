"""Systems, and options under which a fit on blocks must equal the fit in memory."""

import pytest
from numpy.testing import assert_allclose

from sklearn_wrask import SparseKaczmarzRegressor
from sklearn_wrask.datasets import make_sparse_system

each_system = pytest.mark.parametrize(
    ("shape", "noise"),
    [((1200, 80), 0.0), ((1200, 80), 0.05), ((120, 300), 0.0), ((120, 300), 0.05)],
    ids=["tall", "tall-noisy", "wide", "wide-noisy"],
)


def system(shape, noise):
    X, y, _ = make_sparse_system(shape, 8, noise=noise, random_state=0)
    return X + 2.0, y + 5.0


def assert_fits_as_in_memory(stored, X, y, sample_weight=None, **options):
    expected = SparseKaczmarzRegressor(random_state=0, **options).fit(X, y, sample_weight)
    model = SparseKaczmarzRegressor(random_state=0, **options).fit(stored, y, sample_weight)
    assert model.converged_
    assert_allclose(model.coef_, expected.coef_, rtol=0, atol=1e-6)
    assert_allclose(model.intercept_, expected.intercept_, rtol=0, atol=1e-6)
    assert_allclose(model.predict(stored), expected.predict(X), rtol=0, atol=1e-5)
    return model
