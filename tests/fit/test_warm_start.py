import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import random_array
from sklearn.base import clone

from sklearn_wrask import SparseKaczmarzRegressor, sparse_kaczmarz
from sklearn_wrask._rows import meter
from sklearn_wrask.datasets import make_sparse_system

from ..kernels.running import each_layout
from ..kinds import Counted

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


@pytest.fixture
def work_of(monkeypatch):
    """Counts the entries that a fit reads, beyond those of the scan that any fit begins with."""
    meters, start = [], meter.Meter.__init__
    monkeypatch.setattr(
        meter.Meter, "__init__", lambda *args: start(*args) or meters.append(args[0])
    )

    def work(model, X, y):
        meters.clear()
        clone(model).fit(X, 0 * y)
        model.fit(X, y)
        return meters[1].work - meters[0].work

    return work


@each_layout
@pytest.mark.parametrize("change", [0.0, 0.003])
def test_an_exact_refit_costs_under_a_third(layout, change, work_of):
    X, y, w = make_sparse_system((300, 900), 25, random_state=1)
    model = SparseKaczmarzRegressor(warm_start=True, random_state=0).fit(layout(X), y)
    y = y + change * X @ (w * np.random.default_rng(0).random(900))
    cold = clone(model)
    assert work_of(model, layout(X), y) < work_of(cold, layout(X), y) / 3
    assert_allclose(model.coef_, cold.coef_, atol=1e-6)


def test_a_slight_change_of_noisy_data_gives_the_cold_fit():
    model, rng = SparseKaczmarzRegressor(warm_start=True, random_state=0), np.random.default_rng(0)
    X, y, _ = make_sparse_system((60, 100), 6, noise=0.4, random_state=0)
    for _ in range(25):
        y = y + 0.1 * y.std() * rng.standard_normal(60)
        assert_allclose(model.fit(X, y).coef_, clone(model).fit(X, y).coef_, atol=1e-8)


def test_a_refit_at_a_given_alpha_costs_less(work_of):
    X, y, _ = make_sparse_system((300, 900), 25, noise=0.05, random_state=1)
    model = SparseKaczmarzRegressor(alpha=0.1, warm_start=True).fit(X, y)
    y[::7] += 0.01
    assert work_of(model, X, y) < 0.6 * work_of(clone(model), X, y)


@pytest.mark.parametrize("options", [{}, {"alpha": 0.5}, {"noise_level": 0.5}], ids=str)
def test_a_good_guess_spares_products(options):
    rng = np.random.default_rng(0)
    X = random_array((1500, 4000), density=0.02, format="csr", random_state=rng)
    X.data = rng.standard_normal(X.nnz)
    _, b, _ = make_sparse_system(
        X, 400 if options else 150, noise=0.1 * bool(options), random_state=0
    )
    cold = sparse_kaczmarz(Counted(X), b, **options)
    warm = sparse_kaczmarz(Counted(X), b, x0=cold.x, **options)
    assert warm.n_products < (0.33 if options else 0.7) * cold.n_products
    assert_allclose(warm.x, cold.x, atol=1e-5)


@pytest.mark.parametrize("size", [0, 1, 1e200])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"alpha": 0.3, "positive": True},
        {"alpha": "auto"},
        {"joint": True},
        {"alpha": 1, "finish": False},
    ],
    ids=str,
)
@pytest.mark.parametrize("phase", [1, 1j])
def test_a_bad_guess_changes_nothing(size, options, phase):
    A, _, w = make_sparse_system((40, 60), 4, random_state=0)
    B = A @ np.abs(w)[:, None] * [1, 2] * phase
    x0 = size * np.random.default_rng(0).standard_normal((60, 2))
    given = x0.copy()
    warm, cold = (sparse_kaczmarz(A * phase, B, x0=guess, **options) for guess in (given, None))
    assert_allclose(warm.x, cold.x, atol=1e-6)
    assert (given == x0).all()


@pytest.mark.parametrize(
    ("x0", "cause"),
    [(np.ones(2), r"shape .*\(3,\)"), ([1, np.nan, 1], "NaN"), ([1j, 0, 0], "complex")],
)
def test_a_broken_guess_is_named(x0, cause):
    with pytest.raises(ValueError, match=f"x0.*{cause}"):
        sparse_kaczmarz(np.eye(3), np.ones(3), x0=x0)
