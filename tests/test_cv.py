import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.linear_model import RidgeCV
from sklearn.metrics import make_scorer, mean_squared_error
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, LeaveOneOut, cross_validate

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV
from sklearn_wrask.datasets import make_sparse_system

X, y, coef = make_sparse_system((60, 80), 5, noise=0.2, random_state=0)
GROUPS, WEIGHTS = np.arange(60) % 6, np.linspace(0.2, 3, 60)
GRID = {"lams": [1.0, 10.0], "alphas": [5.0, 0.5, 0.05]}


def fit(*data, fit_params=None, **options):
    model = SparseKaczmarzRegressorCV(random_state=0, **options)
    return model.fit(*(data or (X, y)), **(fit_params or {}))


@pytest.mark.parametrize("debias", [False, True])
@pytest.mark.parametrize("scoring", [None, "r2", "neg_mean_absolute_error"])
@pytest.mark.parametrize("targets", [y, np.column_stack([y, X[:, 0] - y])], ids=["one", "two"])
def test_scores_are_those_of_grid_search(scoring, debias, targets):
    ours = fit(sp.csr_array(X), targets, **GRID, ps=[3], scoring=scoring, debias=debias)
    search = GridSearchCV(
        SparseKaczmarzRegressor(debias=debias),
        {"lam": GRID["lams"], "alpha": GRID["alphas"]},
        scoring=scoring or "neg_mean_squared_error",
    ).fit(X, targets)
    tables = [
        pd.DataFrame(model.cv_results_).sort_values(["param_lam", "param_alpha"])
        for model in (ours, search)
    ]
    for key in ("split2_test_score", "mean_test_score", "std_test_score", "rank_test_score"):
        assert_allclose(tables[0][key], tables[1][key], rtol=1e-5)
    assert {"lam": ours.lam_, "alpha": ours.alpha_} == search.best_params_
    assert_allclose(ours.coef_, search.best_estimator_.coef_, atol=1e-7)


def test_p_is_the_one_with_least_work_and_repeats():
    model = fit(ps=[0, 2, np.inf], **GRID, finish=False, sampling="weighted", tol=1e-3)
    table = pd.DataFrame(model.cv_results_)
    assert len(table) == 2 * 3 * 3
    rivals = table[(table.param_lam == model.lam_) & (table.param_alpha == model.alpha_)]
    assert rivals.work.nunique() == 3
    assert rivals.work.idxmin() == model.best_index_
    assert table.params[model.best_index_] == {
        "lam": model.lam_,
        "alpha": model.alpha_,
        "p": model.p_,
    }
    assert table.mean_test_score.max() == model.best_score_


def test_n_jobs_changes_nothing():
    serial, parallel = fit(), fit(n_jobs=2)
    assert_array_equal(serial.cv_results_["work"], parallel.cv_results_["work"])
    assert_allclose(serial.coef_, parallel.coef_, rtol=1e-12)


def test_one_standard_error_rule():
    best, sparser = fit(), fit(one_standard_error=True)
    table = pd.DataFrame(best.cv_results_)
    limit = best.best_score_ - table.std_test_score[best.best_index_] / np.sqrt(5 - 1)
    close = table[(table.param_lam == best.lam_) & (table.mean_test_score >= limit)]
    assert sparser.alpha_ == close.param_alpha.max() > best.alpha_


def test_noiseless_data_is_recovered_exactly():
    model = fit(X, X @ coef)
    assert model.alpha_ == 0
    assert_allclose(model.coef_, coef, atol=1e-8)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("scoring", [None, "neg_mean_squared_error"])
def test_groups_and_weights(routing, scoring):
    with config_context(enable_metadata_routing=routing):
        metadata = {"groups": GROUPS, "sample_weight": WEIGHTS}
        model = fit(cv=GroupKFold(3), scoring=scoring, fit_params=metadata, **GRID)
    train, test = next(GroupKFold(3).split(X, y, GROUPS))
    first = SparseKaczmarzRegressor(1.0, alpha=5.0).fit(X[train], y[train], WEIGHTS[train])
    error = np.average((first.predict(X[test]) - y[test]) ** 2, weights=WEIGHTS[test])
    assert model.cv_results_["split0_test_score"][0] == pytest.approx(-error)


