import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.linear_model import RidgeCV
from sklearn.metrics import make_scorer, mean_squared_error
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    LeaveOneOut,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_validate,
)

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV
from sklearn_wrask.datasets import make_sparse_system

from ..memory import peak_of

X, y, coef = make_sparse_system((60, 80), 5, noise=0.2, random_state=0)
GROUPS, WEIGHTS = np.arange(60) % 6, np.linspace(0.2, 3, 60)
GRID = {"lams": [1.0, 10.0], "alphas": [5.0, 0.5, 0.05]}


def on_a_fold(alphas, share=0.8):
    return np.sqrt(share) * np.asarray(alphas)


def fit(*data, fit_params=None, **options):
    model = SparseKaczmarzRegressorCV(random_state=0, **options)
    return model.fit(*(data or (X, y)), **(fit_params or {}))


@pytest.mark.parametrize("debias", [False, True])
@pytest.mark.parametrize("scoring", [None, "r2", "neg_mean_absolute_error"])
def test_scores_are_those_of_grid_search(scoring, debias):
    ours = fit(sp.csr_array(X), y, **GRID, cv=5, scoring=scoring, debias=debias)
    search = GridSearchCV(
        SparseKaczmarzRegressor(debias=debias),
        {"lam": GRID["lams"], "alpha": on_a_fold(GRID["alphas"])},
        scoring=scoring or "neg_mean_squared_error",
    ).fit(X, y)
    tables = [
        pd.DataFrame(model.cv_results_).sort_values(["param_lam", "param_alpha"])
        for model in (ours, search)
    ]
    for key in ("split2_test_score", "mean_test_score", "std_test_score"):
        assert_allclose(tables[0][key], tables[1][key], rtol=1e-4)
    if not debias:  # Equal supports tie, but for rounding.
        assert_array_equal(*(table["rank_test_score"] for table in tables))
    assert {"lam": ours.lam_, "alpha": on_a_fold(ours.alpha_)} == pytest.approx(search.best_params_)
    refit = SparseKaczmarzRegressor(ours.lam_, alpha=ours.alpha_, debias=debias).fit(X, y)
    assert_allclose(ours.coef_, refit.coef_, atol=1e-7)


def test_p_is_searched_only_where_it_matters():
    assert len(set(fit().cv_results_["param_p"])) == 1
    model = fit(ps=[0, 2, 8])
    assert model.alpha_criterion_ == "early_stopping"
    assert len(set(model.cv_results_["mean_test_score"])) == 9
    assert model.cv_results_["params"][model.best_index_]["p"] == model.p_
    assert fit(finish=False).alpha_criterion_ == "early_stopping"


def test_the_best_row_has_rank_one():
    for seed in range(10):
        model = fit(*make_sparse_system((50, 200), 5, noise=1.0, random_state=seed)[:2], alphas=10)
        assert model.cv_results_["rank_test_score"][model.best_index_] == 1


def test_each_target_gets_the_model_that_it_would_get_alone():
    Y = np.column_stack([y, 100 * (X[:, 0] + np.sin(y))])
    model, plain = fit(X, Y), SparseKaczmarzRegressor().fit(X, Y)
    for k, target in enumerate(Y.T):
        assert_allclose(model.coef_[k], fit(X, target).coef_, atol=1e-8)
    for name in ("alpha_", "lam_", "intercept_", "n_iter_", "alpha_criterion_"):
        assert np.shape(getattr(model, name)) == np.shape(getattr(plain, name))


@pytest.mark.parametrize("cv", [ShuffleSplit(train_size=0.3, random_state=0), TimeSeriesSplit()])
def test_small_folds_do_not_weaken_alpha(cv):
    X, y, _ = make_sparse_system((300, 200), 5, noise=0.8, random_state=0)
    sizes = [np.count_nonzero(each.coef_) for each in (fit(X, y, cv=cv), fit(X, y))]
    assert sizes[0] < 2 * sizes[1]


def test_few_vectors_are_held_at_once():
    rng = np.random.default_rng(0)
    words = sp.csr_array(1.0 * (rng.random((200, 300)) < 0.03))
    hashed = sp.csr_array((words.data, 211 * words.indices, words.indptr), (200, 2**16))
    target = words[:, :20].sum(axis=1) + 0.3 * rng.standard_normal(200)
    fit(words, target, alphas=3)  # Compiling allocates too.
    assert peak_of(lambda: fit(hashed, target, alphas=8))[1] < 60 * 8 * 2**16


