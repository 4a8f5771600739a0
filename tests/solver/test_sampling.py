"""The sampling rule chooses the rows of block steps too."""

from itertools import permutations
from random import Random

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV
from sklearn_wrask._kernels.rules import RULES
from sklearn_wrask._penalty import FREE, Penalty
from sklearn_wrask._rows import make_rows
from sklearn_wrask._solver.kaczmarz.sampling import choose_rows
from sklearn_wrask._solver.monitor import Monitor
from sklearn_wrask._solver.problem import Precision, Problem
from sklearn_wrask._solver.solver import Options, Solver
from sklearn_wrask.datasets import make_sparse_system

from ..reference import assert_optimal

NORMS, DISTANCES = np.array([1.0, 3, 2, 0.5]), np.array([1.0, 2, 3, 1.5])


def shares_of_pairs(sampling, p, pool_size=None):
    rows = make_rows(np.diag(NORMS), None, False)
    problem = Problem.build(rows, NORMS, Penalty(1.0, FREE, 4), 0.0, Precision())
    solver = Solver(
        problem, Options(p, "exact", sampling, pool_size, True, 1), Random(0), Monitor()
    )
    draws = [choose_rows(solver, -NORMS * DISTANCES, 2, None) for _ in range(4000)]
    return np.bincount(np.ravel(draws), minlength=4) / 4000


@pytest.mark.parametrize(
    ("sampling", "p", "weights"),
    [
        ("weighted", 2, DISTANCES**2),
        ("auto", 0.5, DISTANCES**0.5),
        ("weighted", 0, np.ones(4)),
        ("uniform", 9, np.ones(4)),
        ("norm", 9, NORMS**2),
        ("greedy", 1, DISTANCES**200),
        ("cyclic", 1, 1e-9 ** np.arange(4)),
    ],
)
def test_a_block_is_drawn_as_one_row_after_another(sampling, p, weights):
    expected = np.zeros(4)
    for first, second in permutations(range(4), 2):
        left = np.delete(weights, first).sum()
        expected[[first, second]] += weights[first] / weights.sum() * weights[second] / left
    assert_allclose(shares_of_pairs(sampling, p), expected, atol=0.03)


def test_a_pool_of_one_leaves_the_rule_no_choice():
    assert_allclose(shares_of_pairs("greedy", 1, pool_size=1), 0.5, atol=0.03)


@pytest.fixture(scope="module")
def rare():
    X, _, w = make_sparse_system((12000, 80), 12, random_state=0)
    for index, column in enumerate(np.flatnonzero(w)[:5]):
        X[:, column] = 0.0
        X[[2300 * index + 77, 11999 - 1900 * index], column] = 0.5
    return X, X @ w, w


@pytest.mark.parametrize(
    "store", [np.asarray, sp.csr_array, lambda X: da.from_array(X, (3000, -1))]
)
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_the_weighted_rule_finds_the_rows_of_rare_columns(rare, store, fit_intercept, monkeypatch):
    X, y, w = rare
    sizes, on_rows = [], Problem.on_rows
    monkeypatch.setattr(Problem, "on_rows", lambda s, at: sizes.append(len(at)) or on_rows(s, at))
    model = SparseKaczmarzRegressor(fit_intercept=fit_intercept, random_state=0).fit(store(X), y)
    assert_allclose(model.coef_, w, atol=1e-9)
    assert_optimal(model, X, y)
    assert np.count_nonzero(np.abs(model.dual_coef_) > 1e-15) <= sizes[-1] < 500


@pytest.mark.parametrize("sampling", RULES)
def test_every_rule_ends_at_the_same_answer(rare, sampling):
    X, y, w = rare
    model = SparseKaczmarzRegressor(sampling=sampling, random_state=0).fit(X, y + 1)
    assert_allclose(model.coef_, w, atol=1e-9)
    assert_optimal(model, X, y + 1)


def test_cross_validation_takes_the_p_with_less_work(rare):
    model = SparseKaczmarzRegressorCV(lams=["auto"], alphas=[0], ps=[0, 4], cv=2, random_state=0)
    uniform, weighted = model.fit(*rare[:2]).cv_results_["work"]
    assert (model.p_, uniform > 2 * weighted) == (4, True)
