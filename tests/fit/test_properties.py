"""Random problems, checked against the optimality conditions."""

import numpy as np
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_wrask import SparseKaczmarzRegressor
from sklearn_wrask._kernels.rules import RULES

from ..reference import assert_optimal

seeded = settings(max_examples=300, derandomize=True, deadline=None, database=None)
powers = st.integers(-6, 6).map(lambda exponent: 10.0**exponent)
options = st.fixed_dictionaries(
    {
        "p": st.sampled_from(["auto", 0, 1, 1e6, np.inf]),
        "step": st.sampled_from(["exact", "inexact"]),
        "sampling": st.sampled_from(list(RULES)),
        "pool_size": st.sampled_from([None, 1, 4]),
        "fit_intercept": st.booleans(),
        "positive": st.booleans(),
        "random_state": st.integers(0, 9),
    }
)


@st.composite
def problems(draw, noise=(0.0, 1e-3, 1.0)):
    """Return X in some format, y, weights, and the units of X and of the coefficients."""
    m, n = draw(st.integers(1, 40)), draw(st.integers(1, 40))
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    kind = draw(st.sampled_from(["gaussian", "integer", "correlated", "low rank"]))
    X = rng.integers(-1, 3, (m, n)) * 1.0 if kind == "integer" else rng.standard_normal((m, n))
    if kind == "correlated":
        X = X.cumsum(axis=1)
    if kind == "low rank":
        X = X[:, :3] @ rng.standard_normal((min(n, 3), n))
    X *= rng.random((m, n)) < draw(st.sampled_from([1.0, 0.5, 0.1]))
    w = rng.random(n) * (rng.random(n) < draw(st.sampled_from([0.2, 1.0])))
    y = X @ w + draw(st.sampled_from(noise)) * rng.standard_normal(m)
    weights = draw(st.sampled_from([None, np.append(1.0, rng.integers(0, 4, m - 1))]))
    layout = draw(st.sampled_from([np.asarray, np.asfortranarray, sp.csr_array, sp.coo_matrix]))
    x_unit, w_unit = draw(powers), draw(powers)
    return layout(x_unit * X), x_unit * w_unit * y, weights, x_unit, w_unit


@seeded
@given(problems(), options)
def test_the_default_is_optimal(problem, options):
    X, y, weights, _, _ = problem
    assert_optimal(
        SparseKaczmarzRegressor(finish=True, **options).fit(X, y, weights), X, y, weights
    )


@seeded
@given(problems(), options, st.sampled_from([0, 0.01, 1, 100]), st.sampled_from([1e-4, 0.1, 10]))
def test_any_penalty_is_optimal(problem, options, lam, alpha):
    X, y, weights, x_unit, w_unit = problem
    model = SparseKaczmarzRegressor(lam * w_unit, alpha=alpha * x_unit**2, **options)
    assert_optimal(model.fit(X, y, weights), X, y, weights)


@seeded
@given(problems(noise=[0.0]), options, st.sampled_from([0, 0.01, 1, 100]))
def test_the_papers_problem_is_optimal(problem, options, lam):
    X, y, weights, _, w_unit = problem
    model = SparseKaczmarzRegressor(lam * w_unit, alpha=0, **options)
    assert_optimal(model.fit(X, y, weights), X, y, weights)


@settings(seeded, max_examples=100)
@given(problems(), options, st.sampled_from([0, 1]))
def test_row_steps_alone_are_optimal(problem, options, lam):
    X, y, weights, x_unit, w_unit = problem
    model = SparseKaczmarzRegressor(lam * w_unit, alpha=20 * x_unit**2, finish=False, **options)
    assert_optimal(model.fit(X, y, weights), X, y, weights)
