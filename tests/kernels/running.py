"""Runs of the paper's iteration through the public function."""

import numpy as np
import pytest
import scipy.sparse as sp

from sklearn_wrask import sparse_kaczmarz

each_layout = pytest.mark.parametrize("layout", [np.asarray, sp.csr_array], ids=["dense", "csr"])


def run(A, b, n_steps, **options):
    """Return the result after exactly `n_steps` projections, and every iterate."""
    iterates = []

    def record(state):
        iterates.append(state.x)
        return state.n_iter == n_steps

    options = {"random_state": 0, "tol": 0.0, **options}
    result = sparse_kaczmarz(A, b, finish=False, callback=record, callback_every=1, **options)
    return result, np.array(iterates)


def uneven_system(shape, n_nonzero, seed=0):
    """Half the entries are zero, and the rows differ in length."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal(shape) * (rng.random(shape) < 0.5) * rng.uniform(0.1, 10, (shape[0], 1))
    x = np.zeros(shape[1])
    x[:n_nonzero] = rng.standard_normal(n_nonzero)
    return A, A @ x, x
