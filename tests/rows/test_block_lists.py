"""X as a list of blocks, and row steps on them."""

import gc
import weakref

import numpy as np
import pylops
import pytest
import scipy.fft
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator
from sklearn.exceptions import ConvergenceWarning

from sklearn_wrask import SparseKaczmarzRegressor, sparse_kaczmarz, sparse_kaczmarz_path

from ..kinds import Counted, projections
from ..memory import peak_of
from ..problems import RULES, corrupted, system, uneven_weights
from ..reference import exact_step_by_sorting, relative_error, shrink

pytestmark = pytest.mark.usefixtures("matrix_free")

MATRICES, IMAGE = projections(48, 30)
SINOGRAM = np.concatenate([matrix @ IMAGE for matrix in MATRICES])


def mixed(X):
    """Of every kind, and of unequal heights."""
    holders = np.asarray, sp.coo_array, Counted, lambda M: pylops.MatrixMult(M, dtype=M.dtype)
    cuts = [1, len(X) // 7, len(X) // 4, *range(len(X) // 3, len(X), len(X) // 12)]
    return [holders[k % 4](part) for k, part in enumerate(np.split(X, cuts))]


def passes_of(blocks):
    return sum(block.count for block in blocks) / (2 * len(blocks))


@pytest.mark.parametrize("step", ["exact", "inexact"])
@pytest.mark.parametrize("sampling", ["cyclic", "greedy"])
def test_the_steps_are_the_papers_on_a_combined_row(step, sampling):
    A, b, _ = system((24, 40), 3)
    blocks, parts, iterates = np.split(A, [5, 13, 20]), np.split(b, [5, 13, 20]), []
    options = {"lam": 2, "step": step, "sampling": sampling, "finish": False, "callback_every": 1}
    sparse_kaczmarz(blocks, b, callback=lambda s: iterates.append(s.x) or s.n_iter == 12, **options)
    z = np.zeros(40)
    for k, iterate in enumerate(iterates):
        residuals = [M @ shrink(z, 2) - part for M, part in zip(blocks, parts, strict=True)]
        distances = [r @ r / np.sum(M**2) for M, r in zip(blocks, residuals, strict=True)]
        i = k % 4 if sampling == "cyclic" else np.argmax(distances)
        r, d = residuals[i], blocks[i].T @ residuals[i]
        t = exact_step_by_sorting(d, z, r @ parts[i], 2) if step == "exact" else r @ r / (d @ d)
        z = z - t * d
        assert_allclose(iterate, shrink(z, 2), atol=1e-9)
    assert len(iterates) == 12


@pytest.mark.parametrize("pool_size", [None, 3])
@pytest.mark.parametrize("sampling", RULES)
def test_every_rule_converges_alone(sampling, pool_size):
    A, b, x = system((120, 60), 5)
    options = {"sampling": sampling, "pool_size": pool_size, "p": 2, "random_state": 0}
    result = sparse_kaczmarz(mixed(A), b, finish=False, **options)
    assert set(result.history["method"]) == {"Kaczmarz"}
    assert_allclose(result.x, x, atol=1e-6)


def test_a_large_p_finds_the_block_that_is_off():
    blocks = [np.eye(1, 30, j) for j in range(30)]
    options = {"lam": 0, "sampling": "weighted", "finish": False, "random_state": 0}
    stop = {"callback": lambda state: state.x.any(), "callback_every": 1}
    steps = [sparse_kaczmarz(blocks, np.eye(30)[7], p=p, **options, **stop).n_iter for p in (0, 2)]
    assert steps[1] == 1 < steps[0]


@pytest.mark.parametrize("shape", [(60, 120), (360, 40)])
@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 0.0},
        {"alpha": 0.3},
        {"noise_level": 0.2},
        {"alpha": 0.3, "positive": True},
        {"alpha": 0.3, "penalty_factor": [0, 1, 2, np.inf]},
        {"alpha": 0.3, "feature_groups": range(10)},
        {"alpha": 0.3, "loss": "huber", "noise_level": 0.2},
        {"alpha": 20.0, "finish": False},
    ],
    ids=str,
)
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_it_ends_at_the_answer_of_the_stacked_matrix(shape, options, fit_intercept):
    X, _, w = system(shape, 4)
    # Blocks with much in common look like an image, and would stop early at a noise level.
    X, weights = X + (options.keys() != {"noise_level"}), uneven_weights(shape[0])
    y = X @ w + 0.1 * np.sin(np.arange(len(X))) * (options.get("alpha") != 0)
    y = corrupted(y, 0.05) if "loss" in options else y
    per_feature = {"penalty_factor", "feature_groups"} & options.keys()
    options = options | {name: np.resize(options[name], shape[1]) for name in per_feature}
    model = SparseKaczmarzRegressor(10, fit_intercept=fit_intercept, random_state=0, **options)
    expected = model.fit(X, y, weights).predict(X), model.coef_
    assert_allclose(model.fit(tuple(mixed(X)), y, weights).coef_, expected[1], atol=1e-5)
    assert_allclose(model.predict(mixed(X)), expected[0], atol=1e-4)


