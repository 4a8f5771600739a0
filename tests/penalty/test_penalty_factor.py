import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_wrask import (
    SparseKaczmarzRegressor,
    SparseKaczmarzRegressorCV,
    sparse_kaczmarz,
    sparse_kaczmarz_path,
)

from ..problems import RULES, each_holder, system, uneven_weights
from ..reference import convex_solution, relative_error, shrink

pytestmark = pytest.mark.usefixtures("matrix_free")


def factors_for(w):
    """Two free columns, and an excluded one, that are not in the truth."""
    factors = np.random.default_rng(2).uniform(0.3, 2, len(w))
    factors[np.flatnonzero(w == 0)[:3]] = 0, np.inf, 0
    return factors


@each_holder
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("alpha", [0.0, 0.3])
def test_agrees_with_cvxpy(hold, positive, alpha):
    X, y, w = system((30, 60), 14, noise=alpha / 3)
    options = {"penalty_factor": factors_for(w), "positive": positive, "fit_intercept": True}
    y, weights = y - X @ w + X @ np.abs(w) + 2, uneven_weights(30) if alpha else None
    model = SparseKaczmarzRegressor(5.0, alpha=alpha, **options).fit(hold(X), y, weights)
    expected = convex_solution(X, y, 5.0, alpha, weights=weights, **options)
    assert relative_error(model.coef_, expected) < 1e-6
    assert_array_equal(model.penalty_factor_, options["penalty_factor"])


def test_sweeps_on_large_x_honour_the_factors():
    X, y, w = system((300, 500), 30, noise=0.3)
    factors = factors_for(w)
    factors[np.abs(w).argmax()] = np.inf
    fit = SparseKaczmarzRegressor(penalty_factor=factors, fit_intercept=False).fit(X, y)
    z = X.T @ (y - X @ fit.coef_) / fit.alpha_
    assert_allclose(fit.coef_, shrink(z, fit.lam_ * factors), atol=1e-6)
    assert fit.coef_[factors == 0].all()


@pytest.mark.parametrize(
    ("hold", "sampling"), [*((np.asarray, rule) for rule in RULES), (sp.csr_array, "auto")]
)
def test_row_steps_alone(hold, sampling):
    X, y, w = system((40, 12), 3, noise=0.1)
    options = {"penalty_factor": factors_for(w), "fit_intercept": True}
    model = SparseKaczmarzRegressor(1.0, alpha=2.0, finish=False, sampling=sampling, **options)
    expected = convex_solution(X, y, 1.0, 2.0, **options)
    assert relative_error(model.fit(hold(X), y + 3).coef_, expected) < 1e-6


def test_an_excluded_column_is_as_good_as_absent():
    X, y, _ = system((80, 30), 5, noise=0.2)
    with_the_answer, factors = np.column_stack([X, y / 1000]), np.append(np.ones(30), np.inf)
    model = SparseKaczmarzRegressor(penalty_factor=factors).fit(with_the_answer, y)
    expected = SparseKaczmarzRegressor().fit(X, y)
    assert_allclose([model.lam_, model.alpha_], [expected.lam_, expected.alpha_])
    assert_allclose(model.coef_, np.append(expected.coef_, 0), atol=1e-8)


def test_the_automatic_lam_makes_up_for_a_common_factor():
    X, y, w = system((80, 30), 5, noise=0.2)
    fits = [SparseKaczmarzRegressor(penalty_factor=c * factors_for(w)).fit(X, y) for c in (1, 1e-3)]
    assert fits[1].lam_ == pytest.approx(1000 * fits[0].lam_)
    assert_allclose(fits[1].coef_, fits[0].coef_, atol=1e-7)


def test_a_path_starts_where_the_first_penalised_column_enters():
    X, y, w = system((60, 40), 5, noise=0.1)
    factors = factors_for(w)
    factors[np.argsort(np.abs(w))[-2:]] = 0
    start = sparse_kaczmarz_path(X, y, alphas=2, penalty_factor=factors).alphas[0]
    path = sparse_kaczmarz_path(X, y, alphas=[start, 0.999 * start], penalty_factor=factors)
    assert_array_equal(path.coefs[:, 0] != 0, factors == 0)
    assert path.coefs[factors > 0, 1].any()


def test_known_columns_extend_recovery():
    X, y, w = system((60, 300), 30)
    known = np.ones(300)
    known[np.flatnonzero(w)[:24]] = 0
    assert relative_error(sparse_kaczmarz(X, y).x, w) > 0.1
    assert relative_error(sparse_kaczmarz(X, y, penalty_factor=known).x, w) < 1e-6


@pytest.mark.parametrize("factor", [0.0, np.inf])
def test_all_columns_free_or_excluded(factor):
    X, y, _ = system((50, 6), 3, noise=0.1)
    model = SparseKaczmarzRegressor(penalty_factor=np.full(6, factor)).fit(X, y)
    assert np.count_nonzero(model.coef_) == (0 if factor else 6)
    assert model.score(X, y) == pytest.approx(0 if factor else 0.99, abs=0.01)


def test_cross_validation_and_streams_keep_an_exclusion():
    X, y, w = system((600, 20), 4, noise=0.05)
    factors = np.where(np.abs(w) == np.abs(w).max(), np.inf, 1.0)
    stream = SparseKaczmarzRegressor(penalty_factor=factors, random_state=0)
    for rows in np.split(np.arange(600), 12):
        stream.partial_fit(X[rows], y[rows])
    for model in (stream, SparseKaczmarzRegressorCV(penalty_factor=factors).fit(X, y)):
        assert not model.coef_[np.isinf(factors)].any()
        assert_allclose(model.coef_[factors == 1], w[factors == 1], atol=0.25 * np.abs(w).max())


@pytest.mark.parametrize(
    ("factors", "cause"),
    [
        (np.ones(4), "4 entries, but X has 3"),
        ([1, -1, 1], "entry 1 is negative"),
        ([1, 1, np.nan], "entry 2 is NaN"),
        (np.ones((3, 1)), "one-dimensional"),
        (["a", "b", "c"], "text"),
    ],
)
def test_bad_factors_are_named(factors, cause):
    with pytest.raises(ValueError, match=f"penalty_factor.*{cause}"):
        SparseKaczmarzRegressor(penalty_factor=factors).fit(np.eye(3), np.arange(3))


@pytest.mark.parametrize(
    "options",
    [{}, {"feature_groups": np.arange(20) // 2}, {"loss": "huber"}, {"reweight": True}],
    ids=lambda options: "".join(options),
)
def test_debias_keeps_a_free_column_however_weak(options):
    rng = np.random.default_rng(0)
    X, factors = rng.standard_normal((100, 20)), 1.0 * (np.arange(20) >= 2)
    y = X[:, 10] + 0.1 * rng.standard_normal(100)
    model = SparseKaczmarzRegressor(debias=True, penalty_factor=factors, **options).fit(X, y)
    assert model.coef_[[0, 1, 10]].all()
    assert np.count_nonzero(model.coef_) <= 4
