"""Views of files, chunked stores, and what `n_jobs` may not change."""

import dask
import dask.array as da
import h5py
import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV
from sklearn_wrask._rows import columns, dense, sources

from ..memory import peak_of
from .stored import assert_fits_as_in_memory, system

VIEWS = {
    "transposed": lambda X: X.T,
    "sliced": lambda X: X[7:500:2, 3:],
    "reversed": lambda X: X[::-1, ::-1],
    "reshaped": lambda X: X.reshape(800, 300, order="A"),
    "plain view": lambda X: np.asarray(X).T,
}


@pytest.mark.parametrize("resident", [True, False])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("view", VIEWS.values(), ids=VIEWS)
def test_views_of_a_memmap_reach_parallel_jobs(tmp_path, monkeypatch, view, order, resident):
    if not resident:
        monkeypatch.setattr(sources, "BLOCK_BYTES", 2**19)
    np.save(
        tmp_path / "X", np.asarray(np.random.default_rng(0).normal(size=(600, 400)), order=order)
    )
    X = view(np.load(tmp_path / "X.npy", mmap_mode="r"))
    Y = np.array(X[:, [3, 8]]) + np.array(X[:, [20]])
    assert SparseKaczmarzRegressor(n_jobs=2).fit(X, Y).score(X, Y) == pytest.approx(1)
    search = SparseKaczmarzRegressorCV(lams=[10], alphas=[1.0, 0.1], ps=[2], cv=2)
    expected = search.fit(np.array(X), Y).best_score_
    assert search.set_params(n_jobs=2).fit(X, Y).best_score_ == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("convert", [np.asfortranarray, np.int32])
def test_n_jobs_changes_nothing_once_joblib_maps_x(convert):
    X, y = system((3000, 400), 0.05)
    X, options = convert(10 * X), {"alpha": 1e5, "finish": False, "tol": 0.01, "random_state": 0}
    one, two = (SparseKaczmarzRegressor(n_jobs=n, **options).fit(X, np.c_[y, -y]) for n in (1, 2))
    assert_array_equal(one.n_iter_, two.n_iter_)
    assert_allclose(one.coef_, two.coef_, rtol=1e-10)


@pytest.fixture(params=["h5py", "zarr", "dask by columns"])
def store(request, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "BLOCK_BYTES", 2**19)
    for module in (columns, dense):
        monkeypatch.setattr(module, "COPY_BYTES", 2**19)

    def save(X):
        if request.param == "zarr":
            stored = zarr.open(
                tmp_path / "X", mode="w", shape=X.shape, chunks=(400, 100), dtype="f8"
            )
            stored[:] = X
            return stored
        stored = file.create_dataset("X", data=X)
        return stored if request.param == "h5py" else da.from_array(stored, (-1, X.shape[1] // 2))

    with h5py.File(tmp_path / "X.h5", "w") as file, dask.config.set(scheduler="synchronous"):
        yield save


def test_a_chunked_store_is_never_loaded_whole(store):
    X, y = system((20000, 200), 0.0)
    stored = store(X)
    assert_fits_as_in_memory(stored, X, y)
    _, peak = peak_of(lambda: SparseKaczmarzRegressor().fit(stored, y))
    assert peak < X.nbytes / 4


def test_a_chunked_store_with_jobs_a_scorer_and_a_stream(store):
    X, y = system((900, 100), 0.05)
    stored = store(X)
    assert_fits_as_in_memory(stored, X, np.c_[y, -y], alpha=5.0, n_jobs=2)
    search = SparseKaczmarzRegressorCV(lams=[5], alphas=[5.0], ps=[2], cv=2, scoring="r2")
    assert search.fit(stored, y).best_score_ == pytest.approx(search.fit(X, y).best_score_)
    assert SparseKaczmarzRegressor().fit(X, y).partial_fit(stored, y).score(X, y) > 0.99
