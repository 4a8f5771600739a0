"""Files that are read a block at a time. The limits are lowered so that small files count."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV
from sklearn_wrask._rows import columns, dense, sources

from ..memory import peak_of
from .stored import assert_fits_as_in_memory, each_system, system


@pytest.fixture
def on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "RESIDENT_BYTES", 0)

    def store(X):
        block_bytes = max(8 * X.size // 40, 2**16)
        for module in (columns, dense):
            monkeypatch.setattr(module, "COPY_BYTES", block_bytes)
        monkeypatch.setattr(sources, "BLOCK_BYTES", block_bytes)
        np.save(tmp_path / "X.npy", X)
        stored = np.load(tmp_path / "X.npy", mmap_mode="r")
        assert sources.left_on_disk(stored)
        return stored

    return store


@each_system
@pytest.mark.parametrize("options", [{}, {"debias": True}, {"alpha": 5.0, "positive": True}])
def test_equals_the_fit_in_memory(on_disk, shape, noise, options):
    X, y = system(shape, noise)
    weights = np.random.default_rng(0).integers(0, 4, len(y))
    assert_fits_as_in_memory(on_disk(X), X, y, weights, **options)


@pytest.mark.parametrize("sampling", ["auto", "weighted", "partial", "norm", "cyclic"])
def test_row_steps_alone_visit_every_block(on_disk, sampling):
    X, y = system((1200, 80), 0.05)
    assert_fits_as_in_memory(on_disk(X), X, y, alpha=1000.0, finish=False, sampling=sampling)


def test_cross_validation(on_disk):
    X, y = system((600, 40), 0.05)
    fits = [SparseKaczmarzRegressorCV(alphas=6, cv=3).fit(each, y) for each in (X, on_disk(X))]
    assert_allclose(*(fit.cv_results_["mean_test_score"] for fit in fits), rtol=1e-6)
    assert_allclose(*(fit.coef_ for fit in fits), atol=1e-6)


@pytest.mark.parametrize("noise", [0.0, 0.05])
@pytest.mark.parametrize(("dtype", "order"), [("f8", "C"), ("f4", "C"), (">f8", "F")])
def test_the_file_is_never_copied_whole(on_disk, noise, dtype, order):
    X, y = system((40000, 400), noise)
    stored = on_disk(X.astype(dtype, order=order))
    SparseKaczmarzRegressor().fit(stored[:4000], y[:4000])  # Compiling allocates.
    _, peak = peak_of(lambda: SparseKaczmarzRegressor().fit(stored, y).predict(stored))
    assert peak < stored.nbytes / 3  # The folds' Gram matrices are a tenth of it in float32.


def test_nan_in_a_late_block_is_refused(on_disk):
    X, y = system((1200, 80), 0.0)
    X[-1, -1] = np.nan
    with pytest.raises(ValueError, match="X contains NaN"):
        SparseKaczmarzRegressor().fit(on_disk(X), y)
