"""Many targets on one X are solved in batches, with the answers of one at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_wrask import SparseKaczmarzRegressor, sparse_kaczmarz

from ..kinds import KINDS

N_TARGETS = 12


def draw(kind, shape, noise):
    rng = np.random.default_rng(0)
    X = kind(rng, *shape)
    W = rng.uniform(0.5, 2, (shape[1], N_TARGETS)) * (rng.random((shape[1], N_TARGETS)) < 0.06)
    Y = X @ W
    Y[:, 3] = 0
    return X, Y + noise * Y.std() * rng.standard_normal(Y.shape), noise * Y.std()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(40, 80), (90, 30)])
@pytest.mark.parametrize("choice", ["auto", "exact", "given", "noise_level"])
@pytest.mark.parametrize("has_options", [False, True])
def test_the_answers_are_those_of_one_at_a_time(kind, shape, choice, has_options):
    X, Y, level = draw(kind, shape, 0.1 * (choice in ("given", "noise_level")))
    options = {
        "exact": {"alpha": 0},
        "given": {"alpha": 0.1},
        "noise_level": {"noise_level": level},
    }
    model, weights = SparseKaczmarzRegressor(random_state=0, **options.get(choice, {})), None
    if has_options:
        factors, weights = np.resize([1, 2, 0.5], shape[1]), np.resize([1, 0, 2, 1], shape[0])
        model.set_params(positive=True, penalty_factor=factors, fit_intercept=False)
    together = vars(model.fit(X, Y, weights)).copy()
    for t, y in enumerate(Y.T):
        model.fit(X, y, weights)
        assert_allclose(together["coef_"][t], model.coef_, atol=1e-5)
        assert together["alpha_criterion_"][t] == model.alpha_criterion_
        strength = together["alpha_"][t] * together["lam_"][t]
        assert strength == pytest.approx(model.alpha_ * model.lam_, rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"alpha": 0.1}, {"noise_level": 0.1}], ids=str)
def test_plain_targets_never_leave_the_batch(options):
    X, Y, _ = draw(KINDS[0], (60, 100), 0.0)
    result = sparse_kaczmarz(X, np.delete(Y, 3, axis=1), **options)
    assert result.converged
    assert result.n_iter == 0  # A fit alone opens with row steps.


def test_one_bar_counts_the_targets(capsys):
    X, Y, _ = draw(KINDS[0], (30, 20), 0.1)
    for fit in (
        lambda: sparse_kaczmarz(X, Y, alpha="auto", verbose=1),
        lambda: SparseKaczmarzRegressor(verbose=1).fit(X, Y),
    ):
        fit()
        shown = capsys.readouterr().err
        assert "12/12" in shown
        assert " steps" not in shown
