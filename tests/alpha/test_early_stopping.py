"""The paper's iteration as an estimator of noisy data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import LassoCV
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_wrask import SparseKaczmarzRegressor

from ..kernels.running import each_layout
from ..problems import RULES, fit, system, uneven_weights
from ..reference import paper_iterates, relative_error

X, y, w = system((200, 40), 5, noise=0.3)


def later_half(iterates, checks, n_steps):
    """The mean since the check before the last."""
    at = list(checks).index(n_steps)
    return iterates[checks[max(at - 2, 0)] : n_steps].mean(axis=0)


@each_layout
@pytest.mark.parametrize("sampling", ["cyclic", "greedy"])
def test_the_model_is_the_mean_of_the_papers_iterates(layout, sampling):
    A, b, _ = system((60, 30), 4, noise=0.3)
    options = {"step": "inexact", "sampling": sampling, "fit_intercept": False}
    model = fit(layout(A), b, lam=1.0, **options)
    checks, tests = model.history_["n_iter"], [b.argsort()[k::5] for k in range(5)]

    def run(rows):
        def choose(k, residual):
            return k % len(rows) if sampling == "cyclic" else np.abs(residual).argmax()

        return paper_iterates(A[rows], b[rows], 1.0, "inexact", choose, checks[-1])

    runs = [run(np.setdiff1d(range(60), test)) for test in tests]
    for n_steps, error in zip(checks[1:], model.history_["held_out_error"][1:], strict=True):
        means = [later_half(each, checks, n_steps) for each in runs]
        errors = [A[test] @ mean - b[test] for test, mean in zip(tests, means, strict=True)]
        assert error == pytest.approx(np.mean(np.square(errors)))
    assert model.n_iter_ == checks[model.history_["held_out_error"].argmin()]
    means = [later_half(each, checks, model.n_iter_) for each in (run(np.arange(60)), *runs)]
    assert_allclose(model.coef_, np.mean(means, axis=0), atol=1e-9)


@each_layout
@pytest.mark.parametrize("step", ["exact", "inexact"])
@pytest.mark.parametrize("sampling", RULES)
def test_every_rule_and_step(layout, step, sampling):
    model = fit(
        layout(X + 1), y + 3, uneven_weights(200), step=step, sampling=sampling, finish=False
    )
    assert (model.alpha_criterion_, model.alpha_, model.converged_) == ("early_stopping", 0, True)
    assert relative_error(model.predict(X + 1) - 3, X @ w) < 0.25


@each_layout
def test_factors_groups_and_bounds(layout):
    largest = np.abs(w).argmax()
    factors = np.where(np.arange(40) == largest, np.inf, 1)
    assert fit(layout(X), y, p=1, penalty_factor=factors).coef_[largest] == 0
    by_pair = fit(layout(X), y, p=1, feature_groups=np.arange(40) // 2).coef_.reshape(20, 2)
    assert relative_error(by_pair.ravel(), w) < 0.2
    if layout is np.asarray:  # A step on sparse X moves only the columns of its rows.
        assert_array_equal(by_pair.any(axis=1), by_pair.all(axis=1))
    bounded = fit(layout(X), y, p=1, bounds=(-0.5, 0.5))
    assert np.abs(bounded.coef_).max() <= 0.5
    assert bounded.score(X, y) > fit(X, y, bounds=(-0.5, 0.5)).score(X, y) - 0.05


@pytest.mark.parametrize("level", [1.0, 1.5])
def test_a_noise_level_stops_it(level):
    model = fit(X, y, finish=False, noise_level=level)
    residuals = model.history_["residual"] * y.std()
    assert np.std(y - model.predict(X)) <= level < residuals[:-1].min()


@pytest.mark.parametrize(
    "option", [{"p": 2}, {"step": "inexact"}, {"sampling": "partial"}, {"pool_size": 4}], ids=str
)
def test_whoever_tunes_the_iteration_gets_it_on_noisy_data_alone(option):
    assert fit(X, y, **option).alpha_criterion_ == "early_stopping"
    assert_allclose(fit(X, X @ w, **option).coef_, w, atol=1e-8)
    for other in ({"finish": True}, {"alpha": 1.0}, {"debias": True}, {"noise_level": 1.0}):
        assert_allclose(fit(X, y, **option, **other).coef_, fit(X, y, **other).coef_, atol=1e-6)


def test_one_operator_has_no_rows_to_step_on():
    assert fit(aslinearoperator(X), y, p=2).alpha_criterion_ == "held_out"


NOISES = {
    "rounding": (lambda signal, rng: 3.5 * np.round(signal / 3.5), 8, 0.7),
    "heavy tails": (lambda signal, rng: signal + rng.standard_t(2.5, len(signal)), 0, 0.95),
}


@pytest.mark.parametrize(("spoil", "best_p", "most_error"), NOISES.values(), ids=NOISES)
def test_a_search_finds_the_p_that_suits_the_noise(spoil, best_p, most_error):
    grid = {"p": [0, 2, 8], "lam": ["0.1*max", "1*max", "10*max"]}
    pipeline = make_pipeline(StandardScaler(), SparseKaczmarzRegressor(random_state=0))
    grid = {f"sparsekaczmarzregressor__{name}": values for name, values in grid.items()}
    ratios, winners = [], []
    for rng in map(np.random.default_rng, range(3)):
        X = rng.standard_normal((900, 60))
        signal = X[:, :10].sum(axis=1)
        y = spoil(signal, rng)
        search, peer = GridSearchCV(pipeline, grid, cv=3).fit(X, y), LassoCV().fit(X, y)
        assert len(set(search.cv_results_["mean_test_score"])) == 9
        ratios.append(np.divide(*(relative_error(m.predict(X), signal) for m in (search, peer))))
        winners.append(search.best_estimator_[-1].p_)
    assert np.median(winners) == best_p
    assert np.mean(ratios) < most_error
