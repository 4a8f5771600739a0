"""At most k features."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import OrthogonalMatchingPursuit

from sklearn_wrask import SparseKaczmarzRegressorCV, sparse_kaczmarz

from .. import kinds
from ..problems import corrupted, each_holder, fit, grouped_system, system, uneven_weights
from ..reference import relative_error

pytestmark = pytest.mark.usefixtures("matrix_free")

X, _, _ = system((120, 60), 1)
W = np.r_[3, -2.5, 2, 0.3, 0.3, np.zeros(55)]
y = X @ W + 0.3 * np.random.default_rng(0).standard_normal(120)


@each_holder
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"alpha": 0.1},
        {"debias": True},
        {"reweight": True},
        {"loss": "huber"},
        {"bounds": (-9, 9)},
    ],
    ids=str,
)
def test_it_keeps_the_best_features(hold, options):
    target = corrupted(y, 0.1) if "loss" in options else y
    model = fit(hold(X), target, uneven_weights(120), max_features=3, **options)
    assert_array_equal(model.coef_.nonzero()[0], [0, 1, 2])
    assert_allclose(model.coef_[:3], W[:3], atol=0.25)


def test_a_fit_within_the_limit_is_unchanged():
    plain = fit(X, y)
    assert_array_equal(fit(X, y, max_features=np.count_nonzero(plain.coef_)).coef_, plain.coef_)


def test_free_features_are_not_counted_and_forbidden_ones_are_not_chosen():
    factors = np.r_[np.inf, np.ones(58), 0]
    model = fit(X, y, max_features=2, penalty_factor=factors)
    assert_array_equal(model.coef_.nonzero()[0], [1, 2, 59])
    assert_array_equal(fit(X, y, max_features=2, positive=True).coef_.nonzero()[0], [0, 2])


@pytest.mark.parametrize("n_targets", [1, 3])
def test_a_group_counts_once(n_targets):
    X, Y, W, labels = grouped_system((100, 60), 3, 4, n_targets, noise=0.5)
    options = {"feature_groups": labels, "joint": True, "max_features": 3}
    assert_array_equal(sparse_kaczmarz(X, Y, alpha="auto", **options).x != 0, W != 0)


def test_each_fold_chooses_its_own_features():
    rng = np.random.default_rng(0)
    X, noise = rng.standard_normal((50, 500)), rng.standard_normal(50)
    model = SparseKaczmarzRegressorCV(max_features=3, lams=["auto"], alphas=8).fit(X, noise)
    assert model.cv_results_["mean_support_size"].max() == 3
    assert -model.best_score_ > 0.85 * noise.var()  # Features from all rows would seem to predict.


def test_told_the_true_k_it_recovers_whatever_omp_or_the_default_does():
    counts = np.zeros(3)
    for seed in range(20):
        X, y, w = system((40, 120), 13, seed=seed)
        models = (
            fit(X, y, max_features=13),
            fit(X, y),
            OrthogonalMatchingPursuit(n_nonzero_coefs=13).fit(X, y),
        )
        ours, *others = found = [relative_error(model.coef_, w) < 1e-6 for model in models]
        assert ours or not any(others)
        counts += found
    assert counts[0] > counts[1:].max()


def test_it_usually_finds_the_best_of_all_subsets():
    n_found = 0
    for rng in map(np.random.default_rng, range(25)):
        X = kinds.correlated(rng, 50, 12)
        y = X[:, ::2] @ rng.standard_normal(6) + rng.standard_normal(50)
        subsets = list(combinations(range(12), 3))
        best = subsets[
            np.argmin([np.linalg.lstsq(X[:, each], y, rcond=None)[1] for each in subsets])
        ]
        n_found += best == tuple(fit(X, y, max_features=3, fit_intercept=False).coef_.nonzero()[0])
    assert n_found >= 20
