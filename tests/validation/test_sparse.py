import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from sklearn_wrask import SparseKaczmarzRegressor

from ..memory import peak_of
from .entries import each_entry, small_integers

X, y = small_integers()


def from_arrays(data, indices, indptr, kind=sp.csr_array):
    """Set the arrays as they are, without SciPy's checks and conversions."""
    matrix = kind(X.shape)
    matrix.data, matrix.indices, matrix.indptr = data, indices, indptr
    return matrix


def variants():
    clean = sp.csr_array(X)
    data, indices, indptr = clean.data, clean.indices, clean.indptr
    for name in ("csr", "csc", "coo", "lil", "dok", "bsr", "dia"):
        for kind in ("array", "matrix"):
            yield f"{name}_{kind}", getattr(sp, f"{name}_{kind}")(X)
    yield "int64 indices", from_arrays(data, indices.astype(np.int64), indptr.astype(np.int64))
    yield "mixed indices", from_arrays(data, indices, indptr.astype(np.int64))
    yield "integers", clean.astype(np.uint8)
    yield "float32", clean.astype(np.float32)
    yield "strided", from_arrays(np.repeat(data, 2)[::2], np.repeat(indices, 2)[::2], indptr)
    yield "spare room", from_arrays(np.append(data, np.nan), np.append(indices, 99), indptr)
    order = np.lexsort((-indices, clean.tocoo().row))
    unsorted = from_arrays(data[order], indices[order], indptr)
    unsorted.has_canonical_format = True  # A stale flag.
    yield "unsorted", unsorted
    halves = np.repeat(data / 2, 2), np.repeat(indices, 2), 2 * indptr
    yield "duplicates", from_arrays(*halves)
    yield "coo duplicates", from_arrays(*halves).tocoo()
    yield "explicit zeros", from_arrays(X.ravel(), np.tile(np.arange(12), 30), np.arange(31) * 12)
    frozen = [array.copy() for array in halves]
    for array in frozen:
        array.flags.writeable = False
    yield "read-only", from_arrays(*frozen)


VARIANTS = dict(variants())


@each_entry
@pytest.mark.parametrize("matrix", VARIANTS.values(), ids=VARIANTS)
def test_any_sparse_matrix_gives_the_dense_result_and_is_unchanged(entry, matrix):
    before = pickle.dumps(matrix)
    assert_allclose(entry(matrix, y), entry(X, y), atol=1e-6)
    assert pickle.dumps(matrix) == before


def broken():
    for kind in (sp.csr_array, sp.csc_array, sp.bsr_array):
        for part, position, value in [
            ("indices", 3, 10**6),
            ("indices", 3, -1),
            ("indptr", 0, 1),
            ("indptr", 1, 10**6),
            ("indptr", -1, 10**6),
        ]:
            matrix = kind(X)
            getattr(matrix, part)[position] = value
            yield f"{kind.__name__} {part}[{position}]={value}", matrix
        for part in ("data", "indices", "indptr"):
            matrix = kind(X)
            setattr(matrix, part, getattr(matrix, part)[:-1])
            yield f"{kind.__name__} short {part}", matrix
    for axis in ("row", "col"):
        matrix = sp.coo_array(X)
        getattr(matrix, axis)[0] = 10**6
        yield f"coo {axis}", matrix
    matrix = sp.lil_array(X)
    matrix.rows[0][-1] = 10**6
    yield "lil", matrix


BROKEN = dict(broken())


@each_entry
@pytest.mark.parametrize("matrix", BROKEN.values(), ids=BROKEN)
def test_a_malformed_matrix_is_refused(entry, matrix):
    with pytest.raises(ValueError, match=r"Sparse input [XA] is malformed"):
        entry(matrix, y)


def test_predict_refuses_a_malformed_matrix():
    with pytest.raises(ValueError, match="malformed"):
        SparseKaczmarzRegressor().fit(X, y).predict(BROKEN["csr_array indices[3]=1000000"])


@pytest.mark.slow
@pytest.mark.parametrize("sampling", ["auto", "weighted"])
def test_an_intercept_does_not_make_x_dense(sampling):
    X = sp.random_array((5000, 20000), density=0.002, format="csr", random_state=0)
    y = X[:, :20] @ np.ones(20) + 5
    model = SparseKaczmarzRegressor(sampling=sampling, random_state=0).fit(X, y)
    _, peak = peak_of(lambda: model.fit(X, y))
    assert model.intercept_ == pytest.approx(5)
    assert peak < 0.01 * 8 * 5000 * 20000
