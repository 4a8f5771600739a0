"""Which methods run, what they report, and how they are stopped."""

from itertools import groupby

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.linalg import LinearOperator
from sklearn.exceptions import ConvergenceWarning

from sklearn_wrask import SparseKaczmarzRegressor, sparse_kaczmarz
from sklearn_wrask.datasets import make_sparse_system

from .. import kinds
from ..kinds import Counted
from ..reference import convex_solution, relative_error, shrink


def system(shape, k, noise=0.0):
    return make_sparse_system(shape, k, noise=noise, random_state=0)[:2]


def bumps():
    X = kinds.bumps(None, 60, 120)
    return X, X[:, [20, 55, 90]] @ [1.0, -1.0, 2.0]


def through_products(A, b):
    return Counted(A), b


PAIRS = {"feature_groups": np.arange(120) // 2}
#: A problem for each method.
CASES = {
    "Kaczmarz": lambda: (*system((80, 40), 5), {"finish": False}),
    "block Kaczmarz": lambda: (*system((2000, 50), 5), {}),
    "greedy search": lambda: (*system((100, 300), 12), {}),
    "dual certificate": lambda: (*system((100, 300), 12), {}),
    "active-set Newton": lambda: (*system((60, 120), 5, 0.1), {"alpha": 0.1}),
    "coordinate descent": lambda: (*system((500, 300), 200, 0.1), {"alpha": 0.1}),
    "block coordinate descent": lambda: (*system((60, 120), 5, 0.1), {"alpha": 0.1, **PAIRS}),
    "group Newton": lambda: (*bumps(), {"alpha": 1e-6, **PAIRS}),
    "proximal point": lambda: (*system((40, 120), 30), {}),
    "stepwise selection": lambda: (*bumps(), {}),
    "FISTA": lambda: (*through_products(*system((60, 120), 5, 0.1)), {"alpha": 0.1}),
    "PDHG": lambda: (*through_products(*system((420, 900), 400)), {"tol": 1e-3}),
}
each_method = pytest.mark.parametrize("method", CASES)


def measured_residual(A, b, result, labels=None, tol=1e-8):
    """The manual's definition."""
    A, x, u = getattr(A, "matrix", A), result.x, result.dual
    first = np.linalg.norm(A @ x + result.alpha * u - b) / np.linalg.norm(b)
    if not u.any():
        return first
    z, threshold = A.T @ u, result.lam * (1 if labels is None else np.sqrt(2))
    lengths = np.abs(z) if labels is None else np.sqrt(np.bincount(labels, z**2))[labels]
    distance, largest = (
        np.linalg.norm(z * shrink(lengths, threshold) / lengths - x),
        np.abs(x).max(),
    )
    scale = np.sqrt(np.count_nonzero(x) + 1) * min(
        largest + threshold, np.clip(1e7 * tol, 10, 1000) * largest
    )
    return max(first, distance / max(distance, scale, 1e-300))


@each_method
def test_the_history_names_each_method(method, matrix_free):
    A, b, options = CASES[method]()
    assert method in sparse_kaczmarz(A, b, random_state=0, **options).history["method"]


def test_the_default_fit_opens_with_row_steps():
    model = SparseKaczmarzRegressor().fit(*system((100, 300), 12))
    methods = [name for name, _ in groupby(model.history_["method"])]
    assert methods == ["Kaczmarz", "greedy search", "dual certificate"]
    assert model.history_["n_iter"][1] > 0


@each_method
def test_a_callback_can_stop_any_method_and_the_residual_is_measured(method, matrix_free):
    A, b, options = CASES[method]()
    methods, seen = sparse_kaczmarz(A, b, random_state=0, **options).history["method"], []
    n_calls = max(list(methods).index(method) + 1, 2)

    def callback(state):
        seen.append(state.x)
        return len(seen) == n_calls - isinstance(A, Counted)

    result = sparse_kaczmarz(A, b, random_state=0, callback=callback, **options)
    assert (result.status, result.converged) == ("callback", False)
    assert method in result.history["method"]
    assert_array_equal(result.x, seen[-1])
    expected = measured_residual(
        A, b, result, options.get("feature_groups"), options.get("tol", 1e-8)
    )
    assert (
        result.residual
        == result.history["residual"][-1]
        == pytest.approx(expected, rel=1e-3, abs=1e-9)
    )


def blur(n=6000, seed=0):
    rng = np.random.default_rng(seed)
    A = LinearOperator((n, n), *[lambda v: gaussian_filter1d(v, 1.5, mode="wrap")] * 2, dtype=float)
    b = A @ (rng.uniform(0.3, 1, n) * (rng.random(n) < 0.02))
    return A, b + 0.02 * b.std() * rng.standard_normal(n), 0.02 * b.std()


def test_a_loose_fit_reports_a_loose_residual():
    A, b, sigma = blur(60_000)  # The support is too large for Newton steps, which are exact.
    result = sparse_kaczmarz(A, b, noise_level=sigma, tol=1e-2)
    assert result.residual == pytest.approx(measured_residual(A, b, result, tol=1e-2), rel=1e-6)
    assert 1e-6 < result.residual <= 1e-2


@pytest.mark.parametrize(
    "options", [{"alpha": "auto"}, {"alpha": 1e-4}, {"noise_level": 0.001}], ids=str
)
@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_looser_tol_costs_no_more(options, seed):
    A, b, _ = blur(3000, seed)
    fits = [sparse_kaczmarz(A, b, tol=tol, **options) for tol in (3e-2, 1e-4, 1e-6, 1e-8)]
    counts = np.array([fit.n_products for fit in fits])
    # Newton steps end exactly, whatever the tolerance, but may take over a little later.
    assert np.all(counts[:-1] <= 1.05 * counts[1:])
    assert all(fit.alpha > 0 for fit in fits)


def test_inconsistent_joint_targets_on_uneven_columns_are_least_squares():
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((60, 12)) * np.geomspace(1e-2, 1e3, 12), rng.standard_normal((60, 3))
    with pytest.warns(ConvergenceWarning, match="no exact solution, so this is the least-squares"):
        result = sparse_kaczmarz(A, B, joint=True)
    assert result.status == "least_squares"
    assert_allclose(result.x, np.linalg.lstsq(A, B, rcond=None)[0], rtol=1e-6)


@pytest.mark.parametrize("n_rows", [1, 2, 3])
@pytest.mark.parametrize("options", [{}, {"debias": True}, {"reweight": True}], ids=str)
def test_joint_targets_of_zeros_end(n_rows, options):
    X = np.arange(float(n_rows))[:, None]
    model = SparseKaczmarzRegressor(joint=True, **options).fit(X, np.zeros((n_rows, 3)))
    assert model.converged_
    assert not model.coef_.any()


@pytest.mark.parametrize("hold", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("shape", [(30, 90), (90, 30)])
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("n_targets", [1, 2])
def test_block_coordinate_descent_alone_agrees_with_cvxpy(hold, shape, positive, n_targets):
    rng = np.random.default_rng(0)
    X = (rng.standard_normal(shape) + 1) * (rng.random(shape) < 0.3)
    Y, labels = (
        rng.standard_normal((shape[0], n_targets)).squeeze(),
        rng.integers(20, size=shape[1]),
    )
    options = {"feature_groups": labels, "positive": positive, "fit_intercept": True}
    model = SparseKaczmarzRegressor(2.0, alpha=0.3, joint=True, **options).fit(hold(X), Y)
    assert set(model.history_["method"]) == {"Kaczmarz", "block coordinate descent"}
    assert relative_error(model.coef_.T, convex_solution(X, Y, 2.0, 0.3, **options)) < 1e-6
