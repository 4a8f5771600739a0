"""Kinds of X, crossed with containers, noise and options. Optimality is checked in plain NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from sklearn_wrask import SparseKaczmarzRegressor

from ..kinds import KINDS

SHAPES = (24, 10), (30, 80), (150, 40), (70, 70)


def draw(seed):
    rng = np.random.default_rng([2026, seed])
    m, n = SHAPES[rng.integers(len(SHAPES))]
    X = KINDS[seed % len(KINDS)](rng, m, n)
    options = {name: bool(rng.random() < 0.25) for name in ("positive", "reweight", "joint")}
    options["fit_intercept"] = bool(rng.random() < 0.7)
    labels = np.arange(n) // rng.choice([1, 1, 2, 5])
    options["feature_groups"] = labels
    if rng.random() < 0.3:
        options["penalty_factor"] = rng.choice([0.5, 1, 2], n)[labels]
    if rng.random() < 0.25:
        options["alpha"] = 0.01 * np.mean(X**2)
    is_on = np.isin(labels, rng.choice(labels, 1 + min(m, n) // 30))
    W = is_on[:, None] * rng.uniform(0.5, 2, (n, 3 if options["joint"] else 1))
    Y = X @ W + options["fit_intercept"]
    Y += rng.choice([0, 0.01, 0.3]) * Y.std() * rng.standard_normal(Y.shape)
    if not options["joint"] and rng.random() < 0.3:
        options["loss"] = "huber"
        Y[rng.random(m) < 0.05] += 10 * Y.std()
    weights = rng.uniform(0.3, 2, m) if rng.random() < 0.3 else np.ones(m)
    hold = (np.asarray, sp.csr_array, aslinearoperator)[rng.integers(3)]
    if rng.random() < 0.35:
        options["bounds"] = rng.choice([0, -np.inf], n), rng.choice([0, np.inf], n, p=[0.1, 0.9])
        if labels[-1] == n - 1 and not options["joint"]:
            options["feature_groups"] = None
            options["bounds"] = rng.choice([0, -0.1, -np.inf], n), rng.choice([0.3, 1, np.inf], n)
    return X, Y, weights, options, hold


def shrunken(Z, model):
    lower, upper = np.reshape(model.bounds or (-np.inf, np.inf), (2, -1, 1))
    lower = np.zeros_like(lower) if model.positive else lower
    Z = np.where(np.where(Z > 0, upper, lower) == 0, 0, Z)
    labels = np.arange(len(Z)) if model.feature_groups is None else model.feature_groups
    lengths = np.sqrt(np.bincount(labels, (Z**2).sum(axis=1)))[labels]
    factors = model.penalty_factor_.ravel()[: len(Z)] * np.sqrt(np.bincount(labels))[labels]
    shares = np.maximum(1 - model.lam_ * factors / np.maximum(lengths, 1e-300), 0)
    return (Z * shares[:, None]).clip(lower, upper)


@pytest.mark.parametrize("seed", range(210))
def test_the_fit_is_optimal(seed):
    X, Y, weights, options, hold = draw(seed)
    model = SparseKaczmarzRegressor(random_state=0, **options).fit(hold(X), Y.squeeze(), weights)
    W, U = np.atleast_2d(model.coef_).T, np.atleast_2d(model.dual_coef_).T
    errors = Y - X @ W - model.intercept_
    if options.get("loss"):  # An exact fit leaves its outliers out.
        threshold = model.epsilon * model.scale_
        errors = (
            errors.clip(-threshold, threshold) if threshold else errors * ~model.outliers_[:, None]
        )
    assert np.linalg.norm(weights[:, None] * errors - model.alpha_ * U) <= 1e-6 * np.linalg.norm(Y)
    if model.fit_intercept:
        assert np.abs(U.sum(axis=0)).max() <= 1e-9 * np.abs(U).sum()
        X = X - X.mean(axis=0)
    rounding = 1e-10 * model.lam_ + 1e-12 * np.linalg.norm(X, axis=0).max() * np.linalg.norm(U)
    assert np.abs(shrunken(X.T @ U, model) - W).max() <= 1e-5 * np.abs(W).max() + rounding
