import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_wrask import SparseKaczmarzRegressor
from sklearn_wrask.datasets import make_sparse_system

from .kernels.running import each_layout

CHANGES = {
    "X": lambda X, y: (X[:, ::-1], y, {}),
    "scale of X": lambda X, y: (X * 1.5, y, {}),
    "y": lambda X, y: (X, y + X[:, 0], {}),
    "scale of y": lambda X, y: (X, 1e-6 * y, {}),
    "rows": lambda X, y: (X[5:], y[5:], {}),
    "columns": lambda X, y: (np.hstack([X, X[::-1]]), y, {}),
    "targets": lambda X, y: (X, np.column_stack([y, -y]), {}),
    "lam": lambda X, y: (X, y, {"lam": 4.0}),
    "alpha": lambda X, y: (X, y, {"alpha": 3.0}),
    "intercept": lambda X, y: (X, y, {"fit_intercept": False}),
    "positive": lambda X, y: (X, y, {"positive": True, "alpha": 1.0}),
}


@each_layout
@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
@pytest.mark.parametrize(
    ("noise", "options"),
    [
        (0, {}),
        (0.1, {}),
        (0, {"alpha": 0}),
        (0.1, {"alpha": 1}),
        (0.1, {"alpha": 1, "finish": False}),
    ],
)
def test_a_warm_fit_equals_a_cold_one(layout, change, noise, options):
    X, y, _ = make_sparse_system((40, 60), 4, noise=noise, random_state=0)
    model = SparseKaczmarzRegressor(warm_start=True, random_state=0, **options).fit(layout(X), y)
    X, y, parameters = change(X, y)
    cold = clone(model.set_params(**parameters)).fit(layout(X), y)
    assert_allclose(model.fit(layout(X), y).coef_, cold.coef_, atol=1e-6 * np.abs(y).max())


@pytest.mark.parametrize("alpha", [0, 1.0])
def test_a_warm_start_keeps_its_progress(alpha):
    X, y, _ = make_sparse_system((40, 60), 4, random_state=0)
    model = SparseKaczmarzRegressor(alpha=alpha, finish=False, warm_start=True, random_state=0)
    weights = np.linspace(1, 3, 40)
    assert model.fit(X, y, weights).n_iter_ > 0
    assert model.fit(X, y, weights).n_iter_ == 0
