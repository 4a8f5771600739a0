"""The automatic fit where columns are rare, short, or nearly equal, and the noise is low."""

import numpy as np
import pytest
import scipy.sparse as sp

from sklearn_wrask import sparse_kaczmarz

from .. import kinds
from ..problems import fit
from ..reference import convex_solution, relative_error


@pytest.mark.parametrize("seed", range(6))
def test_the_walk_waits_for_short_columns_that_carry_the_signal(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((300, 60)) * np.where(np.arange(60) < 4, 0.01, 10)
    signal = X[:, :4].sum(axis=1)
    model = fit(X, signal + 0.02 * signal.std() * rng.standard_normal(300))
    assert relative_error(model.predict(X), signal) < 0.03


def grouped_bumps(seed, shape, size, noise):
    rng = np.random.default_rng(seed)
    X, labels = kinds.bumps(rng, *shape), np.arange(shape[1]) // size
    w = np.isin(labels, rng.choice(labels[-1], 3, replace=False)) * rng.standard_normal(shape[1])
    return X, X @ w + noise * (X @ w).std() * rng.standard_normal(len(X)), X @ w, labels


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
def test_groups_with_far_more_columns_than_rows_agree_with_cvxpy(layout):
    X, y, _, labels = grouped_bumps(0, (30, 240), 4, 0.05)
    result = sparse_kaczmarz(layout(X), y, lam=0.1, alpha=1e-3, feature_groups=labels)
    assert "group Newton" in result.history["method"]
    assert np.count_nonzero(result.x) > 60
    expected = convex_solution(X, y, 0.1, 1e-3, feature_groups=labels)
    assert relative_error(result.x, expected) < 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_groups_of_nearly_equal_columns_end_within_a_budget(seed):
    X, y, signal, labels = grouped_bumps(seed, (150, 1000), 10, 1e-4)
    model = fit(sp.csr_array(X), y, feature_groups=labels, max_passes=10_000)
    assert relative_error(model.predict(X), signal) < 3e-4


@pytest.mark.parametrize("offset", [0.0, 0.5, 1e6])
def test_a_tall_fit_does_not_depend_on_the_means_of_the_columns(offset):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3000, 40))
    y = X[:, :5].sum(axis=1) + rng.standard_normal(3000)
    model = fit(X + offset, y)
    expected = fit(sp.csr_array(X), y)
    assert model.alpha_ == pytest.approx(expected.alpha_)
    assert relative_error(model.coef_, expected.coef_) < 1e-7