def test_metadata_is_routed_through_an_outer_search():
    with config_context(enable_metadata_routing=True):
        model = SparseKaczmarzRegressorCV(cv=GroupKFold(2), **GRID)
        model.set_fit_request(sample_weight=True).set_score_request(sample_weight=False)
        metadata = {"groups": GROUPS, "sample_weight": WEIGHTS}
        outer = cross_validate(model, X, y, cv=2, params=metadata, return_estimator=True)
    inner = {name: values[30:] for name, values in metadata.items()}
    expected = fit(X[30:], y[30:], cv=GroupKFold(2), fit_params=inner, **GRID)
    assert_allclose(outer["estimator"][0].coef_, expected.coef_, atol=1e-8)


def test_any_splitter():
    assert "split59_test_score" in fit(cv=LeaveOneOut(), **GRID).cv_results_
    assert fit(cv=KFold(3).split(X), **GRID).best_score_ == fit(cv=3, **GRID).best_score_


def test_a_scorer_without_weights_says_so():
    with pytest.warns(UserWarning, match="not weighted"):
        fit(scoring=lambda m, X, y: m.score(X, y), fit_params={"sample_weight": WEIGHTS}, **GRID)


@pytest.mark.parametrize(
    "options",
    [{"lams": []}, {"lams": [-1]}, {"alphas": 0}, {"alphas": [np.nan]}, {"ps": 3}, {"scoring": []}],
)
def test_bad_grids_are_refused(options):
    with pytest.raises(ValueError, match=f"'{next(iter(options))}' parameter"):
        fit(**options)


def test_the_default_grid_reaches_ridge_regression():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1100, 150))
    y = X.sum(axis=1) + 3 * rng.standard_normal(1100)
    ours, peer = fit(X[:100], y[:100]), RidgeCV(np.logspace(-2, 5, 30)).fit(X[:100], y[:100])
    assert ours.score(X[100:], y[100:]) > peer.score(X[100:], y[100:]) - 0.03


def test_groups_are_the_remedy_for_near_copies_of_rows():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(60), 3)
    copies = X[groups] + 1e-3 * rng.standard_normal((180, 80))
    model = fit(copies, y[groups], cv=GroupKFold(5), fit_params={"groups": groups})
    assert np.linalg.norm(model.coef_ - coef) < 1.5 * np.linalg.norm(fit().coef_ - coef)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_scorer_gets_what_grid_search_gives_it(frame):
    table, seen = frame({f"f{j}": X[:, j] for j in range(80)}), []

    def scorer(model, X, y):
        seen.append((type(X), X.shape, y.index[0], model.alpha_, model.lam, sorted(dir(model))))
        return model.score(X, y) - model.converged_ * len(model.feature_names_in_)

    ours = fit(table, pd.Series(y), lams=[1.0], alphas=[5.0], scoring=scorer)
    search = GridSearchCV(SparseKaczmarzRegressor(1.0), {"alpha": [5.0]}, scoring=scorer)
    assert search.fit(table, pd.Series(y)).best_score_ == pytest.approx(ours.best_score_)
    for given, expected in zip(seen[:5], seen[5:], strict=True):
        assert given[:-1] == expected[:-1]
        assert {name for name in expected[-1] if name[0] != "_"} <= set(given[-1])


@pytest.mark.parametrize("asked", [True, False, "other"])
def test_a_scorers_request_is_obeyed(asked):
    with config_context(enable_metadata_routing=True):
        scorer = make_scorer(mean_squared_error, greater_is_better=False)
        scorer.set_score_request(sample_weight=asked)
        metadata = {"sample_weight": WEIGHTS} | (
            {"other": WEIGHTS[::-1]} if asked == "other" else {}
        )
        ours = fit(lams=[1.0], alphas=[5.0], scoring=scorer, fit_params=metadata)
        model = SparseKaczmarzRegressor(1.0).set_fit_request(sample_weight=True)
        search = GridSearchCV(model, {"alpha": [5.0]}, scoring=scorer).fit(X, y, **metadata)
    assert ours.best_score_ == pytest.approx(search.best_score_)
