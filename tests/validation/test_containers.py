import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_predict

from sklearn_wrask import SparseKaczmarzRegressor
from sklearn_wrask.datasets import make_sparse_system

from ..memory import peak_of
from .entries import each_entry, small_integers

X, y = small_integers()


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


def pandas(array, dtype=None):
    return (pd.DataFrame if array.ndim == 2 else pd.Series)(array).astype(dtype or float)


CONTAINERS = {
    "list": np.ndarray.tolist,
    "object": lambda a: a.astype(object),
    "pandas": pandas,
    "pandas Int64": lambda a: pandas(a, "Int64"),
    "pandas Float32": lambda a: pandas(a, "Float32"),
    "pandas arrow": lambda a: pandas(a, "double[pyarrow]"),
    "polars": lambda a: pl.DataFrame(a) if a.ndim == 2 else pl.Series(a),
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: np.flip(np.flip(a).copy()),
    "big-endian": lambda a: a.astype(">f8"),
    "big-endian float32": lambda a: a.astype(">f4"),
    "read-only": read_only,
    "unaligned": unaligned,
    "int8": lambda a: a.astype(np.int8),
    "float16": lambda a: a.astype(np.float16),
    "float32": lambda a: a.astype(np.float32),
    "longdouble": lambda a: a.astype(np.longdouble),
}


@each_entry
@pytest.mark.parametrize("convert", CONTAINERS.values(), ids=CONTAINERS)
def test_any_container_gives_the_same_result_and_is_unchanged(entry, convert):
    given = convert(X), convert(y)
    before = pickle.dumps([np.asarray(part) for part in given])
    expected = entry(X, y)
    for pair in (given, (given[0], y), (X, given[1])):
        assert_allclose(entry(*pair), expected, atol=1e-6)
    assert pickle.dumps([np.asarray(part) for part in given]) == before


@each_entry
def test_booleans(entry):
    flags = X > 1
    mixed = pd.DataFrame(flags).astype({0: "boolean", 1: "Int64", 2: float})
    mixed_polars = pl.DataFrame(flags).with_columns(pl.col("column_1").cast(pl.Int8))
    for given in (flags, mixed, mixed_polars):
        assert_allclose(entry(given, y > 0), entry(flags * 1.0, (y > 0) * 1.0), atol=1e-8)


@each_entry
def test_a_column_of_targets(entry):
    for column in (y[:, None], pd.DataFrame(y)):
        assert_allclose(entry(X, column), entry(X, y), atol=1e-8)


@each_entry
def test_memmaps(entry, tmp_path):
    np.save(tmp_path / "X.npy", X)
    np.save(tmp_path / "y.npy", y)
    mapped = (np.load(tmp_path / name, mmap_mode="r") for name in ("X.npy", "y.npy"))
    assert_allclose(entry(*mapped), entry(X, y), atol=1e-8)


def test_the_memmaps_that_joblib_makes():
    X, y, w = make_sparse_system((600, 400), 5, random_state=0)
    model = SparseKaczmarzRegressor(n_jobs=2).fit(X, np.column_stack([y, -y]))
    assert_allclose(model.coef_, [w, -w], atol=1e-8)
    assert_allclose(cross_val_predict(SparseKaczmarzRegressor(), X, y, n_jobs=2), y, atol=1e-7)


@pytest.mark.parametrize("finish", [True, False])
@pytest.mark.parametrize("y_type", [np.float32, np.float64])
def test_single_precision_converges_at_the_default_tolerance(finish, y_type):
    X, y, w = make_sparse_system((150, 300), 10, random_state=0)
    model = SparseKaczmarzRegressor(finish=finish, random_state=0)
    model.fit(X.astype(np.float32), y.astype(y_type))
    assert (model.alpha_, model.converged_) == (0, True)
    assert_allclose(model.coef_, w, atol=1e-4)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_fit_does_not_copy_x(dtype):
    X, y, _ = make_sparse_system((12000, 1000), 20, random_state=0)
    X = X.astype(dtype)
    SparseKaczmarzRegressor().fit(X, y)  # Compiling allocates too.
    _, peak = peak_of(lambda: SparseKaczmarzRegressor().fit(X, y))
    assert peak < 0.25 * X.nbytes


@pytest.mark.parametrize(
    ("x_type", "offset", "y_offset"), [("f8", 1.7e9, 0), ("f4", 1e6, 0), ("f8", 0, 1e6)]
)
def test_noise_is_not_taken_for_the_rounding_of_single_precision(x_type, offset, y_offset):
    X, y, _ = make_sparse_system((400, 20), 10, noise=0.1, random_state=0)
    X, y = (X + offset).astype(x_type), (y + y_offset).astype(np.float32)
    single, double = (
        SparseKaczmarzRegressor().fit(X.astype(t), y.astype(u))
        for t, u in [(x_type, "f4"), ("f8", "f8")]
    )
    assert single.alpha_criterion_ == "held_out"
    assert_allclose(single.coef_, double.coef_, atol=1e-3)


@pytest.mark.parametrize("alpha", ["auto", 1.0])
def test_a_list_of_matrices_keeps_its_rows_of_zeros(alpha):
    rng = np.random.default_rng(0)
    flags = 1.0 * (rng.random((600, 10)) < 0.05)
    counts = rng.poisson(flags @ np.arange(10))
    model = SparseKaczmarzRegressor(10, alpha=alpha)
    expected = model.fit(flags, counts).predict(flags)
    assert_allclose(model.fit(np.split(flags, 4), counts).predict(flags), expected, atol=1e-6)
