import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_wrask._penalty import Curvature

LABELS = np.array([2, 0, 1, 0, 2, 2, 3, 1, 2])  # Interleaved, and of unequal sizes.
RADII = np.array([0.5, 3.0, 1.5, 2.0])[LABELS]
W, V = np.random.default_rng(0).standard_normal((2, len(LABELS)))
IDENTITY = np.eye(len(LABELS))


def lengths(w):
    return np.array([np.linalg.norm(w[label == LABELS]) for label in LABELS])


def gradient(w):
    return RADII * w / lengths(w)


@pytest.fixture
def hessian():
    """By central differences."""
    step = 1e-5
    return np.array([gradient(W + h) - gradient(W - h) for h in step * IDENTITY]) / (2 * step)


@pytest.fixture
def curvature():
    return Curvature(LABELS, W / lengths(W), RADII / lengths(W))


def test_its_product_is_the_hessians(curvature, hessian):
    assert_allclose(curvature.dot(V), hessian @ V, atol=1e-6)


def test_it_adds_the_hessian_to_a_matrix(curvature, hessian):
    matrix = np.outer(V, V)
    curvature.add_to(matrix, 0.3)
    assert_allclose(matrix, np.outer(V, V) + 0.3 * hessian, atol=1e-6)


def test_relaxing_inverts_the_identity_plus_the_hessian(curvature, hessian):
    inverse = np.linalg.inv(IDENTITY + hessian)
    assert_allclose(curvature.relax(V), inverse @ V, atol=1e-6)


def test_it_inverts_a_diagonal_plus_the_hessian(curvature, hessian):
    diagonal = np.linspace(0.5, 4, len(LABELS))
    expected = np.linalg.solve(np.diag(diagonal) + 0.3 * hessian, V)
    assert_allclose(curvature.inverse_with(diagonal, 0.3)(V), expected, atol=1e-6)
