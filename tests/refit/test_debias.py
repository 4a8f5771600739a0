"""Least squares on a support, and the choice of that support."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from sklearn_wrask.datasets import make_sparse_system

from .. import kinds
from ..kernels.running import each_layout
from ..problems import fit
from ..reference import relative_error


@each_layout
@pytest.mark.parametrize("positive", [False, True])
def test_debias_is_least_squares_on_the_support(layout, positive):
    X, y, _ = make_sparse_system((50, 80), 10, noise=0.3, random_state=1)
    options = {"alpha": 0.05, "positive": positive, "fit_intercept": False}
    support = fit(X, y, **options).coef_ != 0
    expected = np.zeros(80)
    expected[support] = (nnls if positive else np.linalg.lstsq)(X[:, support], y)[0]
    assert_allclose(fit(layout(X), y, debias=True, **options).coef_, expected, atol=1e-8)


@pytest.mark.parametrize("shape", [(1000, 500), (500, 1000), (200, 1000)])
def test_debias_comes_close_to_knowing_the_support(shape):
    errors = []
    for seed in range(100, 109):
        X, y, w = make_sparse_system(shape, 20, noise=0.05, random_state=seed)
        oracle = np.linalg.lstsq(X[:, w != 0], y, rcond=None)[0]
        ours = fit(X, y, debias=True).coef_
        errors.append([np.linalg.norm(ours - w), np.linalg.norm(oracle - w[w != 0])])
    ours, oracle = np.median(errors, axis=0)
    assert ours <= 1.5 * oracle


def test_debias_finds_the_exact_support_under_noise():
    wins = 0
    for seed in range(200, 240):
        rng = np.random.default_rng(seed)
        X, _, w = make_sparse_system((100, 250), 7, random_state=rng)
        model = fit(X, X @ np.sign(w) + 0.5 * rng.standard_normal(100), debias=True)
        wins += np.array_equal(model.coef_ != 0, w != 0)
    assert wins >= 38


def test_large_sparse_noisy_data():
    rng = np.random.default_rng(0)
    X = sp.random_array((6000, 20000), density=0.002, format="csr", random_state=rng)
    X, y, w = make_sparse_system(X, 100, noise=0.05, random_state=0)
    assert np.linalg.norm(fit(X, y, debias=True).coef_ - w) < 0.05 * np.linalg.norm(w)


def near_copies(rng, m, n):
    return kinds.with_copies(rng, m, n) + 1e-7 * rng.standard_normal((m, n))


@pytest.mark.parametrize("kind", [kinds.with_copies, near_copies, kinds.indicators])
@pytest.mark.parametrize("group_size", [1, 5])
@pytest.mark.parametrize("seed", range(3))
def test_debias_does_not_drop_every_copy_of_a_column(kind, group_size, seed):
    rng = np.random.default_rng(seed)
    X, w = kind(rng, 160, 200), np.r_[rng.uniform(0.3, 2, 10), np.zeros(190)]
    y, groups = X @ w + 1e-3 * rng.standard_normal(160), np.arange(200) // group_size
    plain, debiased = (
        relative_error(fit(X, y, debias=on, feature_groups=groups).predict(X), X @ w)
        for on in (False, True)
    )
    assert debiased < 1.2 * plain