def test_a_scorer_that_raises_gives_nan_and_a_warning():
    counts = np.random.default_rng(0).poisson(np.exp(y / y.std()))
    with pytest.warns(UserWarning, match="Scoring failed"):
        model = fit(X, counts, scoring="neg_mean_poisson_deviance", alphas=8)
    assert np.isnan(model.cv_results_["mean_test_score"]).any()
    assert model.best_score_ == np.nanmax(model.cv_results_["mean_test_score"])


def test_a_scorer_takes_any_kind_of_y(tmp_path):
    expected = fit(scoring="r2", **GRID).best_score_
    with h5py.File(tmp_path / "y.h5", "w") as file:
        for held in (pa.array(y), pa.chunked_array([y]), file.create_dataset("y", data=y)):
            assert fit(X, held, scoring="r2", **GRID).best_score_ == pytest.approx(expected)


def test_weights_for_the_scorer_alone_do_not_weight_the_fit():
    with config_context(enable_metadata_routing=True):
        scorer = make_scorer(mean_squared_error).set_score_request(sample_weight=True)
        model = SparseKaczmarzRegressorCV(lams=[1.0], alphas=[5.0], scoring=scorer)
        model.set_fit_request(sample_weight=False).fit(X, y, sample_weight=WEIGHTS)
    assert_allclose(model.coef_, SparseKaczmarzRegressor(1.0, alpha=5.0).fit(X, y).coef_, atol=1e-7)


def test_a_type_error_inside_a_scorer_is_not_taken_for_a_refusal_of_weights():
    def scorer(model, X, y, sample_weight=None):
        if model.lam_ == 1 and sample_weight is not None:
            raise TypeError("unexpected keyword argument 'sample_weight'")
        return 0.0

    with pytest.warns(UserWarning, match="Scoring failed"):
        model = fit(scoring=scorer, fit_params={"sample_weight": WEIGHTS}, **GRID)
    assert model.lam_ == 10


def test_n_jobs_changes_nothing():
    serial, parallel = fit(), fit(n_jobs=2)
    assert_array_equal(serial.cv_results_["work"], parallel.cv_results_["work"])
    assert_allclose(serial.coef_, parallel.coef_, rtol=1e-12)


def test_one_standard_error_gives_the_sparsest_close_model_of_the_whole_grid():
    rng = np.random.default_rng(0)
    spectra = rng.standard_normal((60, 150)).cumsum(axis=1)
    target = spectra.mean(axis=1) + rng.standard_normal(60)
    best, sparser = fit(spectra, target), fit(spectra, target, one_standard_error=True)
    table = pd.DataFrame(best.cv_results_)
    limit = best.best_score_ - table.std_test_score[best.best_index_] / np.sqrt(5 - 1)
    close = table[table.mean_test_score >= limit]
    assert close.mean_support_size[sparser.best_index_] == close.mean_support_size.min()
    assert np.count_nonzero(sparser.coef_) < 30 < close.mean_support_size.max()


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
    alpha = on_a_fold(5.0, WEIGHTS[train] @ WEIGHTS[train] / (WEIGHTS @ WEIGHTS))
    first = SparseKaczmarzRegressor(1.0, alpha=alpha).fit(X[train], y[train], WEIGHTS[train])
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

    ours = fit(table, pd.Series(y), lams=[1.0], alphas=[5.0], cv=5, scoring=scorer)
    search = GridSearchCV(SparseKaczmarzRegressor(1.0), {"alpha": on_a_fold([5.0])}, scoring=scorer)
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
        split = [(np.arange(48), np.arange(48, 60))]
        ours = fit(lams=[1.0], alphas=[5.0], cv=split, scoring=scorer, fit_params=metadata)
        alphas = on_a_fold([5.0], WEIGHTS[:48] @ WEIGHTS[:48] / (WEIGHTS @ WEIGHTS))
        model = SparseKaczmarzRegressor(1.0).set_fit_request(sample_weight=True)
        search = GridSearchCV(model, {"alpha": alphas}, cv=split, scoring=scorer).fit(
            X, y, **metadata
        )
    assert ours.best_score_ == pytest.approx(search.best_score_)
