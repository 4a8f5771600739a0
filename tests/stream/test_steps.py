"""partial_fit on streams of fresh rows."""

import pickle
from itertools import islice

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import SGDRegressor

from sklearn_wrask import SparseKaczmarzRegressor

INTERCEPT = 3.0


def stream(seed, n_features=2000, n_nonzero=20, size=100, noise=0.0, density=1.0):
    """Return the planted vector, and endless batches."""
    rng = np.random.default_rng(seed)
    coef = np.zeros(n_features)
    coef[rng.choice(n_features, n_nonzero, replace=False)] = rng.standard_normal(n_nonzero)

    def batches():
        while True:
            X = rng.standard_normal((size, n_features))
            if density < 1:
                X = sp.csr_array(X * (rng.random(X.shape) < density))
            errors = noise * np.linalg.norm(coef) * rng.standard_normal(size)
            yield X, X @ coef + INTERCEPT + errors

    return coef, batches()


def feed(model, batches, count):
    for X, y in islice(batches, count):
        model.partial_fit(X, y)
    return model


def error(model, coef):
    return np.linalg.norm(model.coef_ - coef) / np.linalg.norm(coef)


def reaches_the_truth(model, coef, batches, most):
    return any(error(feed(model, batches, 1), coef) <= 1e-6 for _ in range(most))


def test_a_noiseless_stream_is_recovered_within_10000_rows():
    models = [SparseKaczmarzRegressor(random_state=seed) for seed in range(10)]
    assert sum(reaches_the_truth(m, *stream(seed), 100) for seed, m in enumerate(models)) >= 9


@pytest.mark.parametrize("density", [1.0, 0.2], ids=["dense", "sparse"])
@pytest.mark.parametrize("size", [1, 7, 300])
def test_batches_of_any_size(size, density):
    coef, batches = stream(1, 60, 4, size, density=density)
    model = SparseKaczmarzRegressor(random_state=0)
    assert reaches_the_truth(model, coef, batches, 3000 // size)
    assert model.intercept_ == pytest.approx(INTERCEPT, abs=1e-5)


def test_row_steps_alone_recover_a_stream():
    model = SparseKaczmarzRegressor(finish=False, random_state=0)
    assert reaches_the_truth(model, *stream(0, 200, 5, 50), 100)
    assert model.n_newton_steps_ == model.n_support_steps_ == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_noisy_stream_keeps_improving_and_beats_tuned_sgd(seed):
    coef, batches = stream(seed, noise=0.05)
    model = SparseKaczmarzRegressor(random_state=0)
    rivals = [
        SGDRegressor(penalty="l1", alpha=alpha, eta0=eta0, random_state=0)
        for alpha in (1e-3, 3e-3, 1e-2, 3e-2, 1e-1)
        for eta0 in (3e-4, 1e-3, 3e-3, 1e-2)
    ]
    errors = []
    for count in (15, 135):
        for X, y in islice(batches, count):
            for each in (model, *rivals):
                each.partial_fit(X, y)
        errors.append(error(model, coef))
        assert errors[-1] < min(error(rival, coef) for rival in rivals)
    assert errors[1] <= errors[0] / 2


def test_pickling_in_mid_stream_changes_nothing():
    batches = list(islice(stream(0, 100, 5, 20, noise=0.05)[1], 12))
    model = feed(SparseKaczmarzRegressor(random_state=0), batches, 6)
    copy = pickle.loads(pickle.dumps(model))
    assert_array_equal(feed(copy, batches[6:], 6).coef_, feed(model, batches[6:], 6).coef_)


@pytest.mark.parametrize(("n_features", "most_numbers"), [(50, 7 * 52**2), (600, 12 * 600)])
def test_the_state_does_not_grow_with_the_rows(n_features, most_numbers):
    _, batches = stream(0, n_features, 5, 50, noise=0.05)
    model = SparseKaczmarzRegressor(random_state=0)
    early, late = (len(pickle.dumps(feed(model, batches, count))) for count in (3, 200))
    assert late <= early + 500 < 8 * most_numbers + 5000


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_a_stream_goes_on_from_fit(noise):
    coef, batches = stream(0, 300, 10, 200, noise)
    model = SparseKaczmarzRegressor(random_state=0).fit(*next(batches))
    before = error(model, coef)
    X, y = next(batches)
    assert error(model.partial_fit(X[:3], y[:3]), coef) <= 1.2 * before + 1e-9
    assert error(feed(model, batches, 30), coef) <= before / 2 + 1e-9


def test_fit_forgets_a_stream():
    _, batches = stream(0, 50, 5, 40, noise=0.05)
    streamed = feed(SparseKaczmarzRegressor(random_state=0), batches, 3)
    X, y = next(batches)
    fresh = SparseKaczmarzRegressor(random_state=0).fit(X, y)
    assert_array_equal(streamed.fit(X, y).coef_, fresh.coef_)


def test_rows_of_zero_weight_are_ignored():
    clean, dirty = (SparseKaczmarzRegressor(random_state=0) for _ in range(2))
    keep = np.arange(30) % 3 > 0
    for X, y in islice(stream(0, 50, 5, 30, noise=0.05)[1], 8):
        clean.partial_fit(X[keep], y[keep])
        dirty.partial_fit(X, np.where(keep, y, 1e3), sample_weight=keep)
        dirty.partial_fit(X, y, sample_weight=np.zeros(30))
    assert_allclose(dirty.coef_, clean.coef_, atol=1e-6)


def test_targets_stream_independently():
    one, two = (SparseKaczmarzRegressor(positive=True, random_state=0) for _ in range(2))
    for X, y in islice(stream(0, 50, 5, 30, noise=0.05)[1], 5):
        one.partial_fit(X, y)
        two.partial_fit(X, np.column_stack([-y, y]))
    assert_allclose(two.coef_[1], one.coef_, atol=1e-9)
    assert two.coef_.min() == 0


def test_a_refused_batch_leaves_the_stream_whole():
    _, batches = stream(0, 50, 5, 30)
    model = feed(SparseKaczmarzRegressor(random_state=0), batches, 2)
    before, (X, y) = pickle.dumps(model), next(batches)
    for bad_X, bad_y, cause in [
        (X * np.nan, y, "NaN"),
        (X[:, 1:], y, "49 features"),
        (X, np.column_stack([y, y]), "2 target"),
    ]:
        with pytest.raises(ValueError, match=cause):
            model.partial_fit(bad_X, bad_y)
    assert pickle.dumps(model) == before


def test_a_steady_stream_keeps_all_of_its_past():
    batches = list(islice(stream(0, 30, 5, 20, noise=0.5)[1], 300))
    model = feed(SparseKaczmarzRegressor(random_state=0), batches, 300)
    errors = np.concatenate([y - model.predict(X) for X, y in batches])
    assert errors.mean() == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("change", ["unscaled", "sorted"])
def test_a_wide_stream_takes_rows_as_a_file_holds_them(change):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((4000, 500))
    y = X[:, :10].sum(axis=1) + rng.standard_normal(4000)
    if change == "unscaled":
        X = (X + 3) * 10 ** rng.uniform(-2, 2, 500)
    order = y[:3000].argsort() if change == "sorted" else np.arange(3000)
    batches = ((X[rows], y[rows]) for rows in np.split(order, 30))
    assert (
        feed(SparseKaczmarzRegressor(random_state=0), batches, 30).score(X[3000:], y[3000:]) > 0.87
    )
