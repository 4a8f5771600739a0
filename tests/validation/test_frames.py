"""Frames with sparse columns, and Dask's frames."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV, sparse_kaczmarz

from ..memory import peak_of
from .entries import each_entry, small_integers

X, y = small_integers()
FRAME = pd.DataFrame(X).add_prefix("x")


@each_entry
def test_sparse_columns_of_any_type_and_fill_value(entry):
    kinds = [pd.SparseDtype(int, 0), pd.SparseDtype(float, 2.0), pd.SparseDtype(float), "Int64"]
    frame = FRAME.astype(dict(zip(FRAME, kinds, strict=False)))
    frame["flag"] = pd.arrays.SparseArray(X[:, 0] > 2)
    assert_allclose(entry(frame, y), entry(np.c_[X, X[:, 0] > 2], y), atol=1e-6)


def test_missing_values_in_a_sparse_column_are_refused():
    frame = FRAME.where(FRAME != 1).astype(pd.SparseDtype(float))
    with pytest.raises(ValueError, match="X contains NaN"):
        SparseKaczmarzRegressor().fit(frame, y)


def test_dummies_are_never_made_dense():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"size": rng.random(20000), "id": rng.integers(500, size=20000)})
    frame = pd.get_dummies(table, columns=["id"], sparse=True)
    target = 2 * table["size"] + (table["id"] == 7)
    model = SparseKaczmarzRegressor().fit(frame, target)
    _, peak = peak_of(lambda: model.fit(frame, target).predict(frame))
    assert peak < frame.size  # One byte a cell.
    assert list(model.feature_names_in_[model.coef_ != 0]) == ["size", "id_7"]


@pytest.mark.parametrize(
    "model",
    [
        SparseKaczmarzRegressor(),
        SparseKaczmarzRegressorCV(lams=[5], alphas=2, scoring="r2"),
    ],
)
def test_a_dask_frame_is_read_as_the_pandas_frame_is(model):
    frame = FRAME.assign(x1=FRAME.x1 > 1, x2=(FRAME.x2 > 1).astype("boolean"))
    frame = frame.astype({"x0": "Int64", "x3": "Float32"})
    expected = model.fit(frame, y).predict(frame)
    lazy = dd.from_pandas(frame, 2)
    model.fit(lazy, dd.from_pandas(pd.Series(y, dtype="Float64"), 2))
    assert list(model.feature_names_in_) == list(frame)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("Something was computed.")):
        predicted = model.predict(lazy)
    assert_allclose(predicted.compute(), expected, atol=1e-6)
    with pytest.raises(ValueError, match="feature names"):
        model.predict(lazy[list(frame)[::-1]])


@pytest.mark.parametrize(
    ("column", "cause"),
    [("1.5", "column 'x0' holds"), (pd.Timestamp(0), "column 'x0' holds"), (None, "contains NaN")],
)
def test_bad_columns_of_a_dask_frame_are_refused(column, cause):
    frame = FRAME.assign(x0=column or pd.array([None, 1] * 15, dtype="Int64"))
    with pytest.raises(ValueError, match=cause):
        SparseKaczmarzRegressor().fit(dd.from_pandas(frame, 2), y)


def test_a_fill_value_of_nan_is_named_with_its_remedy():
    frame = FRAME.where(FRAME != 0).astype(pd.SparseDtype(float))
    with pytest.raises(ValueError, match=r"fill value.*fillna\(0\)"):
        SparseKaczmarzRegressor().fit(frame, y)
    fits = [SparseKaczmarzRegressor().fit(each, y).coef_ for each in (frame.fillna(0), FRAME)]
    assert_allclose(*fits, atol=1e-7)


@pytest.mark.parametrize(
    "hold",
    [
        lambda frame: frame,
        lambda frame: frame.astype(pd.SparseDtype(complex, 0)),
        lambda frame: frame.astype({"x0": pd.SparseDtype(complex, 0)}),
        lambda frame: frame.assign(x1=frame["x1"].to_numpy().real.astype(int)).astype(
            {"x1": "Int64"}
        ),
        lambda frame: dd.from_pandas(frame, npartitions=2),
    ],
)
def test_complex_frames(hold):
    A = FRAME * np.r_[1j, 1, np.full(X.shape[1] - 2, 1 + 1j)]
    expected = sparse_kaczmarz(A.to_numpy(), y, lam=1, alpha=1).x
    assert_allclose(sparse_kaczmarz(hold(A), y, lam=1, alpha=1).x, expected, atol=1e-7)
    with pytest.raises(ValueError, match="sparse_kaczmarz takes complex"):
        SparseKaczmarzRegressor().fit(hold(A), y)


REORDERINGS = {
    "shuffle": lambda frame: frame.shuffle("key"),
    "merge": lambda frame: frame.merge(
        dd.from_pandas(pd.DataFrame({"key": range(9)}), 2), on="key"
    ),
    "set_index": lambda frame: frame.set_index("key"),
    "sort_values": lambda frame: frame.sort_values("key"),
}


@pytest.mark.parametrize("reorder", REORDERINGS.values(), ids=REORDERINGS)
def test_a_dask_frame_whose_rows_come_in_a_new_order_each_time(reorder):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((600, 3)), columns=list("abc"))
    frame = frame.assign(y=frame @ [1, 2, 3], key=rng.integers(9, size=600), weight=1.0)
    frame.loc[:50, ["y", "weight"]] = 99, 0
    lazy = reorder(dd.from_pandas(frame, 6))
    data = lazy[list("abc")], lazy["y"], lazy["weight"]
    model = SparseKaczmarzRegressor().fit(*data)
    assert_allclose(model.coef_, [1, 2, 3], atol=1e-8)
    assert model.score(*data) == pytest.approx(1)


def test_rows_that_change_order_cannot_be_matched_with_targets_in_memory():
    lazy = dd.from_pandas(FRAME, 2).map_partitions(lambda part: part.sample(frac=1))
    with pytest.raises(ValueError, match="persist"):
        SparseKaczmarzRegressor().fit(lazy, y)
