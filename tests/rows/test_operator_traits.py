"""Operators as people build them: with buffers, masks, one real side, or the wrong dtype."""

import threading
import time
import warnings
from types import SimpleNamespace

import joblib
import numpy as np
import pylops
import pytest
import scipy.fft
import scipy.sparse as sp
from numpy.testing import assert_allclose
from pylops.signalprocessing import FFT
from scipy.linalg import toeplitz
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sklearn_wrask import (
    SparseKaczmarzRegressor,
    SparseKaczmarzRegressorCV,
    diagnostics,
    sparse_kaczmarz,
    sparse_kaczmarz_path,
)

from ..kinds import Counted
from ..problems import system
from ..reference import assert_optimal, convex_solution, relative_error

pytestmark = [
    pytest.mark.usefixtures("matrix_free"),
    pytest.mark.filterwarnings("ignore:numpy backend always returns"),
]
RNG = np.random.default_rng(0)
G, H = RNG.standard_normal((2, 50, 128))
ROWS = np.sort(RNG.permutation(np.arange(1, 64))[:35])


def spikes(n, k, dtype=float, seed=0):
    rng, x = np.random.default_rng(seed), np.zeros(n, dtype)
    phases = np.exp(6j * rng.random(k)) if dtype is complex else 1
    x[rng.permutation(np.arange(1, n - 1))[:k]] = rng.uniform(1, 2, k) * phases
    return x


@pytest.fixture(params=[0, 2**25], ids=["by products", "readable"])
def either_way(request, monkeypatch):
    monkeypatch.setattr("sklearn_wrask._rows.operators.READABLE_BYTES", request.param)


@pytest.mark.parametrize(
    "model",
    [
        SparseKaczmarzRegressor(n_jobs=2),
        SparseKaczmarzRegressorCV(n_jobs=2, lams=[10], alphas=3, cv=2),
        SparseKaczmarzRegressorCV(n_jobs=2, lams=[10], alphas=3, cv=2, scoring="r2"),
    ],
)
def test_an_operator_is_called_from_one_thread(model, either_way):
    X, y, _ = system((30, 12), 3, noise=0.1)
    threads = set()

    def watched(M):
        return lambda v: (threads.add(threading.get_ident()), time.sleep(1e-5), M @ v)[-1]

    model.fit(LinearOperator(X.shape, watched(X), watched(X.T), dtype=float), np.c_[y, -y])
    assert threads == {threading.get_ident()}


REAL_UNKNOWNS = {
    "real FFT": pylops.Restriction(65, ROWS, dtype=complex) @ FFT(128, real=True),
    "imaginary columns": pylops.MatrixMult(1j * G, dtype=complex) @ pylops.Real(128),
    "toreal": pylops.MatrixMult(G + 1j * H, dtype=complex).toreal(forw=False, adj=True),
    "real all through": pylops.MatrixMult(G, dtype=complex) @ pylops.Real(128),
}


@pytest.mark.parametrize("A", REAL_UNKNOWNS.values(), ids=REAL_UNKNOWNS)
def test_real_unknowns_stay_real(A, either_way):
    x = spikes(128, 5)
    result = sparse_kaczmarz(A, A @ x)
    assert result.x.dtype == float
    assert_allclose(result.x, x, atol=1e-6)


@pytest.mark.parametrize("name", list(REAL_UNKNOWNS)[:3])
def test_a_complex_intercept_beside_real_unknowns(name, either_way):
    A = REAL_UNKNOWNS[name]
    M, b = np.array([A @ unit for unit in np.eye(128)]).T, A @ spikes(128, 5) + (2 - 3j)
    path = sparse_kaczmarz_path(A, b, alphas=[1e-3], lam=20, fit_intercept=True)
    centred, target = M - M.mean(axis=0), b - b.mean()
    stacked = np.r_[centred.real, centred.imag], np.r_[target.real, target.imag]
    assert_allclose(path.coefs[:, 0], convex_solution(*stacked, 20, 1e-3), atol=1e-6)
    assert path.intercepts[0] == pytest.approx(np.mean(b - M @ path.coefs[:, 0]))


