"""Tables whose rows depend on each other, or whose targets are coarse."""

import warnings

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import LassoCV
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from ..problems import fit

N_NEW = 800


def independent(rng, m=50, n=80):
    X = rng.standard_normal((m + N_NEW, n))
    return X, X[:, :4].sum(axis=1) + 1.3 * rng.standard_normal(len(X))


def time_series(rng):
    X = lfilter([0.3], [1, -0.95], rng.standard_normal((500 + N_NEW, 30)), axis=0)
    return X, lfilter(np.ones(5), [1], 0.1 * X[:, 0] + rng.standard_normal(len(X)))


def panel(rng):
    unit = np.arange(300 + N_NEW) // 6
    X = np.c_[rng.standard_normal((200, 40))[unit], rng.standard_normal((len(unit), 4))]
    return X, X[:, [0, 1, -1]].sum(axis=1) + rng.normal(0, 1.5, 200)[unit] + rng.normal(size=len(X))


def neighbourhoods(rng):
    """Both X and what it leaves unexplained drift along the file."""
    drift = lfilter([0.2], [1, -0.98], rng.standard_normal((400 + N_NEW, 31)), axis=0)
    X = drift[:, 1:] + 0.3 * rng.standard_normal((len(drift), 30))
    return X, X[:, :2].sum(axis=1) + drift[:, 0]


def copied(rng, jitter, noise):
    X, y = independent(rng)
    rows = np.r_[np.arange(50).repeat(4), 50 : len(y)]
    return rng.normal(X[rows], jitter), rng.normal(y[rows], noise)


def near_copies(rng):
    return copied(rng, 0.01, 0.01)


def repeated_measurements(rng):
    return copied(rng, 0.0, 0.8)


def flagged_texts(rng, m=150, share=0.08):
    X = 1.0 * (rng.random((m + N_NEW, 500)) < 1 / np.arange(2, 502))
    score = X[:, :8] @ rng.normal(1, 1, 8) + 0.5 * rng.standard_normal(len(X))
    return X, 1.0 * (score > np.quantile(score, 1 - share))


def few_flagged_texts(rng):
    return flagged_texts(rng, 50, 0.5)


def sorted_by_target(rng):
    X, y = independent(rng, 100)
    rows = np.r_[y[:100].argsort(), 100 : len(y)]
    return X[rows], y[rows]


KINDS = (
    independent, time_series, panel, neighbourhoods, near_copies, repeated_measurements,
    flagged_texts, few_flagged_texts, sorted_by_target,
)  # fmt: skip


def draws(kind, count):
    for seed in range(count):
        X, y = kind(np.random.default_rng(seed))
        yield X[:-N_NEW], y[:-N_NEW], X[-N_NEW:], y[-N_NEW:]


@pytest.mark.filterwarnings("ignore:Objective did not converge")
@pytest.mark.parametrize("kind", KINDS)
def test_the_default_predicts_as_well_as_lasso_cv(kind):
    peer = LassoCV(eps=0.01, max_iter=100)
    gaps = [fit(X, y).score(*new) - peer.fit(X, y).score(*new) for X, y, *new in draws(kind, 12)]
    assert np.mean(gaps) > -0.04


@pytest.mark.parametrize("kind", [panel, flagged_texts, few_flagged_texts, repeated_measurements])
def test_without_outliers_hubers_loss_does_as_well(kind):
    gaps = [
        fit(X, y, loss="huber").score(*new) - fit(X, y).score(*new) for X, y, *new in draws(kind, 8)
    ]
    assert np.mean(gaps) > -0.05


@pytest.mark.parametrize("kind", [independent, near_copies, repeated_measurements])
def test_the_order_of_unordered_rows_changes_nothing(kind):
    for X, y, *_ in draws(kind, 4):
        order = np.random.default_rng(0).permutation(len(y))
        assert_allclose(fit(X[order], y[order]).coef_, fit(X, y).coef_, atol=1e-7)


@pytest.mark.parametrize("kind", [panel, near_copies, flagged_texts])
def test_storage_and_integer_weights_do_not_change_the_choice(kind):
    ((X, y, *_),) = draws(kind, 1)
    counts = 1 + np.arange(len(y)) % 3
    expected = fit(X.repeat(counts, axis=0), y.repeat(counts))
    for stored in (X, sp.csr_array(X), da.from_array(X, (len(X) // 2, -1))):
        assert fit(stored, y, counts).alpha_ == pytest.approx(expected.alpha_)


def test_noise_in_flags_is_seldom_taken_for_an_exact_fit():
    assert sum(fit(X, y).alpha_ == 0 for X, y, *_ in draws(few_flagged_texts, 30)) <= 3


@pytest.mark.parametrize(("width", "n", "as_operator"), [(6.0, 300, False), (1.5, 2500, True)])
def test_folds_leave_every_spike_of_a_blur_in_sight(width, n, as_operator):
    """Neighbouring rows of a wide blur look like near-copies, and those of a spike have like y."""
    X, ratios = toeplitz(np.exp(-0.5 * (np.arange(n) / width) ** 2)), []
    for rng in map(np.random.default_rng, range(6)):
        w = np.zeros(n)
        w[25::50] = rng.uniform(0.4, 1, n // 50)
        y = rng.normal(X @ w, 0.01)
        model = fit(aslinearoperator(sp.csr_array(X)) if as_operator else X, y)
        # A threshold far below the noise on a column's correlation would let the noise in.
        ratios.append(model.alpha_ * model.lam_ / (0.01 * np.linalg.norm(X[n // 2])))
    assert np.median(ratios) > 0.3
    assert 0.1 < min(ratios) <= max(ratios) < 3


def test_on_real_districts_in_file_order_it_extrapolates_as_the_lasso_does(data_folder):
    """Least squares on the products of the coordinates fits every district but the next."""
    data, gaps = np.load(data_folder / "regression" / "california.npz"), []
    for first in range(0, 19000, 500):
        X = PolynomialFeatures(include_bias=False).fit_transform(data["X"][first:][:1000, :8])
        X, y = StandardScaler().fit(X[:700]).transform(X), data["y"][first:][:1000]
        with warnings.catch_warnings(action="ignore"):
            models = fit(X[:700], y[:700]), LassoCV(eps=0.01, max_iter=200).fit(X[:700], y[:700])
        gaps.append(np.subtract(*(model.score(X[700:], y[700:]) for model in models)))
    assert np.clip(gaps, -1, 1).mean() > -0.03
