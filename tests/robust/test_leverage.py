"""Leverages against the hat matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_wrask._penalty import FREE, Penalty
from sklearn_wrask._robust.leverage import leverages
from sklearn_wrask._rows import make_rows
from sklearn_wrask._solver.problem import Precision, Problem

from ..problems import system, uneven_weights


@pytest.mark.parametrize("centre", [False, True])
def test_leverages_are_those_of_weighted_least_squares(centre):
    (X, y, _), weights = system((20, 8), 3), uneven_weights(20)
    support, ties = np.array([1, 4, 6]), np.maximum(np.arange(20) // 2, 1) - 1
    problem = Problem.build(make_rows(X, weights, centre), y, Penalty(1.0, FREE, 8), 0, Precision())
    found = leverages(problem, support, ties, n_rows=18)

    A = np.c_[X[:, support], np.ones((20, int(centre)))]
    covariance = A @ np.linalg.inv(A.T * weights @ A) @ A.T
    assert_allclose(found.alone, covariance.diagonal() * weights.sum() / 18)
    # How far the mean fitted value of a set of ties moves, if all their targets move by one.
    members = 1.0 * np.equal.outer(np.unique(ties), ties)
    moves = (weights * members) @ (covariance * weights) @ members.T
    assert_allclose(found.with_ties, (moves.diagonal() / (members @ weights))[ties])
