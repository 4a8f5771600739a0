"""The short cuts of large noisy fits: coordinate descent, inexact paths, and one Gram matrix."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV, sparse_kaczmarz_path
from sklearn_wrask._rows import sources
from sklearn_wrask._rows.dense import DenseRows
from sklearn_wrask.datasets import make_sparse_system

from ..memory import peak_of
from ..reference import assert_optimal, elastic_net


def correlated(shape, k, noise):
    X = np.random.default_rng(0).standard_normal(shape)
    return make_sparse_system(X + 0.7 * np.roll(X, 1, axis=1), k, noise=noise, random_state=0)[:2]


def text():
    """Words by Zipf's law, and for every third one a copy, as a pair of words would be."""
    rng, odds = np.random.default_rng(0), 1 / np.arange(3, 1503)
    words = rng.choice(1500, 2500 * 12, p=odds / odds.sum())
    X = sp.csr_array((np.ones(len(words)), (np.repeat(np.arange(2500), 12), words)), (2500, 1500))
    return sp.hstack([X, X[:, ::3]], "csr"), X @ rng.normal(0, 0.5, 1500) + rng.normal(0, 1, 2500)


def blurred():
    return make_sparse_system(
        toeplitz(0.97 ** np.arange(400.0) ** 2), 6, noise=0.01, random_state=0
    )[:2]


CASES = {
    "tall": lambda: correlated((3000, 120), 40, 0.3),
    "square": lambda: correlated((1200, 900), 300, 0.2),
    "wide": lambda: correlated((200, 2500), 15, 0.1),
    "text": text,
    "blur": blurred,
}


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_an_inexact_path_ends_on_the_exact_solution(case, positive):
    X, y = case()
    weights = np.linspace(1, 1.5, len(y))
    model = SparseKaczmarzRegressor(positive=positive, random_state=0).fit(X, y, weights)
    assert_optimal(model, X, y, weights)
    cold = SparseKaczmarzRegressor(model.lam_, alpha=model.alpha_, positive=positive)
    assert_allclose(cold.fit(X, y, weights).predict(X), model.predict(X), atol=1e-5)


@pytest.mark.parametrize("name", ["tall", "wide"])
def test_the_public_path_is_never_inexact(name):
    X, y = CASES[name]()
    path = sparse_kaczmarz_path(X, y, alphas=8, fit_intercept=True)
    assert path.converged.all()
    for alpha, coef in zip(path.alphas[1:6:2], path.coefs.T[1:6:2], strict=True):
        assert_allclose(coef, elastic_net(X, y, path.lam, alpha).coef_, atol=1e-7)


def test_inexact_folds_score_nearly_as_exact_ones():
    X, y = correlated((300, 600), 15, 0.2)
    options = {"lams": ["auto"], "alphas": 12, "cv": 3}
    inexact = SparseKaczmarzRegressorCV(**options).fit(X, y)
    exact = SparseKaczmarzRegressorCV(**options, scoring="neg_mean_squared_error").fit(X, y)
    assert_allclose(*(each.cv_results_["mean_test_score"] for each in (inexact, exact)), rtol=0.02)
    assert_optimal(inexact, X, y)


class Counted:
    """A stored array that counts how many times it has been read."""

    chunks, passes = None, 0.0

    def __init__(self, X):
        self.X, self.shape, self.dtype = X, X.shape, X.dtype

    def __getitem__(self, rows):
        self.passes += self.X[rows].size / self.X.size
        return self.X[rows]


@pytest.mark.parametrize("noise", [0.02, 0.5])
@pytest.mark.parametrize(("shape", "most"), [((20000, 100), 6), ((600, 2500), 190)])
def test_a_stored_x_is_read_few_times(shape, most, noise, monkeypatch):
    monkeypatch.setattr(sources, "BLOCK_BYTES", 2**20)
    X, y = correlated(shape, 12, noise)
    stored = Counted(X + 1e6 * (np.arange(shape[1]) % 2))
    model, expected = (SparseKaczmarzRegressor(random_state=0).fit(A, y) for A in (stored, X))
    assert 3 < stored.passes <= most
    assert_allclose(model.coef_, expected.coef_, atol=1e-8)


def test_beyond_the_limit_there_is_no_whole_gram_matrix(monkeypatch):
    X, y = CASES["tall"]()
    expected = SparseKaczmarzRegressor().fit(X, y).coef_
    monkeypatch.setattr(DenseRows, "gram_limit", 119)
    monkeypatch.delattr(DenseRows, "gram")
    assert_allclose(SparseKaczmarzRegressor().fit(X, y).coef_, expected, atol=1e-8)


def test_targets_share_what_depends_on_x_alone(monkeypatch):
    X, _, _ = make_sparse_system((60, 200), random_state=0)
    W = np.array([make_sparse_system(X, 6, random_state=seed)[2] for seed in range(20)])
    scans, scan = [], DenseRows.scan
    monkeypatch.setattr(DenseRows, "scan", lambda *args: scans.append(1) or scan(*args))
    model = SparseKaczmarzRegressor(random_state=0).fit(X, X @ W.T)
    assert_allclose(model.coef_, W, atol=1e-9)
    assert len(scans) == 1


def test_a_noisy_fit_allocates_under_half_of_x():
    X, y = correlated((16000, 800), 300, 0.3)
    model = SparseKaczmarzRegressor().fit(X, y)  # Compiling allocates too.
    _, peak = peak_of(lambda: model.fit(X, y))
    assert peak < X.nbytes / 2
