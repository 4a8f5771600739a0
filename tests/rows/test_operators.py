from types import SimpleNamespace

import numpy as np
import pylops
import pytest
import scipy.fft
import spgl1
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import toeplitz
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sklearn_wrask import (
    SparseKaczmarzRegressor,
    SparseKaczmarzRegressorCV,
    sparse_kaczmarz,
    sparse_kaczmarz_path,
)

from ..memory import peak_of
from ..problems import grouped_system, system, uneven_weights
from ..reference import assert_optimal, relative_error, shrink

pytestmark = pytest.mark.usefixtures("matrix_free")

X, y, w = system((40, 80), 5)


def duck(**changes):
    parts = {"shape": X.shape, "dtype": X.dtype, "matvec": X.__matmul__, "rmatvec": X.T.__matmul__}
    return SimpleNamespace(**{key: v for key, v in (parts | changes).items() if v is not None})


class PartialCosines:
    dtype = np.dtype(float)

    def __init__(self, n):
        self.rows = np.random.default_rng(0).permutation(n)[: n // 4]
        self.shape, self.count = (n // 4, n), 0

    def matvec(self, x):
        self.count += 1
        return scipy.fft.dct(x, norm="ortho")[self.rows]

    def rmatvec(self, u):
        self.count += 1
        return scipy.fft.idct(np.bincount(self.rows, u, self.shape[1]), norm="ortho")


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_a_large_support_takes_few_products_and_vectors(noise):
    A, rng = PartialCosines(2**15), np.random.default_rng(1)
    x = rng.standard_normal(2**15) * (rng.random(2**15) < 0.04)
    b, A.count = A.matvec(x) + noise * rng.standard_normal(2**13), 0
    sparse_kaczmarz(aslinearoperator(X), y, noise_level=noise)  # Compiling allocates too.
    result, peak = peak_of(lambda: sparse_kaczmarz(A, b, noise_level=noise))
    assert result.n_products == A.count < 500
    assert peak < 36 * x.nbytes
    assert relative_error(result.x, x) < 1e-6 + 10 * noise
    assert np.std(A.matvec(result.x) - b) == pytest.approx(noise, abs=1e-5)


@pytest.mark.parametrize(("tol", "most_products"), [(1e-3, 1000), (1e-8, 40_000)])
def test_an_exact_fit_of_a_signal_that_is_not_sparse(tol, most_products):
    A, rng = PartialCosines(2048), np.random.default_rng(1)
    b = A.matvec(rng.standard_normal(2048) / rng.permutation(np.arange(1, 2049)))
    result = sparse_kaczmarz(A, b, tol=tol, noise_level=0)
    assert result.n_products < most_products
    assert relative_error(A.matvec(result.x), b) <= tol
    mismatch = shrink(A.rmatvec(result.dual), result.lam) - result.x
    assert (
        np.linalg.norm(mismatch) / np.sqrt(512)
        <= 1.1 * np.clip(1e7 * tol, 10, 1000) * tol * np.abs(result.x).max()
    )


def test_a_pylops_transform():
    rng, x = np.random.default_rng(0), np.where(np.arange(512) % 50 == 3, 1 - 1j, 0)
    A = pylops.Restriction(512, rng.permutation(512)[:100], dtype=complex)
    A = A @ pylops.signalprocessing.FFT(512, dtype=complex)
    assert relative_error(sparse_kaczmarz(A, A @ x).x, x) < 1e-6
    assert sparse_kaczmarz_path(A, A @ x, alphas=3).n_products > 0


@pytest.mark.parametrize("wrap", [aslinearoperator, pylops.MatrixMult])
@pytest.mark.parametrize(
    "options", [{}, {"noise_level": 0.3}, {"debias": True}, {"reweight": True}], ids=str
)
def test_an_estimator_does_as_well_as_on_the_matrix(wrap, options):
    X, y, w = system((120, 450), 6, noise=0.1)
    X, weights = X + 2, uneven_weights(120)
    stored, model = (SparseKaczmarzRegressor(**options).fit(A, y, weights) for A in (X, wrap(X)))
    assert relative_error(model.coef_, w) < 1.3 * relative_error(stored.coef_, w)
    assert_allclose(model.predict(wrap(X)), X @ model.coef_ + model.intercept_)
    assert model.score(wrap(X), y) == pytest.approx(model.score(X, y))
    if not options:
        assert_optimal(model, X, y, weights)


@pytest.mark.parametrize("is_read", [False, True])
@pytest.mark.parametrize("scoring", [None, "r2"])
def test_cross_validation_matches_that_of_the_matrix(scoring, is_read, monkeypatch):
    monkeypatch.setattr("sklearn_wrask._rows.operators.READABLE_BYTES", 2**20 * is_read)
    X, y, _ = system((60, 30), 4, noise=0.2)
    model = SparseKaczmarzRegressorCV(lams=[10], alphas=[3, 0.3, 0.03], scoring=scoring)
    scores = [model.fit(A, y).cv_results_["mean_test_score"] for A in (X, aslinearoperator(X))]
    are_only_ranked = scoring is None and not is_read
    assert_allclose(*scores, rtol=1e-2 if are_only_ranked else 1e-3)


def test_a_blur_and_uneven_columns():
    blur, x = (
        toeplitz(np.exp(-0.5 * (np.arange(200) / 2.5) ** 2)),
        1.0 * (np.arange(200) % 45 == 20),
    )
    for A in (blur, blur * np.geomspace(1, 1000, 200)):
        assert relative_error(sparse_kaczmarz(aslinearoperator(A), A @ x).x, x) < 1e-6


def test_single_precision_products():
    single = X.astype(np.float32)
    products = [lambda v, M=M: M @ v.astype(np.float32) for M in (single, single.T)]
    A = LinearOperator(X.shape, *products, dtype=np.float32)
    assert relative_error(sparse_kaczmarz(A, y).x, w) < 1e-4
    expected = sparse_kaczmarz(X, y, lam=10, alpha=0.5).x
    assert relative_error(sparse_kaczmarz(A, y, lam=10, alpha=0.5).x, expected) < 1e-4


def test_an_operator_may_spoil_its_argument_and_reuse_its_output():
    def careless(M):
        out = np.empty(len(M))
        return lambda v: (np.matmul(M, v, out=out), v.fill(7.0))[0]

    b = y.copy()
    result = sparse_kaczmarz(duck(matvec=careless(X), rmatvec=careless(X.T)), b, alpha=0.1, lam=10)
    assert_allclose(result.x, sparse_kaczmarz(X, y, alpha=0.1, lam=10).x, atol=1e-6)
    assert_array_equal(b, y)


@pytest.mark.parametrize(
    ("A", "cause"),
    [
        (duck(rmatvec=None), "no adjoint"),
        (LinearOperator(X.shape, X.__matmul__, dtype=float), "no adjoint"),
        (pylops.FunctionOperator(X.__matmul__, *X.shape), "no adjoint"),
        (duck(rmatvec=lambda u: 1.1 * u @ X), "dot test"),
        (duck(rmatvec=lambda u: u[::-1] @ X), "dot test"),
        (duck(dtype=complex, matvec=(1j * X).dot, rmatvec=(1j * X.T).dot), "dot test"),
        (duck(matvec=lambda v: X[1:] @ v), r"returned shape \(39,\)"),
        (LinearOperator(X.shape, X.__matmul__, lambda u: u, dtype=float), "rmatvec does not fit"),
        (duck(matvec=lambda v: X @ v * np.nan), "matvec returned NaN"),
        (duck(matvec=lambda v: X @ v if v.all() else np.full(40, np.nan)), "matvec returned NaN"),
        (duck(matvec=lambda v: 1j * X @ v), "complex dtype"),
        (duck(dtype=None), "needs a dtype"),
    ],
)
def test_a_broken_operator_is_named(A, cause):
    with pytest.raises(ValueError, match=cause):
        sparse_kaczmarz(A, y)


def test_what_needs_rows_or_real_data_is_refused():
    with pytest.raises(ValueError, match=r"finish=False.*operator"):
        sparse_kaczmarz(duck(), y, finish=False)
    with pytest.raises(ValueError, match="sparse_kaczmarz takes complex"):
        SparseKaczmarzRegressor().fit(aslinearoperator(1j * X), y)


def test_progress_and_interrupts(capsys):
    sparse_kaczmarz(duck(), y, verbose=1)
    assert "support=5" in capsys.readouterr().err

    def interrupted(v):
        if not v.all():
            raise KeyboardInterrupt
        return X @ v

    model = SparseKaczmarzRegressor()
    with pytest.raises(KeyboardInterrupt):
        model.fit(duck(matvec=interrupted), y)
    assert not hasattr(model, "n_features_in_")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("case", ["bp", "bpdn", "weights", "mmv"])
def test_the_equivalents_of_spgl1(case):
    A, B, _, _ = grouped_system((40, 80), 6, 1, n_targets=3, noise=0.0 if case == "bp" else 0.1)
    b, weights = B[:, 0], np.random.default_rng(0).uniform(0.5, 2, 80)
    closely = {"opt_tol": 1e-9, "bp_tol": 1e-9, "ls_tol": 1e-9, "iter_lim": 20_000}
    options = {"lam": 1e5, "noise_level": 0.8 / np.sqrt(b.size)}
    if case == "bp":
        theirs, ours = spgl1.spg_bp(A, b, **closely), sparse_kaczmarz(A, b)
    elif case == "bpdn":
        theirs, ours = spgl1.spg_bpdn(A, b, 0.8, **closely), sparse_kaczmarz(A, b, **options)
    elif case == "weights":
        theirs = spgl1.spg_bpdn(A, b, 0.8, weights=weights, **closely)
        ours = sparse_kaczmarz(A, b, penalty_factor=weights, **options)
    else:
        theirs = spgl1.spg_mmv(A, B, 0.8 * np.sqrt(3), **closely)
        ours = sparse_kaczmarz(A, B, joint=True, **options)
    assert relative_error(ours.x, theirs[0]) < 1e-4


def test_several_right_hand_sides_are_solved_apart():
    B = np.column_stack([y, y + np.sin(np.arange(40))])
    result = sparse_kaczmarz(X, B, alpha="auto", random_state=0)
    for column, b in enumerate(B.T):
        alone = sparse_kaczmarz(X, b, alpha="auto", random_state=0)
        assert_allclose(result.x[:, column], alone.x, atol=1e-9)
        assert result.alpha[column] == pytest.approx(alone.alpha)
    assert result.alpha[0] == 0 < result.alpha[1]
    assert result.dual.shape == B.shape


def test_a_slightly_unmatched_adjoint_warns_once_and_gives_no_certificate():
    back = X * (1.01 + 0.02 * np.random.default_rng(0).standard_normal(X.shape))
    with pytest.warns(UserWarning, match=r"misses a dot test by \d\.\d\d%") as warned:
        result = sparse_kaczmarz(duck(rmatvec=back.T.__matmul__), y)
    assert (len(warned), result.converged, result.dual.any()) == (1, True, False)
    assert relative_error(result.x, w) < 0.03
