"""Kinds of noisy data on which an automatic choice can go wrong.

Each takes a generator, and returns X, y and the weights of the leading rows, which are the ones to
train on. The rest are held out.
"""

import numpy as np
import scipy.sparse as sp
from common import load_regression, load_texts
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, StandardScaler

N_HELD_OUT = 1500


def _identifiers(rng, m, levels):
    codes = np.column_stack([rng.integers(count, size=m + N_HELD_OUT) for count in levels])
    return codes[:, 0], sp.csr_matrix(OneHotEncoder().fit_transform(codes))


def _words(rng, m, n_words=1500, length=12):
    """Which words each text holds, by Zipf's law, and a score from some common ones."""
    odds = 1 / np.arange(2, n_words + 2)
    X = np.zeros((m + N_HELD_OUT, n_words))
    np.put_along_axis(X, rng.choice(n_words, (len(X), length), p=odds / odds.sum()), 1.0, axis=1)
    return sp.csr_matrix(X), X[:, :12] @ rng.choice([-1.0, 1.0], 12)


def _gaussian(rng, m, n, k, noise):
    X = rng.standard_normal((m + N_HELD_OUT, n))
    return X, X[:, :k].sum(axis=1) + noise * rng.standard_normal(len(X))


def ratings_by_identifier(rng):
    group, X = _identifiers(rng, 300, (5, 300, 300))
    return X, np.round(0.4 * group + rng.normal(0, 0.7, len(group))), np.ones(300)


def counts_by_identifier(rng):
    group, X = _identifiers(rng, 400, (4, 1000, 150))
    return X, 1.0 * rng.poisson(0.2 + 0.5 * group), np.ones(400)


def ratings_by_word(rng):
    X, score = _words(rng, 400)
    return (
        X,
        np.round(np.clip(3 + 0.6 * score + rng.normal(0, 0.6, len(score)), 1, 5)),
        np.ones(400),
    )


def flags_by_word(rng):
    X, score = _words(rng, 300)
    return X, 1.0 * (score - score.mean() + rng.normal(0, 1, len(score)) > 1.5), np.ones(300)


def decaying_weights(rng):
    return *_gaussian(rng, 500, 100, 5, 1.5), 0.97 ** np.arange(500)


def vanishing_weights(rng):
    return *_gaussian(rng, 500, 100, 5, 1.5), np.where(np.arange(500) < 100, 1, 1e-6)


def lognormal_weights(rng):
    return *_gaussian(rng, 300, 400, 8, 1.5), rng.lognormal(0, 1.5, 300)


def a_few_heavy_weights(rng):
    return *_gaussian(rng, 300, 60, 10, 2.0), np.where(np.arange(300) % 60, 1.0, 100.0)


def heavy_tailed_rows(rng):
    X = rng.standard_normal((200 + N_HELD_OUT, 150))
    X *= rng.lognormal(0, 0.7, (len(X), 1))
    return X, X[:, :8].sum(axis=1) + rng.normal(0, 2, len(X)), np.ones(200)


def dense_truth(rng):
    return *_gaussian(rng, 150, 200, 200, 5.0), np.ones(150)


KINDS = (
    ratings_by_identifier,
    counts_by_identifier,
    ratings_by_word,
    flags_by_word,
    decaying_weights,
    vanishing_weights,
    lognormal_weights,
    a_few_heavy_weights,
    heavy_tailed_rows,
    dense_truth,
)


def time_series(rng):
    """Slowly moving features, and a target that sums five days, so that neighbours share noise."""
    X = lfilter([0.3], [1, -0.95], rng.standard_normal((750 + N_HELD_OUT, 40)), axis=0)
    daily = 0.1 * X[:, :3].sum(axis=1) + rng.standard_normal(len(X))
    return X, lfilter(np.ones(5), [1], daily), np.ones(750)


def panel(rng):
    """Each unit has eight adjacent rows, and an effect of its own that no column explains."""
    units = np.arange(480 + N_HELD_OUT) // 8
    of_units, y = _gaussian(rng, 0, 50, 3, 1.5)
    of_rows = rng.standard_normal((len(units), 5))
    y = y[units] + of_rows[:, 0] + rng.standard_normal(len(units))
    return np.hstack([of_units[units], of_rows]), y, np.ones(480)


def _with_copies(rng, X, y, rows, in_X, in_y):
    """Train on these rows, with noise of their own."""
    copies = X[rows] + in_X * rng.standard_normal((len(rows), X.shape[1]))
    targets = y[rows] + in_y * rng.standard_normal(len(rows))
    X, y = np.vstack([copies, X[-N_HELD_OUT:]]), np.append(targets, y[-N_HELD_OUT:])
    return X, y, np.ones(len(rows))


def near_copies(rng):
    return _with_copies(rng, *_gaussian(rng, 60, 100, 5, 1.5), np.arange(300) // 5, 0.01, 0.01)


def shuffled_near_copies(rng):
    X, y = _gaussian(rng, 60, 100, 5, 1.5)
    return _with_copies(rng, X, y, rng.permutation(300) // 5, 0.01, 0.01)


def repeated_measurements(rng):
    return _with_copies(rng, *_gaussian(rng, 100, 300, 5, 1.5), np.arange(300) // 3, 0.0, 0.8)


def rare_flags(rng):
    X, score = _words(rng, 150)
    score += rng.normal(0, 0.5, len(score))
    return X, 1.0 * (score > np.quantile(score, 0.93)), np.ones(150)


def flags_on_few_rows(rng):
    X, score = _words(rng, 50, n_words=600)
    score += rng.normal(0, 0.5, len(score))
    return X, 1.0 * (score > np.median(score)), np.ones(50)


def sorted_by_target(rng):
    X, y = _gaussian(rng, 120, 100, 5, 2.5)
    order = np.append(y[:120].argsort(), np.arange(120, len(y)))
    return X[order], y[order], np.ones(120)


def districts_in_file_order(folder, rng):
    """Neighbouring districts of California, with the products of their features."""
    X, y = load_regression(folder, "california")
    rows = rng.integers(len(y) - 1000) + np.arange(1000)
    X = PolynomialFeatures(include_bias=False).fit_transform(X[rows, :8])
    return StandardScaler().fit(X[:700]).transform(X), y[rows], np.ones(700)


def most_positive_texts(folder, rng):
    X, y = load_texts(folder)
    rows = rng.permutation(len(y))[: 1000 + N_HELD_OUT]
    seen = np.unique(X[rows[:1000]].indices)
    return X[rows][:, seen], 1.0 * (y[rows] > np.quantile(y, 0.9)), np.ones(1000)


# Here a fit's own residuals say little about its error on new rows.
MISLEADING_KINDS = (
    time_series,
    panel,
    near_copies,
    shuffled_near_copies,
    repeated_measurements,
    rare_flags,
    flags_on_few_rows,
    sorted_by_target,
)
MISLEADING_REAL_KINDS = districts_in_file_order, most_positive_texts


def blurred_spikes(rng, noise, n=300, width=3.0):
    """Return a Gaussian blur, a noisy image of five spikes that lie far apart, and the spikes."""
    X, w = toeplitz(np.exp(-0.5 * (np.arange(n) / width) ** 2)), np.zeros(n)
    places = (np.arange(5) + rng.uniform(0.3, 0.7, 5)) * n / 5
    w[places.astype(int)] = rng.uniform(0.4, 1, 5) * rng.choice([-1, 1], 5)
    return X, X @ w + noise * rng.standard_normal(n), w
