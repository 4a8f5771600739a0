import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import mmread

from sklearn_wrask.datasets import make_sparse_system, make_trefethen


def test_noise_is_a_share_of_the_signal():
    A, b, x = make_sparse_system((50, 80), 7, noise=0.05, random_state=0)
    assert np.count_nonzero(x) == 7
    assert np.linalg.norm(b - A @ x) == pytest.approx(0.05 * np.linalg.norm(A @ x))
    assert_array_equal(make_sparse_system((50, 80), 7, noise=0.05, random_state=0)[1], b)


def test_a_given_matrix_is_used():
    A, b, x = make_sparse_system(make_trefethen(30), 4, random_state=0)
    assert_allclose(b, make_trefethen(30) @ x)
    assert A.format == "csr"


def test_bad_requests_are_refused():
    with pytest.raises(ValueError, match="n_nonzero=20 exceeds"):
        make_sparse_system((5, 5))
    with pytest.raises(ValueError, match="'matrix'"):
        make_sparse_system((0, 50))


def test_trefethen_700_has_the_published_size_and_condition():
    A = make_trefethen(700)
    assert A.nnz == 12_654
    assert np.linalg.cond(A.toarray()) == pytest.approx(4710.39, abs=0.01)


@pytest.mark.parametrize("n", range(1, 9))
def test_small_trefethen_matrices_are_corners_of_large_ones(n):
    assert_array_equal(make_trefethen(n).toarray(), make_trefethen(20).toarray()[:n, :n])


def test_trefethen_300_is_the_collections(data_folder):
    stored = mmread(data_folder / "matrices" / "Trefethen_300.mtx.gz")
    assert_array_equal(make_trefethen(300).toarray(), stored.toarray())
