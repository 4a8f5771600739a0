"""Noisy projections of outlines and of filled objects, simulated and measured."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning

from sklearn_wrask import SparseKaczmarzRegressor, sparse_kaczmarz

from ..kinds import Counted, projections
from ..reference import relative_error


def scan(filled, side=48):
    matrices, image = projections(side, 30, filled)
    clean = sp.vstack(matrices) @ image
    level = 0.01 * clean.std()
    return matrices, np.random.default_rng(0).normal(clean, level), image, level


def sart(matrices, b):
    x, parts, rng = (
        np.zeros(matrices[0].shape[1]),
        np.split(b, len(matrices)),
        np.random.default_rng(0),
    )
    for k in np.concatenate([rng.permutation(len(matrices)) for _ in range(25)]):
        A = matrices[k]
        back = A.T @ ((parts[k] - A @ x) / np.maximum(A.sum(axis=1), 1e-9))
        x = np.maximum(x + back / np.maximum(A.sum(axis=0), 1e-9), 0)
    return x


@pytest.mark.parametrize(("filled", "most_error"), [(False, 0.04), (True, 0.12)])
@pytest.mark.parametrize("is_known", [True, False])
def test_a_noisy_fit_on_blocks_stops_by_itself(filled, most_error, is_known):
    matrices, b, image, level = scan(filled)
    blocks = [Counted(matrix) for matrix in matrices]
    result = sparse_kaczmarz(
        blocks, b, alpha="auto", noise_level=level if is_known else None, random_state=0
    )
    assert result.converged
    assert result.n_products / 60 < (70 if is_known else 300)
    assert result.residual == pytest.approx(
        relative_error(sp.vstack(matrices) @ result.x, b), rel=0.3
    )
    assert relative_error(result.x, image) < most_error


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("hold", [sp.csr_array, Counted])
def test_a_filled_object_from_one_matrix(hold, matrix_free):
    matrices, b, image, _ = scan(filled=True)
    A = hold(sp.vstack(matrices, "csr"))
    fits = [sparse_kaczmarz(A, b, alpha="auto", max_passes=k, random_state=0) for k in (25, None)]
    errors = [relative_error(each.x, image) for each in fits]
    assert errors[1] < errors[0] < 0.35
    assert fits[1].converged


def test_a_stream_of_angles_draws_a_filled_object():
    matrices, b, image, _ = scan(filled=True)
    model, parts = SparseKaczmarzRegressor(fit_intercept=False, random_state=0), np.split(b, 30)
    for k in np.random.default_rng(0).permutation(90) % 30:
        model.partial_fit(Counted(matrices[k]), parts[k])
    assert relative_error(model.coef_, image) < 0.3


def tooth(folder, angles, side=96):
    data, matrices = np.load(folder / "tomography" / "tooth.npz"), []
    down, across = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    for angle in data["angles"][angles]:
        position = (
            across * np.cos(angle) - down * np.sin(angle) + (data["centre"] - 103.5) / 4 - 0.5
        )
        matrices.append(sp.csr_array(np.maximum(1 - np.abs(position - np.c_[:side]), 0)))
    return matrices, data["sinogram"][angles, 104:488].reshape(-1, 4).mean(axis=1, dtype=float)


@pytest.mark.parametrize("is_known", [True, False])
def test_a_measured_scan_is_as_good_as_by_sart(data_folder, is_known):
    (matrices, b), (held, expected) = (tooth(data_folder, np.arange(k, 180, 9)) for k in (0, 4))
    options = (
        {"noise_level": 0.01 * np.sqrt(np.mean(b**2)), "max_passes": 25}
        if is_known
        else {"alpha": "auto"}
    )
    images = sparse_kaczmarz(matrices, b, random_state=0, **options).x, sart(matrices, b)
    ours, peer = (relative_error(sp.vstack(held) @ x, expected) for x in images)
    assert ours < 1.1 * peer


@pytest.mark.parametrize("options", [{"reweight": True}, {"max_passes": 60}], ids=str)
@pytest.mark.filterwarnings("ignore:.*The work ran out")
def test_outlines_under_further_options(options):
    matrices, b, image, _ = scan(filled=False)
    result = sparse_kaczmarz(matrices, b, alpha="auto", random_state=0, **options)
    assert relative_error(result.x, image) < 0.05


@pytest.mark.filterwarnings("ignore:.*The work ran out")
def test_the_held_out_run_leaves_enough_of_a_budget_for_the_run_on_all_angles():
    matrices, b, _, _ = scan(filled=True)
    fit = partial(sparse_kaczmarz, matrices, b, alpha="auto", max_passes=80)
    assert sum(fit(random_state=seed).converged for seed in range(20)) >= 18


@pytest.mark.parametrize("hold", [sp.csr_array, Counted])
@pytest.mark.parametrize("is_known", [True, False])
def test_many_angles_of_few_pixels_stop_by_themselves_too(hold, is_known):
    matrices, image = projections(24, 120, filled=True)
    clean = sp.vstack(matrices) @ image
    level = 0.02 * clean.std()
    b = np.random.default_rng(0).normal(clean, level)
    options = {"noise_level": 1.05 * level, "max_passes": 25} if is_known else {"max_passes": 300}
    result = sparse_kaczmarz(list(map(hold, matrices)), b, alpha="auto", random_state=0, **options)
    assert result.converged
    assert not result.alpha
    assert relative_error(result.x, image) < 1.1 * relative_error(sart(matrices, b), image)


def test_a_level_that_is_out_of_reach_ends_the_fit_before_it_spoils_the_image():
    matrices, b, image, level = scan(filled=True)
    with pytest.warns(ConvergenceWarning, match="does not come within the noise level"):
        result = sparse_kaczmarz(matrices, b, noise_level=level / 10, random_state=0)
    assert result.n_iter / len(matrices) < 200
    assert relative_error(result.x, image) < 0.15


def test_a_tall_sparse_table_in_short_chunks_is_no_scan():
    rng = np.random.default_rng(0)
    X = sp.csr_array((rng.random((1200, 100)) < 0.1) * 1.0)
    y = X[:, :5].sum(axis=1) + rng.standard_normal(1200)
    model = SparseKaczmarzRegressor(fit_intercept=False, random_state=0)
    chunks = [X[first : first + 20] for first in range(0, 1200, 20)]
    assert np.array_equal(model.fit(chunks, y).coef_, model.fit(X, y).coef_)


def test_shots_that_reach_the_noise_level_within_a_budget_have_converged():
    """They overlap no more than random blocks do, so they get the penalised fit."""
    rng = np.random.default_rng(0)
    blur = np.exp(-0.5 * (np.subtract.outer(np.arange(400), np.arange(400)) / 1.2) ** 2)
    blocks = [Counted(blur[rng.permutation(400)[:200]]) for _ in range(30)]
    x = rng.standard_normal(400) * (rng.random(400) < 0.05)
    b = np.concatenate([block @ x for block in blocks]) + rng.normal(0, 0.003, 6000)
    with pytest.warns(ConvergenceWarning, match="max_passes"):
        first = sparse_kaczmarz(blocks, b, noise_level=0.003, max_passes=25, random_state=0)
    assert relative_error(first.x, x) < 0.05
    later = sparse_kaczmarz(blocks, b, noise_level=0.0031, max_passes=150, random_state=0)
    assert (later.status, later.alpha_criterion) == ("converged", "noise_level")
    assert later.residual * np.linalg.norm(b) == pytest.approx(0.0031 * 6000**0.5, rel=0.05)
