import re

import numpy as np
import pandas as pd
import polars as pl
import pylops
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from sklearn_wrask import (
    SparseKaczmarzRegressor,
    SparseKaczmarzRegressorCV,
    sparse_kaczmarz,
    sparse_kaczmarz_path,
)

from .entries import ENTRIES, each_entry, small_integers

X, y = small_integers()


def spoilt(array, value):
    array = array.astype(np.result_type(array, np.array(value)))
    array.flat[7] = value
    return array


BAD_X = {
    "nan": (spoilt(X, np.nan), "contains NaN"),
    "inf": (spoilt(X, -np.inf), "infinity"),
    "huge": (spoilt(X, 1e200), "too large"),
    "sparse nan": (sp.csr_array(spoilt(X, np.nan)), "contains NaN"),
    "sparse inf": (sp.csr_array(spoilt(X, np.inf)), "infinity"),
    "pandas NA": (pd.DataFrame(spoilt(X, np.nan)).astype("Int64"), "contains NaN"),
    "polars null": (pl.DataFrame(spoilt(X, np.nan)).fill_nan(None), "contains NaN"),
    "None": (spoilt(X, None), "contains NaN"),
    "masked": (np.ma.masked_equal(X, 2), "masked"),
    "text": (X.astype(str), "text"),
    "pandas text": (pd.DataFrame(X).astype({3: str}), "text"),
    "polars text": (pl.DataFrame(X).with_columns(pl.col("column_0").cast(str)), "text"),
    "dates": (pd.DataFrame({"t": pd.date_range("2020", periods=30)}), "real numbers"),
    "polars dates": (
        pl.DataFrame(X).with_columns(pl.col("column_0").cast(int).cast(pl.Date)),
        "dates",
    ),
    "ragged": ([[1.0], [1.0, 2.0]], "rectangular"),
    "one-dimensional": (X[:, 0], "Reshape"),
    "no samples": (X[:0], "0 sample"),
    "no features": (X[:, :0], "0 feature"),
}
BAD_Y = {
    "nan": (spoilt(y, np.nan), "contains NaN"),
    "inf": (spoilt(y, np.inf), "infinity"),
    "text": (pd.Series(y).astype(str), "text"),
    "short": (y[1:], "30 and 29"),
    "empty": ([], "non-empty"),
    "three-dimensional": (y[:, None, None], "1-D or 2-D"),
}


@each_entry
@pytest.mark.parametrize(("bad", "cause"), BAD_X.values(), ids=BAD_X)
def test_bad_x_is_named(entry, bad, cause):
    with pytest.raises(ValueError, match=cause) as error:
        entry(bad, y)
    assert error.match(r" [XA]\b")


@pytest.mark.filterwarnings("ignore:X has feature names")
@pytest.mark.parametrize("name", [name for name in BAD_X if name not in ("huge", "dates")])
def test_predict_refuses_bad_x(name):
    model = SparseKaczmarzRegressor().fit(X, y)
    with pytest.raises(ValueError, match=BAD_X[name][1]):
        model.predict(BAD_X[name][0])


@each_entry
@pytest.mark.parametrize(("bad", "cause"), BAD_Y.values(), ids=BAD_Y)
def test_bad_y_is_named(entry, bad, cause):
    with pytest.raises(ValueError, match=cause) as error:
        entry(X, bad)
    assert error.match(r"\b[yb]\b")


def test_nan_is_found_in_a_row_of_zero_weight():
    with pytest.raises(ValueError, match="contains NaN"):
        SparseKaczmarzRegressor().fit(spoilt(X, np.nan), y, np.arange(30))


@pytest.mark.parametrize("weights", [-np.ones(30), np.full(30, np.nan), np.ones(29), X, ["a"] * 30])
def test_bad_weights_are_named(weights):
    for fit in (
        SparseKaczmarzRegressor().fit,
        SparseKaczmarzRegressor().partial_fit,
        SparseKaczmarzRegressorCV().fit,
        sparse_kaczmarz_path,
    ):
        with pytest.raises(ValueError, match="sample_weight"):
            fit(X, y, sample_weight=weights)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(
            (name, value)
            for name in ("p", "lam", "alpha", "tol")
            for value in (-1, np.nan, "x", [1])
        ),
        *(
            ("lam", np.inf),
            ("lam", "2*mean"),
            ("lam", "-1*max"),
            ("finish", "no"),
            ("max_iter", 0),
            ("max_iter", 1.5),
            ("pool_size", 0),
        ),
        *(("max_features", value) for value in (0, 1.5, "sqrt", True)),
        *(("positive", "yes"), ("random_state", -1), ("verbose", None)),
    ],
)
def test_bad_parameters_are_named(name, value):
    with pytest.raises(ValueError, match=f"'{name}' parameter"):
        SparseKaczmarzRegressor(**{name: value}).fit(X, y)
    with pytest.raises(ValueError, match=f"'{name}' parameter"):
        sparse_kaczmarz(X, y, **{name: value})


@pytest.mark.parametrize(
    ("name", "choices"), [("step", "'exact', 'inexact'"), ("sampling", "'cyclic'")]
)
def test_unknown_choices_are_listed(name, choices):
    for estimator in (SparseKaczmarzRegressor, SparseKaczmarzRegressorCV):
        with pytest.raises(ValueError, match=f"'{name}'.*{choices}"):
            estimator(**{name: "best"}).fit(X, y)


@pytest.mark.parametrize("entry", ["fit", "partial_fit", "cv"])
def test_estimators_send_complex_data_to_the_function(entry):
    for A, b in [(X + 1j, y), (sp.csr_array(X + 1j), y), (X, y + 1j), (pd.DataFrame(X + 1j), y)]:
        with pytest.raises(ValueError, match=r"must be real.*sparse_kaczmarz"):
            ENTRIES[entry](A, b)
    with pytest.raises(ValueError, match="must be real"):
        SparseKaczmarzRegressor().fit(X, y).predict(X + 1j)


def test_a_path_has_one_target():
    with pytest.raises(ValueError, match="y must be one vector"):
        sparse_kaczmarz_path(X, X)


@pytest.mark.parametrize(
    ("estimator", "method"),
    [
        (SparseKaczmarzRegressor, "fit"),
        (SparseKaczmarzRegressor, "partial_fit"),
        (SparseKaczmarzRegressorCV, "fit"),
    ],
)
def test_a_failed_fit_changes_nothing(estimator, method):
    model = estimator()
    with pytest.raises(ValueError, match="NaN"):
        getattr(model, method)(spoilt(X, np.nan), y)
    with pytest.raises(NotFittedError):
        model.predict(X)
    before = model.fit(X[:, :9], y).predict(X[:, :9])
    with pytest.raises(ValueError, match=r"NaN|features"):
        getattr(model, method)(spoilt(X, np.nan), y)
    assert_array_equal(model.predict(X[:, :9]), before)


@pytest.mark.parametrize(
    ("A", "shape"),
    [(X, (15, 2)), (np.split(X, 3), (10, 3)), (pylops.signalprocessing.DCT((5, 6)), (6, 5))],
)
def test_b_is_flattened_only_if_it_can_be_the_operators_output(A, shape):
    with pytest.raises(ValueError, match=re.escape(str(shape))):
        sparse_kaczmarz(A, y.reshape(shape), alpha=1)


def test_b_may_have_a_row_for_each_block():
    fits = (sparse_kaczmarz(np.split(X, 3), b, alpha=1).x for b in (y, y.reshape(3, 10)))
    assert_allclose(*fits, atol=1e-6)
