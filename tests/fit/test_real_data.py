import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import mmread
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV, sparse_kaczmarz
from sklearn_wrask.datasets import make_sparse_system

from ..reference import dense, shrink

FULL_RANK = ["WorldCities", "Trefethen_300", "ash958", "well1033", "illc1033"]


def load(folder, name):
    return mmread(folder / "matrices" / f"{name}.mtx.gz")


@pytest.mark.parametrize("layout", [dense, lambda A: A], ids=["dense", "sparse"])
@pytest.mark.parametrize("name", [*FULL_RANK, "rel6", "df2177", "nemsafm"])
def test_converges_with_a_planted_vector(data_folder, name, layout):
    for seed in range(3):
        A, b, x = make_sparse_system(load(data_folder, name), random_state=seed)
        result = sparse_kaczmarz(layout(A), b, random_state=0)
        assert np.linalg.norm(A @ result.x - b) <= 1e-8 * np.linalg.norm(b)
        assert_allclose(shrink(A.T @ result.dual, result.lam), result.x, atol=1e-6)
        if name in FULL_RANK:
            assert_allclose(result.x, x, atol=1e-6)


@pytest.mark.parametrize("name", ["WorldCities", "Trefethen_300"])
def test_the_papers_iteration_recovers_on_its_matrices(data_folder, name):
    A, b, x = make_sparse_system(load(data_folder, name), random_state=0)
    model = SparseKaczmarzRegressor(
        1.0, sampling="weighted", alpha=0, finish=False, fit_intercept=False, random_state=0
    )
    assert_allclose(model.fit(A, b).coef_, x, atol=1e-5)


@pytest.mark.parametrize("layout", [dense, lambda A: A], ids=["dense", "sparse"])
@pytest.mark.parametrize("name", ["well1033", "illc1033"])
def test_real_right_hand_sides_give_least_squares(data_folder, name, layout):
    A, b = load(data_folder, name), dense(load(data_folder, f"{name}_b")).ravel()
    with pytest.warns(ConvergenceWarning, match="no exact solution"):
        x = sparse_kaczmarz(layout(A), b, random_state=0).x
    expected = np.linalg.lstsq(A.toarray(), b, rcond=None)[0]
    assert np.linalg.norm(x - expected) <= 1e-6 * np.linalg.norm(expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["diabetes", "eyedata", "gasoline", "riboflavin", "topgear"])
def test_predicts_as_well_as_lasso_cv(request, name):
    if name == "diabetes":
        X, y = load_diabetes(return_X_y=True)
    else:
        data = np.load(request.getfixturevalue("data_folder") / "regression" / f"{name}.npz")
        X, y = data["X"].astype(float), data["y"]

    def score(model):
        folds = KFold(5, shuffle=True, random_state=0)
        return r2_score(
            y, cross_val_predict(make_pipeline(StandardScaler(), model), X, y, cv=folds)
        )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        peer = score(LassoCV())
    assert score(SparseKaczmarzRegressor(random_state=0)) >= peer - 0.03
    assert score(SparseKaczmarzRegressorCV(random_state=0)) >= peer - 0.02


def test_rows_with_a_rare_fingerprint_are_not_outliers(data_folder):
    X = np.load(data_folder / "regression" / "solubility.npz")["X"][:300].astype(float)
    X, n_exact = StandardScaler().fit_transform(X), 0
    for rng in map(np.random.default_rng, range(15)):
        y = X[:, rng.choice(X.shape[1], 15, replace=False)] @ rng.standard_normal(15)
        wrong = y + (rng.random(300) < 0.05) * 50 * rng.standard_normal(300)
        model = SparseKaczmarzRegressor(loss="huber", random_state=0).fit(X, wrong)
        n_exact += np.allclose(model.predict(X), y, atol=1e-6)
    assert n_exact >= 12
