"""The automatic choices where some rows count for far more than others."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.linear_model import LassoCV
from sklearn.preprocessing import OneHotEncoder

from sklearn_wrask import SparseKaczmarzRegressor

from ..kernels.running import each_layout
from ..problems import fit


def identifiers(seed, m, levels):
    rng = np.random.default_rng(seed)
    codes = rng.integers(0, levels, (m + 1000, len(levels)))
    return sp.csr_array(OneHotEncoder().fit_transform(codes)), codes[:, 0], rng


def gaussian(seed, m=400, n=80):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((m + 1000, n))
    return X, X[:, :4].sum(axis=1) + rng.standard_normal(len(X))


COARSE = {
    "ratings": lambda group, rng: np.round(0.5 * group + rng.normal(0, 0.6, len(group))),
    "counts": lambda group, rng: rng.poisson(0.1 + 0.5 * group),
    "flags": lambda group, rng: rng.random(len(group)) < 0.02 + 0.06 * group**2,
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("target", COARSE.values(), ids=COARSE)
def test_rare_columns_do_not_make_a_coarse_target_noiseless(seed, target):
    X, group, rng = identifiers(seed, 200, (4, 250, 400))
    y = 1.0 * target(group, rng)
    model, peer = fit(X[:200], y[:200]), LassoCV().fit(X[:200].toarray(), y[:200])
    assert model.alpha_ > 0
    assert model.score(X[200:], y[200:]) > peer.score(X[200:].toarray(), y[200:]) - 0.04


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("values", [np.asarray, np.sign])
def test_noiseless_data_with_rare_columns_stays_exact(seed, values):
    X, _, rng = identifiers(seed, 250, (4, 250, 150))
    w = np.zeros(X.shape[1])
    w[:4], w[rng.choice(len(w), 20)] = [0, 1, 2, 3], values(rng.standard_normal(20))
    model = fit(X[:250], X[:250] @ w)
    assert model.alpha_ == 0
    assert_allclose(model.predict(X[:250]), X[:250] @ w, atol=1e-7)


def test_every_kind_of_x_makes_the_same_choice():
    X, group, rng = identifiers(1, 120, (4, 150, 150))
    X, y = X[:120], COARSE["ratings"](group, rng)[:120]
    expected = fit(X, y)
    for stored in (X.toarray(), da.from_array(X.toarray(), (60, -1))):
        assert_allclose(fit(stored, y).coef_, expected.coef_, atol=1e-6)


WEIGHTS = {
    "decaying": 0.96 ** np.arange(400),
    "lognormal": np.random.default_rng(0).lognormal(0, 2, 400),
    "a few heavy": np.where(np.arange(400) % 100, 1, 1000.0),
}


@pytest.mark.parametrize("weights", WEIGHTS.values(), ids=WEIGHTS)
@pytest.mark.filterwarnings("ignore:Objective did not converge")
def test_uneven_weights_predict_as_well_as_lasso_cv(weights):
    gaps = []
    for X, y in map(gaussian, range(6)):
        ours, peer = (
            model.fit(X[:400], y[:400], sample_weight=weights).score(X[400:], y[400:])
            for model in (SparseKaczmarzRegressor(random_state=0), LassoCV())
        )
        gaps.append(ours - peer)
    assert np.mean(gaps) > -0.03


@each_layout
@pytest.mark.parametrize("debias", [False, True])
@pytest.mark.parametrize("n_features", [80, 300])
@pytest.mark.parametrize("light", [1e-7, 1e-20])
def test_a_vanishing_weight_tends_to_an_absent_row(layout, debias, n_features, light):
    X, y = (part[:400] for part in gaussian(0, n=n_features))
    y[70:] = y[70:][::-1]
    absent = fit(X[:70], y[:70], debias=debias)
    model = fit(layout(X), y, np.where(np.arange(400) < 70, 1, light), debias=debias)
    assert_allclose(model.coef_, absent.coef_, atol=1e-4)


@each_layout
def test_uneven_integer_weights_are_repeated_rows(layout):
    X, y = (part[:100] for part in gaussian(0))
    rng = np.random.default_rng(0)
    counts = rng.geometric(0.15, 100) - 1
    rows = rng.permutation(np.repeat(np.arange(100), counts))
    assert_allclose(fit(layout(X[rows]), y[rows]).coef_, fit(X, y, counts).coef_, atol=1e-7)


def test_rows_fit_themselves_even_through_equal_columns():
    """Two identifiers that are seen once give equal columns, and a singular Gram matrix."""
    rng = np.random.default_rng(4)
    codes = np.column_stack([rng.integers(count, size=1800) for count in (5, 300, 300)])
    X, y = (
        OneHotEncoder().fit_transform(codes),
        np.round(0.4 * codes[:, 0] + rng.normal(0, 0.7, 1800)),
    )
    assert fit(X[:300], y[:300]).score(X[300:], y[300:]) > 0.3
