"""The alpha of least held-out error, and the name of what chose it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LassoCV

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV, sparse_kaczmarz
from sklearn_wrask.datasets import make_sparse_system

from ..problems import fit


@pytest.mark.parametrize(
    ("noise", "options", "name"),
    [
        (0, {}, "exact_fit"),
        (0.1, {}, "held_out"),
        (0.1, {"alpha": 1.0}, "given"),
        (0, {"alpha": 0}, "given"),
        (0.1, {"noise_level": 0.5}, "noise_level"),
        (0.1, {"debias": True}, "held_out"),
        (0.1, {"reweight": True}, "extended_bic"),
        (0.1, {"loss": "huber"}, "held_out"),
        (0.1, {"p": 2}, "early_stopping"),
    ],
)
def test_the_criterion_is_reported(noise, options, name):
    X, y, _ = make_sparse_system((200, 60), 5, noise=noise, random_state=0)
    assert fit(X, y, **options).alpha_criterion_ == name
    if "debias" not in options:
        assert sparse_kaczmarz(X, y, **{"alpha": "auto"} | options).alpha_criterion == name


def test_each_target_reports_its_own_criterion():
    X, y, _ = make_sparse_system((200, 60), 5, random_state=0)
    Y, weights = np.column_stack([y, y + np.sin(np.arange(200))]), 0.98 ** np.arange(200)
    assert_array_equal(fit(X, Y, weights).alpha_criterion_, ["exact_fit", "held_out"])
    assert SparseKaczmarzRegressorCV(alphas=4).fit(X, y).alpha_criterion_ == "cross_validation"


@pytest.mark.filterwarnings("ignore:Objective did not converge")
def test_small_noisy_tables_are_not_overfitted():
    m, n, k = 60, 60, 5
    gaps, w = [], 1.0 * (np.arange(n) < k)
    for seed in range(60):
        rng = np.random.default_rng([1, seed])
        X = rng.standard_normal((m, n))
        y = X @ w + 1.5 * rng.standard_normal(m)
        ours, peer = (
            np.sum((each.coef_ - w) ** 2) + each.intercept_**2
            for each in (fit(X, y), LassoCV(eps=0.02).fit(X, y))
        )
        gaps.append((peer - ours) / (k + 1.5**2))  # In R² on new rows.
    assert np.mean(gaps) > -0.01
    assert np.sum(np.less(gaps, -0.1)) <= 2


def test_pure_noise_is_not_fitted():
    excess = []
    for seed in range(100):
        rng = np.random.default_rng([2, seed])
        model = fit(rng.standard_normal((100, 100)), rng.standard_normal(100))
        excess.append(model.coef_ @ model.coef_ + model.intercept_**2)  # Minus R² on new rows.
    assert np.mean(excess) < 0.04
    assert max(excess) < 0.4


def test_one_row_that_fits_itself_does_not_hide_a_close_fit():
    rng = np.random.default_rng(3)
    X = np.column_stack([rng.standard_normal((40, 30)), np.eye(40)[:, [0, 0, 0]] * 6])
    y = X[:, :3].sum(axis=1) + X[:, -1] + 1e-4 * rng.standard_normal(40)
    assert_allclose(fit(X, y).coef_[:3], 1, atol=1e-3)


def test_alpha_is_near_the_least_error_of_scikit_learns_folds():
    X, y, _ = make_sparse_system((150, 100), 8, noise=0.4, random_state=0)
    order = y.argsort()
    folds = [(np.delete(order, slice(k, None, 5)), order[k::5]) for k in range(5)]
    model, peer = fit(X, y), LassoCV(cv=folds).fit(X, y)
    on_a_fold = np.sqrt(0.8) * model.alpha_ * model.lam_ / 120
    assert on_a_fold == pytest.approx(peer.alpha_, rel=0.25)


def test_the_path_goes_on_while_many_small_effects_lower_the_error_slowly():
    scores = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((1600, 660))
        y = X @ rng.choice([-1, 1], 660) + rng.standard_normal(1600)
        models = SparseKaczmarzRegressor(random_state=0), LassoCV(eps=1e-2)
        scores.append([each.fit(X[:600], y[:600]).score(X[600:], y[600:]) for each in models])
    ours, peer = np.mean(scores, axis=0)
    assert ours > peer - 0.05
