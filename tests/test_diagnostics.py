import numpy as np
import pytest
import scipy.sparse as sp

from sklearn_wrask.datasets import make_sparse_system
from sklearn_wrask.diagnostics import (
    bregman_distance,
    convergence_factor,
    noise_bound,
    sampling_gain,
)

from .kernels.running import run, uneven_system
from .reference import shrink

each_step = pytest.mark.parametrize("step", ["exact", "inexact"])


def test_bregman_distance_is_its_definition():
    z, target = 2 * np.random.default_rng(0).standard_normal((2, 30))
    x = shrink(z, 0.7)

    def f(v):
        return 0.7 * np.abs(v).sum() + v @ v / 2

    assert bregman_distance(z, target, 0.7) == pytest.approx(f(target) - f(x) - z @ (target - x))


@each_step
@pytest.mark.parametrize("lam", [0.0, 1.0])
def test_lemma_2_each_step_lowers_the_distance_by_half_the_squared_residual(step, lam):
    A, b, solution = uneven_system((40, 25), 5)
    u, x = np.zeros(40), np.zeros(25)
    for k in range(1, 60):
        after = run(A, b, k, lam=lam, step=step, sampling="weighted", p=2)[0]
        i = np.abs(after.dual - u).argmax()
        before_and_after = [bregman_distance(A.T @ v, solution, lam) for v in (u, after.dual)]
        promised = 0.5 * (A[i] @ x - b[i]) ** 2 / (A[i] @ A[i])
        assert -np.diff(before_and_after)[0] >= promised * (1 - 1e-8) > 0
        u, x = after.dual, after.x


def test_gain_grows_with_p_from_one_over_m():
    r = np.random.default_rng(0).standard_normal(50)
    gains = [sampling_gain(1e200 * r / 1e100, p) for p in (0, 0.5, 1, 2, 10, 100, np.inf)]
    assert gains[0] == pytest.approx(1 / 50)
    assert np.all(np.diff(gains) > 0)
    assert gains[3] == pytest.approx(np.sum(r**4) / np.sum(r**2) ** 2)
    assert gains[-1] == pytest.approx(np.max(r**2) / (r @ r))
    assert sampling_gain([2, -2, 2, 2], 7) == pytest.approx(1 / 4)


def mean_errors(A, b, solution, n_steps, **options):
    runs = [
        run(A, b, n_steps, sampling="weighted", random_state=seed, **options)[1]
        for seed in range(20)
    ]
    n_steps = min(map(len, runs))
    return np.mean([np.linalg.norm(r[:n_steps] - solution, axis=1) for r in runs], axis=0)


@each_step
@pytest.mark.parametrize("p", [0.1, 4])
@pytest.mark.parametrize("noise", [0.0, 0.0005])
def test_theorems_bound_the_expected_error(step, p, noise):
    A, b, x = make_sparse_system((40, 6), 3, noise=noise, random_state=1)
    lam, q = 0.05, convergence_factor(A, x, 0.05)
    errors = mean_errors(A, b, x, 400, lam=lam, p=p, step=step)
    decay = q ** (np.arange(1, len(errors) + 1) / 2) * np.sqrt(2 * lam * np.abs(x).sum() + x @ x)
    floor = noise_bound(A, x, b - A @ x, lam, p, step=step)
    assert np.all(errors <= decay + floor)
    assert (floor > 0) == (noise > 0)
    assert decay[-1] + floor < decay[0]  # The bound says something.


def test_factor_and_bound_on_a_system_to_check_by_hand():
    A, x = np.array([[3.0, 0], [0, 2], [0, 0]]), [1.0, 4.0]
    q = 1 - 0.5 * 1 * (1 / 3) / 2
    assert convergence_factor(sp.csr_array(A), x, 1.0) == pytest.approx(q)
    delta = (1 + 2**4) ** 0.25
    inexact = noise_bound(A, x, [3, 4, 9], 1.0, 2, step="inexact")
    assert inexact == pytest.approx(delta * np.sqrt(q / (1 - q)))
    exact = noise_bound(A, x, [3, 4, 9], 1.0, 2)
    assert exact == pytest.approx(inexact * np.sqrt(1 + 4 * 2**0.25 / delta))


def test_factor_of_a_wide_matrix_takes_the_weakest_subset():
    assert convergence_factor([[3.0, 4.0]], [0, 1], 0.0) == pytest.approx(1 - 0.5 * 0.6**2)


def test_what_cannot_be_computed_is_refused():
    A, _, x = make_sparse_system((10, 40), 3, random_state=0)
    with pytest.raises(ValueError, match="full column rank"):
        convergence_factor(A, x, 1.0)
    with pytest.raises(ValueError, match="not all zero"):
        convergence_factor(np.eye(2), [0, 0], 1.0)
    with pytest.raises(ValueError, match="all zero"):
        sampling_gain([0, 0], 1)
    with pytest.raises(ValueError, match="solution must have 2 entries"):
        bregman_distance([1, 2], [1], 1.0)
