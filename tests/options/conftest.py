import pytest

from sklearn_wrask._rows import operators


@pytest.fixture(autouse=True)
def operators_stay_matrix_free(monkeypatch):
    """These are small enough to be read, which would leave the methods for operators untested."""
    monkeypatch.setattr(operators, "READABLE_BYTES", 0)