COMPLEX_UNKNOWNS = {
    "inverse real FFT": pylops.Restriction(128, RNG.permutation(128)[:50]) @ FFT(128, real=True).H,
    "real part": pylops.Real(50) @ pylops.MatrixMult(G + 1j * H, dtype=complex),
    "imaginary part": pylops.Imag(50) @ pylops.MatrixMult(G + 1j * H, dtype=complex),
    "conjugate": pylops.MatrixMult(G + 1j * H, dtype=complex) @ pylops.Conj(128),
    "real entries": pylops.MatrixMult(G, dtype=complex),
}


@pytest.mark.parametrize("A", COMPLEX_UNKNOWNS.values(), ids=COMPLEX_UNKNOWNS)
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_complex_unknowns(A, noise, either_way):
    x = spikes(A.shape[1], 3, complex)
    b = A @ x + noise * np.random.default_rng(1).standard_normal(A.shape[0])
    result = sparse_kaczmarz(A, b, alpha="auto")
    assert relative_error(result.x, x) < 1e-6 + 10 * noise
    assert (result.alpha > 0) == (noise > 0)


def test_an_estimator_takes_a_filter_that_is_complex_only_inside():
    F = FFT(128, real=True)
    A, x = F.H @ pylops.Diagonal(np.linspace(1, 0.2, 65)) @ F, spikes(128, 4)
    model = SparseKaczmarzRegressor().fit(A, (A @ x).real + 1)
    assert_allclose(model.predict(A), (A @ x).real + 1, atol=1e-6)


@pytest.mark.parametrize("scale", [1.0, 1e-15, 1e15])
@pytest.mark.parametrize("seed", range(3))
def test_single_precision_is_found_by_probing(seed, scale):
    X, _, x = system((100, 400), 12, seed=seed)
    single = (scale * X).astype(np.float32)
    products = [lambda v, M=M: M @ v.astype(np.float32) for M in (single, single.T)]
    A = LinearOperator(X.shape, *products, dtype=np.float64)
    result = sparse_kaczmarz(A, (A @ x).astype(float))
    assert relative_error(result.x, x) < 1e-4
    assert result.n_products < 300


def test_data_in_the_shape_of_an_image():
    A, image = pylops.signalprocessing.DCT((6, 8)), spikes(48, 3).reshape(6, 8)
    b = A @ image
    assert b.shape == (6, 8)
    assert_allclose(sparse_kaczmarz(A, b, x0=image).x, image.ravel(), atol=1e-7)
    assert SparseKaczmarzRegressor().fit(A, b).score(A, b) == pytest.approx(1)
    assert SparseKaczmarzRegressorCV(alphas=3, lams=[9], scoring="r2").fit(A, b).coef_.ndim == 1


@pytest.mark.parametrize(
    ("A", "b", "remedy"),
    [
        (pylops.Restriction(128, ROWS) @ FFT(128), np.ones(35), "Restriction.*dtype=complex"),
        (COMPLEX_UNKNOWNS["real part"], 1j * np.ones(50), r"b\.real"),
        (REAL_UNKNOWNS["real all through"], 1j * np.ones(50), r"b\.real"),
        (SimpleNamespace(ishape=[4, 4], oshape=[4, 4]), np.ones(16), "SigPy.*LinearOperator"),
    ],
)
@pytest.mark.filterwarnings("ignore:Casting complex values")
def test_an_error_gives_the_remedy(A, b, remedy):
    with pytest.raises(ValueError, match=remedy):
        sparse_kaczmarz(A, b)


def test_the_bounds_of_the_paper_need_a_matrix():
    with pytest.raises(ValueError, match=r"operator.*np\.eye"):
        diagnostics.convergence_factor(aslinearoperator(G), spikes(128, 2), 1.0)


