"""What the solver may count on from a penalty and from a kind of X."""

from random import Random

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_wrask import sparse_kaczmarz
from sklearn_wrask._penalty import FREE, Bounds, Penalty
from sklearn_wrask._rows.base import Rows, Statistics
from sklearn_wrask._solver.monitor import Monitor
from sklearn_wrask._solver.problem import Precision, Problem
from sklearn_wrask._solver.solve import solve
from sklearn_wrask._solver.solver import Options, Solver
from sklearn_wrask.datasets import make_sparse_system


class OnlyProducts(Rows):
    def __init__(self, A, root_weight):
        super().__init__(np.zeros(A.shape[1]), root_weight, False)
        self.A = A

    def reweighted(self, weights, centre):
        return OnlyProducts(self.A, np.sqrt(weights))

    def unweighted_dot(self, w):
        return self.A @ w

    def tdot(self, u):
        return self.weigh(u) @ self.A

    def scan(self, target):
        squares = (self.root_weight[:, None] * self.A) ** 2
        return Statistics(squares.sum(axis=1), squares.sum(axis=0), self.tdot(target))


@pytest.mark.parametrize("shape", [(60, 120), (900, 40)])
@pytest.mark.parametrize("alpha", [0.0, 0.3])
def test_products_are_all_that_the_solver_needs(shape, alpha):
    A, b, _ = make_sparse_system(shape, 5, noise=alpha, random_state=0)
    rows, penalty = OnlyProducts(A, np.ones(len(b))), Penalty(20.0, FREE, shape[1])
    problem = Problem.build(rows, b, penalty, 1e-8, Precision())
    solver = Solver(problem, Options(2, "exact", "auto", None, True, 100), Random(0), Monitor())
    solution = solve(solver, alpha, problem.origin())
    assert solution.status == "converged"
    assert_allclose(solution.state.w, sparse_kaczmarz(A, b, lam=20, alpha=alpha).x, atol=1e-6)


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, np.inf), (-np.inf, 0), (-0.5, 1)])
def test_a_penalty_agrees_with_itself(bounds):
    z = 2 * np.random.default_rng(0).standard_normal(30)
    penalty = Penalty(1.5, Bounds(np.outer(bounds, np.ones(30))), 30)
    w = cp.Variable(30, bounds=list(np.clip(bounds, -99, 99)))
    least = cp.Problem(cp.Minimize(1.5 * cp.norm1(w) + cp.sum_squares(w) / 2 - z @ w)).solve()
    shrunken = penalty.shrink(z)
    assert_allclose(shrunken, w.value, atol=1e-6)
    assert penalty.value(shrunken) - z @ shrunken == pytest.approx(least)
    assert_allclose((penalty.shrink(z + 1e-6) - shrunken) / 1e-6, penalty.derivative(z), atol=1e-6)
    violators, _ = penalty.violators(z, np.ones(30), np.zeros(30, bool), 1.0, 0.0, 0.0)
    assert violators.tolist() == np.flatnonzero(shrunken).tolist()
    assert not penalty.shrink(z / penalty.largest_alpha(z, np.ones(30)) * (1 - 1e-12)).any()
