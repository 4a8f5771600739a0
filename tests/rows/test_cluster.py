"""A real cluster of worker processes on this machine."""

from contextlib import contextmanager
from itertools import count

import dask.array as da
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream, wait
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV

from .stored import assert_fits_as_in_memory, each_system, system

pytestmark = pytest.mark.slow


@contextmanager
def new_client():
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def client():
    """Shared, since starting the workers takes longer than a test."""
    with new_client() as client:
        yield client


@pytest.fixture
def own_client():
    with new_client() as client:
        yield client


def born_on_workers(shape, noise):
    """Rows that Dask can make again if it loses them, the same rows in memory, and y."""
    lazy = da.random.default_rng(0).standard_normal(shape, chunks=(shape[0] // 4, -1)) + 2
    stored = lazy.persist()
    wait(stored)
    X, rng = lazy.compute(scheduler="synchronous"), np.random.default_rng(0)
    return stored, X, X[:, :8] @ rng.standard_normal(8) + noise * rng.standard_normal(len(X))


@each_system
def test_equals_the_fit_in_memory(client, shape, noise):
    X, y = system(shape, noise)
    assert_fits_as_in_memory(da.from_array(X, chunks=(shape[0] // 4, -1)).persist(), X, y)


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_blocks_stay_on_their_workers(client, noise):
    stored, _, y = born_on_workers((80000, 100), noise)
    homes = client.who_has(client.futures_of(stored))
    with get_task_stream() as stream:
        SparseKaczmarzRegressor().fit(stored, y)
    assert client.who_has(client.futures_of(stored)) == homes
    assert {task["worker"] for task in stream.data} == {home for (home,) in homes.values()}
    # The folds need eight numbers about each row. One block has 25 for each row of X.
    assert max(task["nbytes"] for task in stream.data) < 9 * y.nbytes


@pytest.mark.parametrize(
    "search",
    [
        GridSearchCV(SparseKaczmarzRegressor(), {"lam": [1, 10], "alpha": [0.1, 5]}, n_jobs=-1),
        SparseKaczmarzRegressorCV(alphas=8, n_jobs=-1),
    ],
    ids=["GridSearchCV", "CV estimator"],
)
def test_joblibs_dask_backend(client, search):
    X, y = system((120, 300), 0.05)
    with joblib.parallel_config("sequential"):
        expected = search.fit(X, y).cv_results_["mean_test_score"]
    with joblib.parallel_config("dask"), get_task_stream() as stream:
        search.fit(X, y)
    assert stream.data
    assert_allclose(search.cv_results_["mean_test_score"], expected, rtol=1e-6)


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_a_worker_is_closed_during_a_fit(own_client, noise, monkeypatch):
    client = own_client
    stored, X, y = born_on_workers((1200, 80), noise)
    victim = client.who_has(client.futures_of(stored))[stored.name, 3, 0][0]
    submit, calls = client.submit, count(1)

    def lose_a_worker_and_submit(*args, **kwargs):
        # In the middle of a pass. Closing, unlike retiring, loses the worker's blocks.
        if next(calls) == 8:
            client.sync(client.cluster.scheduler.remove_worker, victim, stimulus_id="test")
        return submit(*args, **kwargs)

    monkeypatch.setattr(client, "submit", lose_a_worker_and_submit)
    assert_fits_as_in_memory(stored, X, y)
    assert victim not in client.scheduler_info()["workers"]


def test_blocks_that_are_not_persisted(client):
    X, y = system((1200, 80), 0.0)
    assert_fits_as_in_memory(da.from_array(X, chunks=(300, 50)), X, y)


def test_the_cv_estimator_on_a_dask_array_and_the_dask_backend(client):
    stored, X, y = born_on_workers((400, 20), 0.1)
    model = SparseKaczmarzRegressorCV(lams=[5], alphas=3, cv=2, n_jobs=2)
    with joblib.parallel_config("sequential"):
        expected = model.fit(X, y).coef_
    with joblib.parallel_config("dask"):
        assert_allclose(model.fit(stored, y).coef_, expected, atol=1e-6)


def test_several_targets_in_parallel_on_persisted_blocks(client):
    stored, X, y = born_on_workers((400, 20), 0.0)
    assert_fits_as_in_memory(stored, X, np.column_stack([y, -y]), n_jobs=2)