def masked_and_restricted(n):
    mask = np.random.default_rng(0).random(n) < 0.25
    M = scipy.fft.dct(np.eye(n), axis=0, norm="ortho")
    return mask[:, None] * M, M[mask], mask


@pytest.mark.parametrize("hold", [np.asarray, Counted])
@pytest.mark.parametrize("options", [{"alpha": "auto"}, {"noise_level": 0.01}], ids=str)
def test_rows_of_zeros_do_not_count_as_samples(options, hold):
    masked, restricted, mask = masked_and_restricted(400)
    b = masked @ spikes(400, 8) + 0.01 * np.random.default_rng(1).standard_normal(400)
    if hold is np.asarray and "alpha" in options:  # There, noise on them shows that y is noisy.
        b *= mask
    result = sparse_kaczmarz(hold(masked), b, lam=20, **options)
    expected = sparse_kaczmarz(hold(restricted), b[mask], lam=20, **options)
    assert_allclose(result.x, expected.x, atol=1e-6)
    assert_allclose(masked @ result.x + result.alpha * result.dual, b, atol=1e-7)


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_mask_costs_no_products(fit_intercept):
    masked, restricted, mask = masked_and_restricted(1000)
    b, operators = masked @ spikes(1000, 40), (Counted(masked), Counted(restricted))
    for A, y in zip(operators, (b, b[mask]), strict=True):
        SparseKaczmarzRegressor(fit_intercept=fit_intercept).fit(A, y)
    assert operators[0].count < 1.2 * operators[1].count


def test_rows_of_zeros_still_measure_an_intercept():
    masked, _, _ = masked_and_restricted(100)
    y = masked @ spikes(100, 3) + np.random.default_rng(1).normal(3, 0.1, 100)
    assert_optimal(SparseKaczmarzRegressor().fit(Counted(masked), y), masked, y)


def blurred_points(side=64, k=40):
    def blur(v):
        return gaussian_filter(v.reshape(side, side), 1.5, mode="wrap").ravel()

    A, x = LinearOperator((side**2, side**2), blur, blur, dtype=float), spikes(side**2, k)
    level = 0.02 * np.std(A @ x)
    return A, A @ x + level * np.random.default_rng(1).standard_normal(side**2), x, level


@pytest.mark.parametrize("is_known", [True, False])
def test_deblurring_takes_few_products(is_known):
    A, b, x, level = blurred_points()
    result = sparse_kaczmarz(A, b, alpha="auto", noise_level=level if is_known else None)
    assert result.n_products < 3500
    assert relative_error(result.x, x) < 0.05


def test_noise_is_named_long_before_an_exact_fit_would_end():
    A, b, _, _ = blurred_points()
    A = Counted(A)
    A._rmatvec = A._matvec  # A blur is symmetric.
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning) as warned:
        sparse_kaczmarz(A, b)
    assert 'alpha="auto", or noise_level' in str(warned.value)
    assert A.count < 3000


@pytest.mark.parametrize("hold", [Counted, np.asarray, sp.csr_array])
def test_the_warning_about_noise_comes_once_and_only_when_due(hold):
    M = toeplitz(np.exp(-0.5 * (np.arange(200) / 1.5) ** 2))[::2]
    clean = M @ spikes(200, 5)
    noisy = clean[:, None] + np.random.default_rng(0).normal(0, 0.02, (100, 2))
    with warnings.catch_warnings(record=True, action="always") as warned:
        sparse_kaczmarz(hold(M), clean)
        sparse_kaczmarz(hold(M), noisy, noise_level=0)
        assert not warned
        result = sparse_kaczmarz(hold(M), noisy)
    assert [each.filename for each in warned] == [__file__]
    assert_allclose(M @ result.x, noisy, atol=1e-6)


def test_a_preference_for_processes_does_not_stop_an_operator():
    X, y, w = system((40, 60), 3)
    with joblib.parallel_config(prefer="processes"):
        model = SparseKaczmarzRegressor(n_jobs=2).fit(Counted(X), np.c_[y, -y])
    assert_allclose(model.coef_, [w, -w], atol=1e-6)
