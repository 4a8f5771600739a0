"""Options that are given by the names of a frame's columns."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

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
    assert_allclose(fit(X.to_numpy(), penalty_factor=pd.Series(factors, list("dcba"))), expected)


@pytest.mark.parametrize(
    ("frame", "factors", "cause"),
    [
        (X, dict.fromkeys("abc", 1), "missing from it: 'd'"),
        (X, pd.Series(1, list("abcde")), "unknown: 'e'"),
        (X, pd.Series(1, list("abcdd")), "more than once: 'd'"),
        (X.to_numpy(), dict.fromkeys("abcd", 1), "no column names"),
    ],
)
def test_names_that_do_not_match_are_refused(frame, factors, cause):
    with pytest.raises(ValueError, match=f"penalty_factor.*{cause}"):
        FITS["estimator"](frame, penalty_factor=factors)


@pytest.mark.parametrize("estimator", [SparseKaczmarzRegressor, SparseKaczmarzRegressorCV])
def test_a_generator_of_groups_is_refused_at_the_first_fit(estimator):
    with pytest.raises(ValueError, match=r"generator.*list\(feature_groups\)"):
        estimator(feature_groups=(j // 2 for j in range(4))).fit(X, y)
