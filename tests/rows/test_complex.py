import dask.array as da
import h5py
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from sklearn_wrask import sparse_kaczmarz, sparse_kaczmarz_path

from ..kernels.running import run
from ..kinds import nearly_low_rank
from ..memory import peak_of
from ..problems import RULES, each_holder, uneven_weights
from ..reference import convex_solution, relative_error

pytestmark = pytest.mark.usefixtures("matrix_free")


def complex_system(shape, k, noise=0.0):
    rng = np.random.default_rng(0)
    A, x, errors = (
        rng.standard_normal((*size, 2)) @ [1, 1j] for size in (shape, shape[1:], shape[:1])
    )
    A, x = A * (rng.random(shape) < 0.7), x * (np.arange(shape[1]) < k)
    return A, A @ x + noise * errors / np.sqrt(2), x


@each_holder
@pytest.mark.parametrize("real_matrix", [False, True])
@pytest.mark.parametrize(("alpha", "positive"), [(0.0, False), (0.3, False), (0.3, True)])
def test_agrees_with_cvxpy(hold, real_matrix, alpha, positive):
    A, b, _ = complex_system((16, 30), 9)
    A = A.real.copy() if real_matrix else A
    result = sparse_kaczmarz(hold(A), b, lam=3.0, alpha=alpha, positive=positive)
    assert relative_error(result.x, convex_solution(A, b, 3.0, alpha, positive=positive)) < 1e-6
    assert np.iscomplexobj(result.x) != positive
    z = A.conj().T @ result.dual
    shrunken = np.maximum(z.real - 3, 0) if positive else z * np.maximum(1 - 3 / np.abs(z), 0)
    assert_allclose(shrunken, result.x, atol=1e-5)


@each_holder
def test_a_path_with_an_intercept_and_weights(hold):
    A, b, _ = complex_system((30, 20), 4, noise=0.2)
    A, b, weights = A + 1 - 2j, b + 3j, uneven_weights(30)
    path = sparse_kaczmarz_path(hold(A), b, alphas=3, fit_intercept=True, sample_weight=weights)
    x, alpha = path.coefs[:, 1], path.alphas[1]
    assert_allclose(path.coefs[:, 0], 0, atol=1e-12)
    expected = convex_solution(A, b, path.lam, alpha, weights=weights, fit_intercept=True)
    assert relative_error(x, expected) < 1e-6
    assert path.intercepts[1] == pytest.approx(np.average(b - A @ x, weights=weights))


@pytest.mark.parametrize("hold", [np.asarray, sp.csr_array])
def test_inexact_steps_are_the_papers_with_conjugate_rows(hold):
    A, b, _ = complex_system((12, 20), 3)
    _, iterates = run(hold(A), b, 30, lam=0.5, step="inexact", sampling="greedy")
    norms, x, z = np.linalg.norm(A, axis=1), np.zeros(20), np.zeros(20, complex)
    for iterate in iterates:
        i = np.argmax(np.abs(A @ x - b) / norms)
        z = z - (A[i] @ x - b[i]) / norms[i] ** 2 * A[i].conj()
        x = z * np.maximum(1 - 0.5 / np.maximum(np.abs(z), 1e-300), 0)
        assert_allclose(iterate, x, atol=1e-12)


def test_an_exact_step_leaves_no_residual_in_its_direction():
    A, b, _ = complex_system((12, 20), 3)
    _, iterates = run(A, b, 12, lam=2.0, sampling="cyclic")
    before = np.einsum("ij,ij->i", A, np.vstack([np.zeros(20), iterates[:-1]])) - b
    after = np.einsum("ij,ij->i", A, iterates) - b
    assert_allclose((before.conj() * after).real, 0, atol=1e-9)


@pytest.mark.parametrize("sampling", RULES)
def test_every_rule_recovers(sampling):
    A, b, x = complex_system((40, 30), 3)
    result = sparse_kaczmarz(A, b, lam=1.0, finish=False, sampling=sampling, random_state=0)
    assert relative_error(result.x, x) < 1e-6


def test_single_precision_is_read_in_place():
    A, _, x = complex_system((500, 4000), 10)
    A = A.astype(np.complex64)
    sparse_kaczmarz(A[:100].copy(), A[:100] @ x)  # Compiling allocates too.
    b = A @ x.astype(np.complex64)
    result, peak = peak_of(lambda: sparse_kaczmarz(A, b))
    assert relative_error(result.x, x) < 1e-5
    assert peak < 0.8 * A.nbytes


def test_from_a_file(tmp_path):
    A, b, x = complex_system((700, 400), 5)
    with h5py.File(tmp_path / "A.h5", "w") as file:
        assert relative_error(sparse_kaczmarz(file.create_dataset("A", data=A), b).x, x) < 1e-6


def test_the_noise_level_is_that_of_the_modulus():
    A, b, x = complex_system((80, 120), 6, noise=0.2)
    given, automatic = sparse_kaczmarz(A, b, noise_level=0.2), sparse_kaczmarz(A, b, alpha="auto")
    assert np.sqrt(np.mean(np.abs(A @ given.x - b) ** 2)) == pytest.approx(0.2)
    assert 0 < automatic.alpha < 2 * given.alpha
    assert relative_error(automatic.x, x) < 0.05


@pytest.mark.parametrize("phantom", range(5))
def test_positive_is_the_stacked_real_problem(data_folder, phantom):
    with np.load(data_folder / "complex" / "mpi_array.npz") as data:
        S, b = data["S"], data["b"][:, phantom]
    stacked = np.vstack([S.real, S.imag]), np.append(b.real, b.imag)
    real = sparse_kaczmarz(*stacked, alpha="auto", positive=True)
    result = sparse_kaczmarz(S, b, alpha=real.alpha, lam=real.lam, positive=True)
    assert relative_error(result.x, real.x) < 1e-6
    automatic = [
        sparse_kaczmarz(*each, alpha=real.alpha, positive=True) for each in (stacked, (S, b))
    ]
    assert relative_error(automatic[1].x, automatic[0].x) < 1e-6


@pytest.mark.parametrize("chunks", [(20, -1), (20, 25)])
def test_complex_dask_chunks_get_the_checks_of_real_ones(chunks):
    A = np.random.default_rng(0).standard_normal((40, 120)).view(complex)
    for dtype in (">c16", ">c8", np.clongdouble):
        result = sparse_kaczmarz(da.from_array(A.astype(dtype), chunks), 1j * A[:, 7])
        assert_allclose(result.x, 1j * np.eye(60)[7], atol=1e-5)
    with pytest.raises(ValueError, match="masked"):
        sparse_kaczmarz(da.from_array(np.ma.masked_where(A.real > 2, A), chunks), A[:, 7])


@pytest.mark.parametrize("seed", [0, 3])
def test_slow_steps_towards_a_noise_level_give_way_to_newton(seed):
    rng = np.random.default_rng(seed)
    A = nearly_low_rank(rng, 200, 150) * np.exp(6j * rng.random((200, 1)))
    b = A[:, :10] @ np.exp(6j * rng.random(10))
    level = 0.3 * b.std()
    b += level * (rng.standard_normal(200) + 1j * rng.standard_normal(200)) / np.sqrt(2)
    result = sparse_kaczmarz(A, b, noise_level=level)
    assert result.converged
    assert np.linalg.norm(A @ result.x - b) == pytest.approx(level * np.sqrt(200))
    assert result.n_newton_steps < 2000
