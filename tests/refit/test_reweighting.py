import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV, sparse_kaczmarz

from ..problems import each_holder, system
from ..reference import convex_solution, relative_error

pytestmark = pytest.mark.usefixtures("matrix_free")


@pytest.mark.parametrize(("k", "least"), [(70, 9), (80, 5)])
def test_recovers_beyond_basis_pursuit(k, least):
    found = 0
    for X, y, w in (system((200, 800), k, seed=seed) for seed in range(10)):
        found += relative_error(SparseKaczmarzRegressor(reweight=True).fit(X, y).coef_, w) < 1e-6
    assert found >= least
    assert relative_error(SparseKaczmarzRegressor().fit(X, y).coef_, w) > 0.01


@each_holder
def test_recovers_from_any_x(hold):
    X, y, w = system((100, 300), 38)
    assert relative_error(sparse_kaczmarz(X, y).x, w) > 0.01
    assert relative_error(sparse_kaczmarz(hold(X), y, reweight=True).x, w) < 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_keeps_what_the_plain_fit_recovers(seed):
    X, _, w = system((100, 300), 22, seed=seed)
    fits = [SparseKaczmarzRegressor(reweight=on, random_state=0) for on in (False, True)]
    plain, reweighted = (fit.fit(X, X @ np.sign(w)).coef_ for fit in fits)
    assert relative_error(plain, np.sign(w)) < 1e-6
    assert_array_equal(reweighted, plain)


@pytest.mark.parametrize("shape", [(120, 400), (400, 80)])
@pytest.mark.parametrize("estimator", [SparseKaczmarzRegressor, SparseKaczmarzRegressorCV])
def test_is_sparser_and_closer_under_noise(shape, estimator):
    X, y, w = system(shape, 10, noise=0.1)
    options = {} if estimator is SparseKaczmarzRegressor else {"lams": ["auto"], "alphas": 15}
    plain, reweighted = (estimator(reweight=on, **options).fit(X, y).coef_ for on in (False, True))
    assert np.count_nonzero(reweighted) < 0.7 * np.count_nonzero(plain)
    assert relative_error(reweighted, w) < 0.8 * relative_error(plain, w)


def test_noise_is_not_searched_for_an_exact_fit_in_every_round():
    n_solves = 0
    for X, y, _ in (system((200, 800), 30, noise=0.3, seed=seed) for seed in range(5)):
        plain, reweighted = (
            SparseKaczmarzRegressor(reweight=on, random_state=0).fit(X, y) for on in (False, True)
        )
        n_solves += reweighted.n_support_steps_ - plain.n_support_steps_
    assert n_solves < 5 * 12  # A search takes three or four solves, and there are eight rounds.


def test_noise_does_not_keep_its_columns():
    systems = [system((200, 400), 10, noise=0.3, seed=seed) for seed in range(5)]
    fits = [(SparseKaczmarzRegressor(reweight=True).fit(X, y), w) for X, y, w in systems]
    assert sum(np.count_nonzero(fit.coef_[w == 0]) for fit, w in fits) <= 5


@pytest.mark.parametrize("finish", [True, False])
def test_the_fit_is_the_solution_at_the_last_factors(finish):
    X, y, w = system((50, 20), 4, noise=0.1)
    given = np.full(20, 2.0)
    given[np.flatnonzero(w == 0)[:2]] = 0, np.inf
    model = SparseKaczmarzRegressor(2.0, alpha=1.0, reweight=True, penalty_factor=given)
    last = model.set_params(finish=finish, random_state=0).fit(X, y).penalty_factor_
    expected = convex_solution(X, y, 2.0, 1.0, penalty_factor=last, fit_intercept=True)
    assert relative_error(model.coef_, expected) < 1e-6
    assert_allclose(last[model.coef_ == 0], given[model.coef_ == 0], rtol=0.05)
    assert last[np.abs(w).argmax()] < 1


@pytest.mark.parametrize("options", [{"reweight": True}, {"max_features": 2}], ids=str)
def test_there_is_no_stream(options):
    assert not hasattr(SparseKaczmarzRegressor(**options), "partial_fit")
