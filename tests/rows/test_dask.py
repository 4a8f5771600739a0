"""Dask arrays on the default scheduler."""

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from sklearn_wrask import (
    SparseKaczmarzRegressor,
    SparseKaczmarzRegressorCV,
    sparse_kaczmarz,
    sparse_kaczmarz_path,
)

from .stored import assert_fits_as_in_memory, each_system, system

X, y = system((300, 40), 0.05)
chunked = da.from_array(X, chunks=(70, -1))


@each_system
def test_equals_the_fit_in_memory(shape, noise):
    X, y = system(shape, noise)
    assert_fits_as_in_memory(da.from_array(X, chunks=(shape[0] // 4, -1)), X, y)


@pytest.mark.parametrize("chunks", [(100, 15), ((1, 0, 299), (40,)), (300, 40), (25, 40)])
def test_any_chunks(chunks):
    assert_fits_as_in_memory(da.from_array(X, chunks=chunks), X, y, alpha=5.0)


def test_chunks_of_unknown_length():
    keep = y > 5
    assert_fits_as_in_memory(chunked[da.from_array(keep, 70)], X[keep], y[keep], alpha=5.0)


@pytest.mark.parametrize(
    "options", [{"debias": True}, {"alpha": 50.0, "finish": False}, {"noise_level": 0.3}]
)
def test_options(options):
    weights = np.where(np.arange(300) < 70, 0, np.arange(300) % 3)
    assert_fits_as_in_memory(chunked, X, y, weights, **options)


def test_y_may_be_a_dask_array_of_several_targets():
    targets = da.from_array(np.column_stack([y, X[:, 0]]), chunks=(70, 1))
    assert_fits_as_in_memory(chunked, X, targets, alpha=5.0)


def test_predict_is_lazy():
    def refuse(*args, **kwargs):
        raise AssertionError("Something was computed.")

    model = SparseKaczmarzRegressor().fit(X, y)
    with dask.config.set(scheduler=refuse):
        lazy = model.predict(chunked)
    assert lazy.chunks == chunked.chunks[:1]
    assert_allclose(lazy.compute(), model.predict(X))
    assert model.score(chunked, y) == pytest.approx(model.score(X, y))


@pytest.mark.parametrize(
    "entry",
    [
        lambda X: sparse_kaczmarz(X, y, alpha=5.0).x,
        lambda X: sparse_kaczmarz_path(X, y, alphas=3).coefs,
        lambda X: SparseKaczmarzRegressorCV(lams=[5], alphas=3, cv=2).fit(X, y).coef_,
        lambda X: SparseKaczmarzRegressor().partial_fit(X, y).partial_fit(X, y).coef_,
    ],
    ids=["function", "path", "cv", "partial_fit"],
)
def test_other_entry_points(entry):
    assert_allclose(entry(chunked), entry(X), atol=1e-6)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (da.where(chunked > 4, np.nan, chunked), "X contains NaN"),
        (chunked * 1j, "Complex"),
        (chunked.map_blocks(sp.csr_array), "dense"),
        (chunked[1:], "inconsistent numbers"),
    ],
)
def test_refusals(bad, cause):
    with pytest.raises(ValueError, match=cause):
        SparseKaczmarzRegressor().fit(bad, y)


def test_masked_entries_are_refused_wherever_they_are():
    masked, model = da.ma.masked_greater(chunked, 5), SparseKaczmarzRegressor().fit(X, y)
    for attempt in (
        lambda: model.fit(masked, y),
        lambda: model.fit(masked.rechunk((100, 15)), y),
        lambda: model.partial_fit(masked, y),
        lambda: model.predict(masked).compute(),
        lambda: model.fit(X, da.ma.masked_greater(da.from_array(y), 5)),
        lambda: model.fit(X, y, da.ma.masked_greater(da.from_array(y**2), 5)),
    ):
        with pytest.raises(ValueError, match="masked entries"):
            attempt()
    assert_fits_as_in_memory(da.ma.masked_greater(chunked, 100), X, y, alpha=5.0)


@pytest.mark.parametrize("n_columns", [40, 15])
@pytest.mark.parametrize("targets", [y, np.column_stack([y, -y])], ids=["one", "two"])
def test_predict_and_score_on_chunks_of_unknown_length(n_columns, targets):
    keep = da.from_array(y > 5, 70)
    model, some = SparseKaczmarzRegressor().fit(X, targets), chunked.rechunk({1: n_columns})[keep]
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("Something was computed.")):
        lazy = model.predict(some)
    assert_allclose(lazy.compute(), model.predict(X[y > 5]))
    expected = model.score(X[y > 5], targets[y > 5])
    assert model.score(some, da.from_array(targets, 70)[keep]) == pytest.approx(expected)
