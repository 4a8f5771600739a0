import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import BaggingRegressor
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    RandomizedSearchCV,
    cross_validate,
)
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV
from sklearn_wrask.datasets import make_sparse_system

ESTIMATORS = [SparseKaczmarzRegressor(), SparseKaczmarzRegressorCV()]
each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS, ids=["plain", "cv"])
X, y, coef = make_sparse_system((120, 40), 5, noise=0.02, random_state=0)


WITH_OPTIONS = [
    estimator
    for options in ({"loss": "huber"}, {"reweight": True}, {"joint": True}, {"max_features": 2})
    for estimator in (
        SparseKaczmarzRegressor(**options),
        SparseKaczmarzRegressorCV(lams=["auto"], alphas=4, cv=2, **options),
    )
]


@parametrize_with_checks([*ESTIMATORS, *WITH_OPTIONS, SparseKaczmarzRegressor(p=2)])
def test_estimator_checks(estimator, check):
    check(estimator)


@each_estimator
def test_no_tag_excuses_a_poor_score(estimator):
    tags = get_tags(estimator)
    assert not tags.regressor_tags.poor_score
    assert not tags.non_deterministic


@each_estimator
def test_feature_names(estimator):
    frame = pd.DataFrame(X, columns=[f"f{j}" for j in range(40)])
    model = clone(estimator).fit(frame, y)
    assert list(model.feature_names_in_) == list(frame.columns)
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame.iloc[:, ::-1])
    assert not hasattr(model.fit(X, y), "feature_names_in_")


@each_estimator
@pytest.mark.parametrize("search", [GridSearchCV, RandomizedSearchCV, HalvingGridSearchCV])
def test_searches_in_a_pipeline(estimator, search):
    pipeline = Pipeline([("scale", StandardScaler()), ("model", estimator)])
    options = {RandomizedSearchCV: {"n_iter": 2}, HalvingGridSearchCV: {"min_resources": 100}}
    found = search(pipeline, {"model__positive": [True, False]}, cv=2, **options.get(search, {}))
    assert found.fit(X, y).best_params_ == {"model__positive": False}
    assert found.score(X, y) > 0.99


@pytest.mark.parametrize("key", ["lam", "lambda"])
def test_a_grid_may_say_lambda(key):
    pipeline = Pipeline([("model", SparseKaczmarzRegressor(alpha=1.0))])
    search = GridSearchCV(pipeline, {f"model__{key}": [1e6, 1.0], "model__p": [1, 5]}).fit(X, y)
    assert search.best_estimator_[-1].lam_ == 1.0


def test_lam_and_lambda_together_are_refused():
    with pytest.raises(ValueError, match="same parameter"):
        SparseKaczmarzRegressor().set_params(**{"lam": 1, "lambda": 2})


@each_estimator
def test_meta_estimators(estimator):
    assert cross_validate(estimator, X, y, cv=3)["test_score"].min() > 0.99
    transformed = TransformedTargetRegressor(estimator, transformer=StandardScaler())
    assert transformed.fit(X, y).score(X, y) > 0.99
    assert BaggingRegressor(estimator, n_estimators=3, random_state=0).fit(X, y).score(X, y) > 0.99
    selector = SelectFromModel(estimator, threshold=1e-6).fit(X, X @ coef)
    assert_array_equal(selector.get_support(), coef != 0)


@each_estimator
def test_round_trips(estimator, tmp_path):
    model = clone(estimator).set_params(random_state=0).fit(X, y)
    joblib.dump(model, tmp_path / "model")
    for restored in (pickle.loads(pickle.dumps(model)), joblib.load(tmp_path / "model")):
        assert_array_equal(restored.predict(X), model.predict(X))
        assert vars(restored).keys() == vars(model).keys()
    assert_allclose(clone(model).fit(X, y).coef_, model.coef_, rtol=0, atol=0)


@each_estimator
def test_fitted_state_is_plain(estimator):
    def check(value):
        if isinstance(value, dict | list):
            for entry in value.values() if isinstance(value, dict) else value:
                check(entry)
        else:
            assert isinstance(value, np.ndarray | np.generic | float | int | str | None)

    check(vars(clone(estimator).fit(X, np.column_stack([y, -y]))))


@each_estimator
def test_select_from_model_keeps_the_support(estimator):
    selector = SelectFromModel(estimator).fit(X, X[:, :4] @ [100, 2, 1, 0.5])
    assert selector.get_support(indices=True).tolist() == [0, 1, 2, 3]


@each_estimator
@pytest.mark.parametrize("targets", [y, np.column_stack([y, -y])], ids=["one", "two"])
def test_sparse_coefficients(estimator, targets):
    assert not hasattr(estimator, "sparse_coef_")
    model = clone(estimator).fit(X, targets)
    dense, predicted = model.coef_, model.predict(X)
    assert_array_equal(model.sparse_coef_.toarray(), np.atleast_2d(dense))
    assert model.sparsify().coef_.nnz == np.count_nonzero(dense)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), predicted)
    assert_array_equal(model.densify().coef_, dense, strict=True)


@pytest.mark.skipif("sparse_interface" not in sklearn.get_config(), reason="It is too old.")
@pytest.mark.parametrize(
    ("setting", "kind"), [("sparray", sp.csr_array), ("spmatrix", sp.csr_matrix)]
)
def test_sparse_coefficients_follow_the_configuration(setting, kind):
    model = SparseKaczmarzRegressor(alpha=0.1).fit(np.eye(3), [1.0, 0, 0])
    expected = model.predict(np.eye(3))
    with sklearn.config_context(sparse_interface=setting):
        assert type(model.sparsify().coef_) is kind
    assert model.coef_.shape == (1, 3)
    assert_allclose(model.predict(np.eye(3)), expected)
