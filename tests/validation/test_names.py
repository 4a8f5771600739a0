"""Options that are given by the names of a frame's columns."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sklearn_wrask import (
    SparseKaczmarzRegressor,
    SparseKaczmarzRegressorCV,
    sparse_kaczmarz,
    sparse_kaczmarz_path,
)

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.standard_normal((30, 4)), columns=list("abcd"))
y = X @ [3, 0.5, 0, 1] + RNG.standard_normal(30)
FITS = {
    "estimator": lambda X, **o: SparseKaczmarzRegressor(5, alpha=3, **o).fit(X, y).coef_,
    "stream": lambda X, **o: SparseKaczmarzRegressor(5, alpha=3, **o).partial_fit(X, y).coef_,
    "cv": lambda X, **o: SparseKaczmarzRegressorCV(lams=[5], alphas=[3], **o).fit(X, y).coef_,
    "function": lambda X, **o: sparse_kaczmarz(X, y, lam=5, alpha=3, **o).x,
    "path": lambda X, **o: sparse_kaczmarz_path(X, y, lam=5, alphas=[3], **o).coefs,
}


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
@pytest.mark.parametrize("hold", [dict, pd.Series])
@pytest.mark.parametrize(
    ("option", "values"), [("penalty_factor", [np.inf, 0, 1, 2]), ("feature_groups", list("uuvw"))]
)
def test_values_are_matched_by_name(fit, hold, option, values):
    backwards = hold(dict(zip("dcba", values[::-1], strict=True)))
    expected = fit(X.to_numpy(), **{option: values})
    for frame in (X, pl.DataFrame(X.to_dict("list"))):
        assert_allclose(fit(frame, **{option: backwards}), expected, atol=1e-7)


def test_without_names_a_series_goes_by_position():
    fit, factors = FITS["estimator"], [np.inf, 0, 1, 2]
    expected = fit(X, penalty_factor=factors)
    assert_allclose(fit(X, penalty_factor=pd.Series(factors)), expected)
    assert_allclose(fit(X.to_numpy(), penalty_factor=pd.Series(factors)), expected)


@pytest.mark.parametrize(
    ("frame", "factors", "cause"),
    [
        (X, pd.Series(1, list("abcde")), "unknown: 'e'.*callable"),
        (X, pd.Series(1, list("abcdd")), "more than once: 'd'"),
        (X.to_numpy(), dict.fromkeys("abcd", 1), "no column names"),
        (X.to_numpy(), lambda names: [1] * 4, "callable.*set_output"),
    ],
)
def test_names_that_do_not_match_are_refused(frame, factors, cause):
    with pytest.raises(ValueError, match=f"penalty_factor.*{cause}"):
        FITS["estimator"](frame, penalty_factor=factors)


@pytest.mark.parametrize("estimator", [SparseKaczmarzRegressor, SparseKaczmarzRegressorCV])
def test_a_generator_of_groups_is_refused_at_the_first_fit(estimator):
    with pytest.raises(ValueError, match=r"generator.*list\(feature_groups\)"):
        estimator(feature_groups=(j // 2 for j in range(4))).fit(X, y)


@pytest.mark.parametrize("option", ["penalty_factor", "feature_groups", "bounds"])
def test_a_named_series_is_refused_once_a_pipeline_has_dropped_the_names(option):
    values = pd.Series({"d": 0, "a": 1, "b": 1, "c": 1})
    model = SparseKaczmarzRegressor(**{option: (None, values) if option == "bounds" else values})
    with pytest.raises(ValueError, match="set_output"):
        make_pipeline(StandardScaler(), model).fit(X, y)


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
@pytest.mark.parametrize(
    ("option", "given", "meant"),
    [
        ("penalty_factor", {"b": 0}, [1, 0, 1, 1]),
        ("penalty_factor", lambda names: names != "b", [1, 0, 1, 1]),
        ("feature_groups", pd.Series({"a": "d", "c": "d"}), [0, 1, 0, 2]),
        ("feature_groups", lambda names: [name < "c" for name in names], [0, 0, 1, 1]),
        ("bounds", (None, {"a": 1}), (None, [1, np.inf, np.inf, np.inf])),
        ("bounds", (None, lambda names: {names[0]: 1}), (None, [1, np.inf, np.inf, np.inf])),
    ],
)
def test_callables_and_features_that_are_left_out(fit, option, given, meant):
    assert_allclose(fit(X, **{option: given}), fit(X, **{option: meant}), atol=1e-7)


def test_callable_groups_survive_a_fold_that_lacks_a_level():
    frame = pd.DataFrame({"city": ["rare", *"ab" * 14, "a"], "shop": list("xyz" * 10)})
    encoder = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    model = SparseKaczmarzRegressor(feature_groups=lambda names: [name[:4] for name in names])
    pipeline = make_pipeline(encoder, model).set_output(transform="pandas")
    assert cross_val_score(pipeline, frame, 9 * (frame.shop == "x") + y / 9, cv=3).min() > 0.9


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_list_of_frames_has_their_names(frame):
    whole = frame(X.to_dict("list"))
    model = SparseKaczmarzRegressor(penalty_factor={"a": np.inf}).fit([whole[:9], whole[9:]], y)
    assert (list(model.feature_names_in_), model.coef_[0]) == (list("abcd"), 0)
    with pytest.raises(ValueError, match=r"same order, but X\[1\]"):
        model.fit([whole[:9], whole[9:][list("dcba")]], y)
    with pytest.raises(ValueError, match="feature names"):
        model.predict([whole[list("dcba")]])
