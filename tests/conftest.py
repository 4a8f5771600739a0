import os
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread_for_each_worker():
    with threadpool_limits(1 if "PYTEST_XDIST_WORKER" in os.environ else None):
        yield


@pytest.fixture(scope="session")
def data_folder():
    if not DATA.is_dir():
        pytest.skip("The public data sets are not in ../shared/data.")
    return DATA


@pytest.fixture
def matrix_free(monkeypatch):
    """Small operators are read, which would leave the methods for operators untested."""
    monkeypatch.setattr("sklearn_wrask._rows.operators.READABLE_BYTES", 0)
