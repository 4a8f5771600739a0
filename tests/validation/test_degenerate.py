import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV, sparse_kaczmarz
from sklearn_wrask._kernels.rules import RULES
from sklearn_wrask.datasets import make_sparse_system

from ..kernels.running import each_layout
from ..reference import assert_optimal, elastic_net
from .entries import each_entry

X, y, w = make_sparse_system((40, 15), 4, random_state=0)
NOISE = 0.1 * np.random.default_rng(1).standard_normal(40)
CASES = {
    "zero row, zero target": (np.vstack([X, np.zeros(15)]), np.append(y, 0)),
    "zero row, other target": (np.vstack([X, np.zeros(15)]), np.append(y, 2)),
    "row of means": (np.vstack([X, X.mean(axis=0)]), np.append(y, 1)),
    "zero column": (np.column_stack([X, np.zeros(40)]), y + NOISE),
    "constant column": (np.column_stack([X, np.full(40, 0.1)]), y + NOISE),
    "duplicated columns": (np.hstack([X, X]), y + NOISE),
    "duplicated columns, noiseless": (np.hstack([X, X]), y),
    "duplicated rows": (np.vstack([X, X]), np.append(y, y)),
    "duplicated rows, other targets": (np.vstack([X, X]), np.append(y, y + NOISE)),
    "zero X": (0 * X, y),
    "zero y": (X, 0 * y),
    "constant y": (X, 0 * y + 0.1),
    "one sample": (X[:1], y[:1]),
    "two samples": (X[:2], y[:2]),
    "one feature": (X[:, :1], y),
    "rank three": (X[:, :3] @ X[:3], y),
}
each_case = pytest.mark.parametrize(("X", "y"), CASES.values(), ids=CASES)


@each_layout
@each_case
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_the_default_fit_is_optimal_and_silent(layout, X, y, fit_intercept):
    model = SparseKaczmarzRegressor(fit_intercept=fit_intercept, random_state=0).fit(layout(X), y)
    assert_optimal(model, X, y)
    assert np.isfinite(model.set_params(debias=True).fit(layout(X), y).coef_).all()


@each_layout
@each_case
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.filterwarnings("ignore:Objective did not converge")
def test_every_rule_matches_elastic_net(layout, X, y, fit_intercept):
    expected = elastic_net(X, y, 1.0, 2.0, fit_intercept=fit_intercept).coef_
    for finish, sampling in [(True, "auto"), *((False, rule) for rule in RULES)]:
        options = {"finish": finish, "sampling": sampling, "fit_intercept": fit_intercept}
        model = SparseKaczmarzRegressor(1.0, alpha=2.0, random_state=0, **options)
        assert_allclose(model.fit(layout(X), y).coef_, expected, atol=1e-6)


@each_layout
@each_case
def test_alpha_zero_reaches_least_squares(layout, X, y):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = sparse_kaczmarz(layout(X), y, random_state=0)
    projection = X @ np.linalg.lstsq(X, y, rcond=None)[0]
    assert_allclose(X @ result.x, projection, atol=1e-7)
    assert result.status == ("converged" if np.allclose(projection, y) else "least_squares")
    assert [each.category for each in caught].count(ConvergenceWarning) == (not result.converged)


@each_layout
@each_entry
@pytest.mark.parametrize("name", [name for name in CASES if name != "one sample"])
def test_every_entry_is_finite_and_silent(layout, entry, name):
    X, y = CASES[name]
    assert np.isfinite(entry(layout(X), y)).all()


@each_layout
@pytest.mark.parametrize("sampling", RULES)
def test_row_steps_skip_zero_rows(layout, sampling):
    A, b = CASES["zero row, zero target"]
    options = {"sampling": sampling, "finish": False, "random_state": 0}
    assert_allclose(sparse_kaczmarz(layout(A), b, **options).x, w, atol=1e-6)
    with pytest.warns(ConvergenceWarning, match="no exact solution"):
        result = sparse_kaczmarz(layout(A), CASES["zero row, other target"][1], **options)
    assert_allclose(result.x, w, atol=1e-6)


def test_duplicated_columns_share_their_coefficient():
    model = SparseKaczmarzRegressor().fit(*CASES["duplicated columns, noiseless"])
    assert_allclose(model.coef_, np.tile(w / 2, 2), atol=1e-8)


@each_layout
@pytest.mark.parametrize("noise", [0, NOISE])
def test_a_zero_weight_removes_the_row(layout, noise):
    weights = (np.arange(40) % 4 > 0) * 1.0
    garbled = np.where(weights, y + noise, 1e6)
    expected = SparseKaczmarzRegressor().fit(X[weights > 0], garbled[weights > 0])
    model = SparseKaczmarzRegressor().fit(layout(X), garbled, weights)
    assert_allclose(model.coef_, expected.coef_, atol=1e-8)
    assert not model.dual_coef_[weights == 0].any()


@pytest.mark.parametrize("estimator", [SparseKaczmarzRegressor, SparseKaczmarzRegressorCV])
def test_all_weights_zero_is_refused(estimator):
    with pytest.raises(ValueError, match="sample_weight is zero for every sample"):
        estimator().fit(X, y, np.zeros(40))
