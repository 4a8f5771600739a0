"""X as the solver sees it, against the centred and weighted matrix written out in NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_wrask._rows import columns as columns_module
from sklearn_wrask._rows import make_rows
from sklearn_wrask._rows.sparse_columns import inner_products

from .running import each_layout

each_centring = pytest.mark.parametrize("centre", [False, True])


def rows_and_matrix(layout, shape, centre, dtype=np.float64, absent=0.25):
    rng = np.random.default_rng(0)
    X = ((rng.standard_normal(shape) + 1) * (rng.random(shape) < 0.4)).astype(dtype)
    weights = rng.uniform(0.5, 2, shape[0]) * (rng.random(shape[0]) >= absent)
    weights[0] = 1.0
    mean = np.average(X.astype(float), axis=0, weights=weights) if centre else 0.0
    return make_rows(layout(X), weights, centre), np.sqrt(weights)[:, None] * (X - mean)


def assert_close(actual, expected):
    assert_allclose(actual, expected, rtol=1e-11, atol=1e-11)


@each_layout
@each_centring
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("n_rows", [1, 2, 7, 8, 9, 17, 70])
def test_passes_on_any_number_of_rows(layout, centre, dtype, n_rows):
    rows, A = rows_and_matrix(layout, (n_rows, 37), centre, dtype)
    rng = np.random.default_rng(1)
    target = rng.standard_normal(n_rows)
    statistics = rows.scan(target)
    assert_close(statistics.row_squares, (A**2).sum(axis=1))
    assert_close(statistics.column_squares, (A**2).sum(axis=0))
    assert_close(statistics.correlation, target @ A)
    for density in (0.0, 0.08, 0.5, 1.0):
        u, w = (rng.standard_normal(size) * (rng.random(size) < density) for size in A.shape)
        assert_close(rows.tdot(u), u @ A)
        assert_close(rows.dot(w), A @ w)


@each_layout
@each_centring
@pytest.mark.parametrize("copy_bytes", [0, 2**20], ids=["outgrows its copy", "copied"])
def test_columns_come_and_go(monkeypatch, layout, centre, copy_bytes):
    monkeypatch.setattr(columns_module, "COPY_BYTES", copy_bytes)
    rows, A = rows_and_matrix(layout, (31, 60), centre)
    rng, columns, members = np.random.default_rng(1), rows.columns(), []
    for turn in range(12):
        offered = rng.choice(60, 2 + 2 * turn, replace=False)
        columns.add(offered)
        members += sorted(set(offered) - set(members))
        kept = rng.random(len(members)) < 0.7
        columns.keep(kept)
        members = [j for j, stays in zip(members, kept, strict=True) if stays]
        assert_array_equal(columns.indices, members)
        assert_array_equal(np.flatnonzero(columns.is_member), sorted(members))
        B, size = A[:, members], len(members)
        u, w = rng.standard_normal(31), rng.standard_normal(size)
        assert_close(columns.dot(w), B @ w)
        assert_close(columns.tdot(u), u @ B)
        if turn % 3:  # The Gram matrix must also catch up with changes that it did not see.
            assert_close(columns.gram()[:size, :size], B.T @ B)


@each_centring
@pytest.mark.parametrize("n_members", [0, 1, 30, 60, 200])
def test_products_where_rows_hold_no_entry_one_or_several(centre, n_members):
    rng = np.random.default_rng(0)
    A = (rng.standard_normal((500, 200)) + 1) * (rng.random((500, 200)) < 0.015)
    A[:, 5] = 0.0
    weights = rng.uniform(0.5, 2, 500) * (rng.random(500) < 0.8)
    columns = make_rows(sp.csr_array(A), weights, centre).columns()
    columns.add(np.arange(n_members))
    B = np.sqrt(weights)[:, None] * (A - centre * np.average(A, 0, weights))[:, :n_members]
    for v in rng.standard_normal((2, n_members)):
        assert_close(columns.tdot(columns.dot(v)), B.T @ B @ v)


@each_layout
@each_centring
def test_a_subset_is_those_rows_centred_anew(layout, centre):
    rows, A = rows_and_matrix(layout, (103, 13), centre)
    chosen = np.flatnonzero(rows.root_weight)[3::4]
    q, w = rows.root_weight[chosen], np.random.default_rng(1).standard_normal(13)
    assert_close(rows.entries(chosen[::-1], np.array([7, 2])), (A[chosen].T / q).T[::-1, [7, 2]])
    B = A[chosen] - centre * np.outer(q, q @ A[chosen]) / (q @ q)
    assert_close(rows.subset(chosen).dot(w), B @ w)


@pytest.mark.parametrize("density", [0.02, 0.5])
@pytest.mark.parametrize("length", [40, 40_000])
def test_inner_products_of_sparse_vectors(density, length):
    rng = np.random.default_rng(0)
    dense = rng.standard_normal((60, length)) * (rng.random((60, length)) < density)
    assert_allclose(inner_products(sp.csr_array(dense), 7), dense[7:] @ dense.T, atol=1e-9)
