"""With a few hundred features or fewer, a stream is an ordinary fit on all rows so far."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_wrask import SparseKaczmarzRegressor

from ..problems import fit
from ..reference import elastic_net


def table(m, n, noise=1.0):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((m + 1000, n))
    return X, X[:, :5].sum(axis=1) + noise * rng.standard_normal(len(X))


def streamed(X, y, order, size, **options):
    model = SparseKaczmarzRegressor(random_state=0, **options)
    for rows in np.split(order, len(order) // size):
        model.partial_fit(X[rows], y[rows])
    return model


@pytest.mark.parametrize("n", [20, 300])
@pytest.mark.parametrize("change", ["unscaled", "sorted", "drifting"])
def test_it_scores_as_one_fit_does(n, change):
    X, y = table(2000, n)
    order = {"sorted": y[:2000].argsort(), "drifting": X[:2000, 0].argsort()}.get(change)
    if change == "unscaled":
        X, order = (X + 1000) * np.geomspace(0.01, 100, n), np.arange(2000)
    scores = [
        m.score(X[2000:], y[2000:]) for m in (streamed(X, y, order, 100), fit(X[:2000], y[:2000]))
    ]
    assert scores[0] > scores[1] - 0.01


def test_epochs_do_not_overfit():
    X, y = table(100, 200)
    models = streamed(X, y, np.tile(np.arange(100), 50), 100), fit(X[:100], y[:100])
    assert models[0].score(X[100:], y[100:]) > models[1].score(X[100:], y[100:]) - 0.03


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_at_a_given_alpha_it_is_the_elastic_net(fit_intercept):
    X, y = table(0, 30)
    options = {"lam": 3.0, "alpha": 20.0, "fit_intercept": fit_intercept}
    model, expected = (
        streamed(X + 2, y, y.argsort(), 50, **options),
        elastic_net(X + 2, y, **options),
    )
    assert_allclose(model.predict(X), expected.predict(X), atol=1e-6)


def test_an_ordinary_fit_stores_no_summary():
    assert len(pickle.dumps(fit(*table(0, 300)))) < 300**2


@pytest.mark.parametrize(
    "options", [{"noise_level": 1.1}, {"debias": True}, {"alpha": 9.0, "debias": True}], ids=str
)
def test_options_mean_what_they_do_in_one_fit(options):
    X, y = table(0, 30)
    model = streamed(X, y, np.arange(1000), 100, **options)
    assert_allclose(model.coef_, fit(X, y, **options).coef_, atol=1e-6)
