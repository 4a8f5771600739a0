"""Independent references: the paper in plain NumPy, scikit-learn, and optimality conditions."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from sklearn.linear_model import ElasticNet


def shrink(z, lam, positive=False):
    return np.maximum(z - lam, 0) if positive else np.sign(z) * np.maximum(np.abs(z) - lam, 0)


def exact_step_by_sorting(a, z, b, lam, slack=0.0, positive=False):
    """The root nearest zero of ⟨a, S(z - t·a)⟩ - slack·t - b, from its sorted breakpoints."""

    def excess(t):
        return a @ shrink(z - t * a, lam, positive) - slack * t - b

    sign = np.sign(excess(0.0))
    if sign == 0:
        return 0.0
    kinks = sign * np.concatenate([(z - edge)[a != 0] / a[a != 0] for edge in (lam, -lam)])
    knots = np.unique(np.append(kinks[kinks > 0], 0.0))
    knots = np.append(knots, knots[-1] + 1)
    values = np.array([sign * excess(sign * t) for t in knots])
    k = np.argmax(values <= 0) if values.min() <= 0 else len(knots) - 1
    return sign * (
        knots[k - 1] + values[k - 1] * (knots[k] - knots[k - 1]) / (values[k - 1] - values[k])
    )


def paper_iterates(A, b, lam, step, choose_row, n_steps):
    """Algorithm 1, with line 5 left to `choose_row(k, residual)`."""
    norms = np.linalg.norm(A, axis=1)
    A, b = A / norms[:, None], b / norms
    x = z = np.zeros(A.shape[1])
    iterates = []
    for k in range(n_steps):
        i = choose_row(k, A @ x - b)
        t = exact_step_by_sorting(A[i], z, b[i], lam) if step == "exact" else A[i] @ x - b[i]
        z = z - t * A[i]
        x = shrink(z, lam)
        iterates.append(x)
    return np.array(iterates)


def dense(X):
    return np.asarray(X.toarray() if sp.issparse(X) else X, dtype=float)


def elastic_net(X, y, lam, alpha, weights=None, **options):
    total = len(y) if weights is None else weights.sum()
    model = ElasticNet(
        alpha * (lam + 1) / total, l1_ratio=lam / (lam + 1), tol=1e-14, max_iter=10**6, **options
    )
    return model.fit(dense(X), y, sample_weight=weights)


def assert_optimal(model, X, y, weights=None, rtol=1e-6):
    """Stationarity and feasibility, from the fitted attributes alone."""
    X, y = dense(X), np.asarray(y, dtype=float)
    s = np.ones(len(y)) if weights is None else weights
    X, y, u, s = X[s > 0], y[s > 0], model.dual_coef_[s > 0], s[s > 0]
    w, size = model.coef_, np.abs(y).max()
    if model.fit_intercept:
        x_mean, y_mean = np.average(X, axis=0, weights=s), np.average(y, weights=s)
        rounding = 1e-12 * (size + np.abs(x_mean) @ np.abs(w))
        assert abs(model.intercept_ - y_mean + x_mean @ w) <= rounding
        assert abs(u.sum()) <= 1e-10 * np.abs(u).sum()
        X, y = X - x_mean, y - y_mean
    mismatch = np.abs(shrink(X.T @ u, model.lam_, model.positive) - w)
    rounding = 1e-10 * (np.linalg.norm(X, axis=0) * np.linalg.norm(u) + model.lam_)
    assert np.all(mismatch <= rtol * np.abs(w).max() + rounding)
    residual = X @ w + model.alpha_ * u / s - y
    assert np.sqrt(s @ residual**2) <= rtol * np.sqrt(s @ y**2) + 1e-13 * size * np.sqrt(s.sum())


def convex_solution(
    X, Y, lam, alpha, *, penalty_factor=None, feature_groups=None, positive=False,
    fit_intercept=False, weights=None, threshold=None, bounds=None,
):  # fmt: skip
    """The whole problem in CVXPY. Several targets are joint, and a threshold is Huber's."""
    X, shape, Y = X.toarray() if sp.issparse(X) else X, Y.shape[1:], Y.reshape(len(Y), -1)
    (m, n), is_complex = X.shape, np.iscomplexobj(X) or np.iscomplexobj(Y)
    W = cp.Variable(
        (n, Y.shape[1]), nonneg=positive, complex=is_complex and not (positive or bounds)
    )
    factors = np.ones(n) if penalty_factor is None else penalty_factor
    labels = np.arange(n) if feature_groups is None else np.asarray(feature_groups)
    penalty, constraints = cp.sum_squares(W) / 2, []
    for side, limits in zip((-1, 1), bounds or (), strict=False):
        limits = np.broadcast_to(limits, n)
        if (is_finite := np.isfinite(limits)).any():
            constraints.append(side * W[is_finite] <= side * limits[is_finite, None])
    for group in (np.flatnonzero(labels == label) for label in np.unique(labels)):
        if np.isinf(factor := factors[group[0]]):
            constraints.append(W[group] == 0)
        else:
            penalty += lam * factor * np.sqrt(len(group)) * cp.norm(cp.vec(W[group], order="C"))
    errors, weights = X @ W - Y, np.ones(m) if weights is None else weights
    if fit_intercept:
        errors += np.ones((m, 1)) @ cp.Variable((1, Y.shape[1]), complex=is_complex)
    if alpha == 0:
        objective, constraints = penalty, [*constraints, errors == 0]
    elif threshold:
        sizes = cp.abs(errors) if is_complex else errors
        objective = cp.sum(weights @ cp.huber(sizes, threshold)) / 2 + alpha * penalty
    else:
        objective = cp.sum_squares(np.diag(np.sqrt(weights)) @ errors) / 2 + alpha * penalty
    cp.Problem(cp.Minimize(objective), constraints).solve(solver="SCS", eps=1e-11)
    return W.value.reshape(n, *shape)


def relative_error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def split_mix(state):
    """The uniform numbers of SplitMix64, in Python's own integers."""
    while True:
        bits = state = (state + 0x9E3779B97F4A7C15) % 2**64
        for shift, factor in [(30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)]:
            bits = (bits ^ bits >> shift) * factor % 2**64
        yield (bits >> 11) / 2**53
