from random import Random

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_wrask import sparse_kaczmarz
from sklearn_wrask._kernels.rules import RULES
from sklearn_wrask._rows import steppers

from ..reference import paper_iterates, split_mix
from .running import each_layout, run, uneven_system

# With a power of two rows, the sum tree lists them in their own order.
A, b, _ = uneven_system((32, 48), 6)
each_step = pytest.mark.parametrize("step", ["exact", "inexact"])


@each_layout
@each_step
@pytest.mark.parametrize("lam", [0.0, 1.0])
@pytest.mark.parametrize("p", [0.5, 2, 40])
def test_algorithm_1_step_by_step(layout, step, lam, p):
    uniforms = split_mix(Random(0).getrandbits(64))

    def choose_row(k, residual):
        law = np.cumsum(np.abs(residual) ** p)
        return np.searchsorted(law, next(uniforms) * law[-1], side="right")

    _, iterates = run(layout(A), b, 80, lam=lam, p=p, step=step, sampling="weighted")
    assert_allclose(iterates, paper_iterates(A, b, lam, step, choose_row, 80), atol=1e-9)


@each_layout
@each_step
@pytest.mark.parametrize("sampling", RULES)
def test_every_rule_takes_the_papers_step_on_the_row_it_chose(layout, step, sampling):
    options = {"lam": 0.5, "step": step, "sampling": sampling, "p": 3}
    duals = [np.zeros(32)] + [run(layout(A), b, k, **options)[0].dual for k in range(1, 26)]
    rows = np.abs(np.diff(duals, axis=0)).argmax(axis=1)
    moved = np.abs(np.diff(duals, axis=0)).max(axis=1) > 0
    expected = paper_iterates(A, b, 0.5, step, lambda k, _: rows[moved][k], moved.sum())
    assert_allclose(run(layout(A), b, 25, **options)[1][moved], expected, atol=1e-10)


@each_layout
@pytest.mark.parametrize("options", [{"sampling": "greedy"}, {"sampling": "weighted", "p": np.inf}])
def test_maximal_correction(layout, options):
    expected = paper_iterates(A, b, 1.0, "exact", lambda k, r: np.abs(r).argmax(), 60)
    assert_allclose(run(layout(A), b, 60, lam=1.0, **options)[1], expected, atol=1e-10)


def test_maximal_correction_with_no_room_to_copy_the_columns(monkeypatch):
    monkeypatch.setattr(steppers, "COPY_BYTES", 0)
    expected = paper_iterates(A, b, 1.0, "exact", lambda k, r: np.abs(r).argmax(), 150)
    assert_allclose(run(A, b, 150, lam=1.0, sampling="greedy")[1], expected, atol=1e-10)


@each_layout
def test_cyclic_in_single_precision(layout):
    single = A.astype(np.float32)
    expected = paper_iterates(single.astype(float), b, 1.0, "exact", lambda k, r: k % 32, 70)
    assert_allclose(run(layout(single), b, 70, lam=1.0, sampling="cyclic")[1], expected, atol=1e-10)


@each_step
@pytest.mark.parametrize("alpha", [0.0, 0.7])
@pytest.mark.parametrize("sampling", RULES)
def test_dense_equals_sparse(step, alpha, sampling):
    options = {"lam": 0.3, "p": 4, "step": step, "sampling": sampling, "alpha": alpha}
    # The automatic pool is sized by cost, which depends on the layout.
    options["pool_size"] = 5 if sampling == "auto" else None
    assert_allclose(
        run(sp.csr_array(A), b, 50, **options)[1], run(A, b, 50, **options)[1], atol=1e-9
    )


@each_layout
@pytest.mark.parametrize("sampling", RULES)
def test_iterates_do_not_depend_on_the_callback(layout, sampling):
    def solve(every):
        seen = {}
        result = sparse_kaczmarz(
            layout(A),
            b,
            lam=1.0,
            alpha=50.0,
            sampling=sampling,
            finish=False,
            random_state=3,
            callback=lambda state: seen.update({state.n_iter: state.x}),
            callback_every=every,
        )
        return result, seen

    (first, fine), (second, coarse), (third, _) = solve(1), solve(7), solve(None)
    assert list(coarse) == list(range(7, second.n_iter + 1, 7))
    assert all(np.array_equal(x, fine[n_iter]) for n_iter, x in coarse.items())
    assert_array_equal(first.x, second.x)
    assert_array_equal(first.x, third.x)
