"""`max_passes`."""

from functools import partial

import numpy as np
import pytest
import scipy.fft
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.exceptions import ConvergenceWarning

from sklearn_wrask import SparseKaczmarzRegressor, sparse_kaczmarz, sparse_kaczmarz_path
from sklearn_wrask.datasets import make_sparse_system

from .. import kinds
from ..kinds import Counted
from ..problems import system
from ..reference import relative_error

OPTIONS = [
    {},
    {"alpha": 0.05},
    {"alpha": "auto"},
    {"noise_level": 0.3},
    {"alpha": "auto", "loss": "huber"},
    {"alpha": "auto", "reweight": True},
    {"alpha": 0.05, "feature_groups": np.arange(600) // 3},
]


@pytest.mark.parametrize("max_passes", [7, 20])
@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: "-".join(options))
def test_max_passes_bounds_the_products_and_returns_a_useful_fit(options, max_passes):
    X, b, _ = system((300, 600), 25, 0.05)
    A = Counted(X)
    with pytest.warns(ConvergenceWarning, match=f"max_passes={max_passes}") as warned:
        result = sparse_kaczmarz(A, b, max_passes=max_passes, **options)
    assert (len(warned), result.status, result.converged) == (1, "max_passes", False)
    assert max_passes <= result.n_products == A.count <= 2 * max_passes
    if max_passes == 20:
        assert relative_error(A @ result.x, b) < (0.6 if "loss" in options else 0.5)


@pytest.mark.parametrize("hold", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(
    "options", [{}, {"finish": False, "alpha": 1.0}, {"debias": True}], ids=str
)
def test_more_passes_give_a_better_fit_and_enough_change_nothing(hold, options):
    X, y, w = make_sparse_system((200, 400), 20, noise=0.05, random_state=0)
    model, errors = SparseKaczmarzRegressor(random_state=0, **options), []
    for max_passes in (0.5, 12):
        with pytest.warns(ConvergenceWarning, match="max_passes"):
            errors.append(
                relative_error(model.set_params(max_passes=max_passes).fit(hold(X), y).coef_, w)
            )
        assert not model.converged_
    assert errors[1] < 0.7 < errors[0]
    unlimited = model.set_params(max_passes=None).fit(hold(X), y).coef_
    assert_array_equal(model.set_params(max_passes=10**6).fit(hold(X), y).coef_, unlimited)


def test_each_target_and_each_batch_has_its_own_budget():
    X, y, _ = system((200, 400), 10)
    model = SparseKaczmarzRegressor(max_passes=15, n_jobs=1).fit(X, np.outer(y, np.arange(1, 9)))
    assert model.converged_
    X, y, _ = system((300, 40), 5, 0.1)
    stream = SparseKaczmarzRegressor().fit(X[:100], y[:100]).set_params(max_passes=2)
    assert not stream.partial_fit(X[100:], y[100:]).converged_
    assert stream.score(X, y) > 0.9


@pytest.mark.parametrize("value", [0, -1, np.nan, "all"])
def test_a_bad_budget_is_named(value):
    with pytest.raises(ValueError, match="max_passes"):
        sparse_kaczmarz(np.eye(2), np.ones(2), max_passes=value)


@pytest.mark.parametrize("shape", [(60, 150), (150, 60)])
@pytest.mark.parametrize("phase", [1, 1j])
def test_a_small_operator_costs_at_most_twice_its_matrix(shape, phase):
    rng = np.random.default_rng(0)
    X = kinds.uneven_units(rng, *shape) * phase
    b = X[:, :4].sum(axis=1) + 0.01 * rng.standard_normal(len(X))
    most = 2 * min(shape) + 40  # With the dot test, and the products that measure the columns.
    for solve in (sparse_kaczmarz, sparse_kaczmarz_path):
        options = {"alpha": "auto"} if solve is sparse_kaczmarz else {}
        found, expected = (solve(A, b, random_state=0, **options) for A in (Counted(X), X))
        assert found.n_products <= most
        field = "x" if options else "coefs"
        assert_allclose(getattr(found, field), getattr(expected, field), atol=1e-9)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_larger_budget_never_returns_a_worse_iterate(matrix_free):
    rng = np.random.default_rng(0)
    M = scipy.fft.dct(np.eye(2048), axis=0, norm="ortho")[rng.permutation(2048)[:512]]
    _, b, x = make_sparse_system(M, 25, noise=0.05, random_state=0)
    fits = [sparse_kaczmarz(Counted(M), b, alpha="auto", max_passes=k) for k in (12, 25, 50, 100)]
    assert not fits[-1].converged
    assert np.all(np.diff([relative_error(each.x, x) for each in fits]) < 1e-3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_compressible_signal_nears_its_noise_level_in_twenty_passes():
    rng, n = np.random.default_rng(0), 2**14
    DCT = LinearOperator(
        (n, n), *(partial(f, axis=0, norm="ortho") for f in (scipy.fft.dct, scipy.fft.idct))
    )
    A = aslinearoperator(sp.eye_array(n, format="csr")[rng.permutation(n)[: n // 2]]) @ DCT
    clean = A @ (rng.choice([-1, 1], n) / (1 + rng.permutation(n)))
    level = 0.01 * clean.std()
    b = clean + level * rng.standard_normal(len(clean))
    found = sparse_kaczmarz(A, b, noise_level=level, max_passes=20, random_state=0)
    assert np.std(A @ found.x - b) < 2 * level
