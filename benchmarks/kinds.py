"""Kinds of noisy data on which an automatic choice can go wrong.

Each takes a generator, and returns X, y and the weights of the leading rows, which are the ones to
train on. The rest are held out.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import toeplitz
from sklearn.preprocessing import OneHotEncoder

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


def blurred_spikes(rng, noise, n=300, width=3.0):
    """Return a Gaussian blur, a noisy image of five spikes that lie far apart, and the spikes."""
    X, w = toeplitz(np.exp(-0.5 * (np.arange(n) / width) ** 2)), np.zeros(n)
    places = (np.arange(5) + rng.uniform(0.3, 0.7, 5)) * n / 5
    w[places.astype(int)] = rng.uniform(0.4, 1, 5) * rng.choice([-1, 1], 5)
    return X, X @ w + noise * rng.standard_normal(n), w
