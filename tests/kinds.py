"""Kinds of X on which methods that suit Gaussian matrices go wrong."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator


def correlated(rng, m, n):
    noise = rng.standard_normal((m, n))
    return noise @ np.triu(0.9 ** np.abs(np.subtract.outer(np.arange(n), np.arange(n))))


def indicators(rng, m, n):
    """Full one-hot codings of factors with five levels."""
    return np.eye(5)[rng.integers(5, size=(m, n // 5))].reshape(m, -1)


def bumps(rng, m, n):
    return np.exp(-((np.subtract.outer(np.arange(m) / m, np.arange(n) / n) * m / 3) ** 2))


def uneven_units(rng, m, n):
    return (rng.standard_normal((m, n)) + 2) * np.geomspace(0.03, 30, n)[rng.permutation(n)]


def with_copies(rng, m, n):
    X = rng.standard_normal((m, n))
    X[:, -n // 5 :] = X[:, : n // 5] * rng.choice([-1, 1], n // 5)
    return X


def nearly_low_rank(rng, m, n):
    return rng.normal(size=(m, 3)) @ rng.normal(size=(3, n)) + rng.normal(0, 0.1, (m, n))


def gaussian(rng, m, n):
    return rng.standard_normal((m, n))


KINDS = gaussian, correlated, indicators, bumps, uneven_units, with_copies, nearly_low_rank


def projections(side, n_angles, filled=False):
    """A matrix for each angle of a tomography, and an image of two discs, or of their rims."""
    pixels, matrices = np.arange(side**2), []
    down, across = np.indices((side, side)).reshape(2, -1) - side / 2
    for angle in np.arange(n_angles) * np.pi / n_angles:
        position = down * np.sin(angle) + across * np.cos(angle) + 0.75 * side
        cells = position.astype(int)
        shares, where = position - cells, (np.r_[cells, cells + 1], np.r_[pixels, pixels])
        matrices.append(sp.csr_array((np.r_[1 - shares, shares], where), (2 * side, side**2)))
    depth = np.maximum(
        side / 4 - np.hypot(down + side / 8, across),
        side / 8 - np.hypot(down - side / 4, across - side / 5),
    )
    return matrices, 1.0 * ((depth > 0) & (filled | (depth < 1)))


class Counted(LinearOperator):
    """A matrix as an operator that counts its products."""

    def __init__(self, matrix):
        super().__init__(matrix.dtype, matrix.shape)
        self.matrix, self.count = matrix, 0

    def _matvec(self, w):
        self.count += 1
        return self.matrix @ w

    def _rmatvec(self, u):
        self.count += 1
        return self.matrix.conj().T @ u