@pytest.mark.parametrize("complex_rows", [0, 50, 200])
@pytest.mark.parametrize("options", [{}, {"joint": True}, {"positive": True}], ids=str)
def test_complex_blocks_beside_real_ones(complex_rows, options):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((200, 80)).view(complex)
    A[complex_rows:].imag = 0
    blocks = [M if M.imag.any() else M.real for M in np.split(A, 8)]
    blocks[::2] = map(Counted, blocks[::2])
    x = np.eye(40)[:, [3]] * [1, 2] * (1 if "positive" in options else 1 - 2j)
    result = sparse_kaczmarz(blocks, A @ x, random_state=0, **options)
    assert_allclose(result.x, x, atol=1e-6)
    assert result.n_iter > 8
    path = short_path(blocks, A @ x[:, 0] + 1j)
    assert_allclose(path.intercepts, short_path(A, A @ x[:, 0] + 1j).intercepts, atol=1e-6)


def short_path(A, b):
    return sparse_kaczmarz_path(A, b, lam=5, alphas=[3, 1], fit_intercept=True)


@pytest.mark.parametrize("options", [{}, {"alpha": "auto"}, {"x0": IMAGE[::-1]}], ids=list)
def test_tomography_takes_few_passes_and_vectors(options):
    blocks = [Counted(matrix) for matrix in MATRICES]
    sparse_kaczmarz(MATRICES, SINOGRAM, **options)  # Compiling allocates too.
    result, peak = peak_of(lambda: sparse_kaczmarz(blocks, SINOGRAM, random_state=0, **options))
    assert result.converged
    assert result.n_products / 60 == passes_of(blocks) < (70 if "alpha" in options else 45)
    assert peak < (64 if "alpha" in options else 48) * IMAGE.nbytes
    assert relative_error(result.x, IMAGE) < 1e-6
    assert_allclose(shrink(sp.vstack(MATRICES).T @ result.dual, result.lam), result.x, atol=1e-8)


def test_a_fit_that_is_cut_short_reports_its_true_residual():
    with pytest.warns(ConvergenceWarning, match="max_passes"):
        result = sparse_kaczmarz(MATRICES, SINOGRAM, max_passes=8, random_state=0)
    misfit = relative_error(sp.vstack(MATRICES) @ result.x, SINOGRAM)
    assert result.residual == pytest.approx(misfit)


def test_orthogonal_blocks_cost_little_more_than_their_stack():
    rng, M = np.random.default_rng(0), scipy.fft.dct(np.eye(1024), axis=0, norm="ortho")
    M, x = M[rng.permutation(1024)[:256]], rng.standard_normal(1024) * (rng.random(1024) < 0.03)
    blocks, stacked = [Counted(part) for part in np.split(M, 16)], Counted(M)
    for A in (blocks, stacked):
        assert_allclose(sparse_kaczmarz(A, M @ x, random_state=0).x, x, atol=1e-6)
    assert passes_of(blocks) < 1.3 * passes_of([stacked])


def test_progress_is_shown_and_a_callback_stops_it(capsys):
    result = sparse_kaczmarz(MATRICES, SINOGRAM, callback=lambda s: s.n_iter >= 90, verbose=1)
    assert (result.status, result.n_iter) == ("callback", 90)
    assert "Sparse Kaczmarz" in capsys.readouterr().err


@pytest.mark.parametrize("options", [{}, {"fit_intercept": False}], ids=str)
def test_shots_can_be_simulated_one_at_a_time_and_dropped(options):
    model, rng = SparseKaczmarzRegressor(10, random_state=0, **options), np.random.default_rng(0)
    for index in np.concatenate([rng.permutation(30) for _ in range(12)]):
        shot = Counted(MATRICES[index])
        model.partial_fit(shot, MATRICES[index] @ IMAGE)
        assert shot.count < 35
    assert relative_error(model.coef_, IMAGE) < 0.05
    shot = weakref.ref(shot)
    gc.collect()
    assert shot() is None


def test_a_batch_of_few_rows_is_the_same_as_its_matrix(monkeypatch):
    monkeypatch.setattr("sklearn_wrask._rows.operators.READABLE_BYTES", 2**20)
    X, y, _ = system((60, 100), 4)
    models = [SparseKaczmarzRegressor(random_state=0) for _ in range(2)]
    for rows in np.split(np.arange(60), 6):
        models[0].partial_fit(X[rows], y[rows])
        models[1].partial_fit(Counted(X[rows]), y[rows])
    assert_allclose(models[1].coef_, models[0].coef_, atol=1e-8)


def test_a_list_of_rows_is_still_a_matrix():
    A, b, x = system((20, 30), 2)
    for rows in (A.tolist(), list(A)):
        result = sparse_kaczmarz(rows, b)
        assert result.n_products == 0
        assert_allclose(result.x, x, atol=1e-7)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (np.ones((2, 4)), r"block 1, A\[1\], has 4"),
        (
            LinearOperator((2, 3), lambda v: v[:2], lambda u: np.r_[0, u], dtype=float),
            r"A\[1\]\.rmatvec is not",
        ),
        (np.full((2, 3), np.nan), r"A\[1\] contains NaN"),
        (np.ones(3), r"2D array for A\[1\]"),
    ],
)
def test_a_faulty_block_is_named(second, cause):
    with pytest.raises(ValueError, match=cause):
        sparse_kaczmarz([np.eye(3), second, np.eye(3)], np.ones(8))
