"""Each display draws the numbers of the fit that it is given."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Lasso
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV, sparse_kaczmarz
from sklearn_wrask.datasets import make_sparse_system
from sklearn_wrask.plot import ConvergenceDisplay, HeatMapDisplay, PathDisplay, RecoveryDisplay

X, y, coef = make_sparse_system((60, 30), 4, noise=0.1, random_state=0)


@pytest.fixture(scope="module")
def search():
    pipeline = Pipeline([("scale", StandardScaler()), ("model", SparseKaczmarzRegressor())])
    grid = {"model__p": ["auto", 8, 2], "model__lambda": [3, 0.1], "model__debias": [False, True]}
    return GridSearchCV(pipeline, grid, cv=2).fit(X, y)


def test_convergence_shows_every_fit_and_target(search):
    result = sparse_kaczmarz(X, y, alpha=5.0, finish=False, random_state=0)
    two = SparseKaczmarzRegressor().fit(X, np.column_stack([y, -y]))
    display = ConvergenceDisplay.from_estimator({"rows": result, "two": two, "search": search})
    legend = [text.get_text() for text in display.ax_.get_legend().get_texts()]
    assert legend == ["rows", "two target 0", "two target 1", "search"]
    assert_array_equal(display.lines_[0].get_xdata(), result.history["n_iter"])
    assert_array_equal(display.lines_[0].get_ydata(), result.history["residual"])
    (line,) = ConvergenceDisplay.from_estimator(result, against="seconds").lines_
    assert_array_equal(line.get_xdata(), result.history["seconds"])
    assert len(ConvergenceDisplay.from_estimator([result, search]).lines_) == 2


@pytest.mark.parametrize("model", [SparseKaczmarzRegressor(), Lasso(0.1)])
def test_recovery_marks_both_supports(model):
    display = RecoveryDisplay.from_estimator(model.fit(X, y), coef)
    assert_array_equal(display.true_markers_.get_xdata(), np.flatnonzero(coef))
    assert_array_equal(display.markers_.get_ydata(), model.coef_[model.coef_ != 0])


@pytest.mark.parametrize("estimator", [SparseKaczmarzRegressor, SparseKaczmarzRegressorCV])
def test_the_path_passes_through_the_fit(estimator):
    pipeline = make_pipeline(StandardScaler(), estimator(positive=True)).fit(X, y)
    model = pipeline[-1]
    display = PathDisplay.from_estimator(pipeline, X, y, alphas=[10 * model.alpha_, model.alpha_])
    assert display.alpha == model.alpha_
    ends = [line.get_ydata()[-1] for line in display.lines_]
    assert_allclose(ends, model.coef_[model.coef_ != 0], atol=1e-7)


def test_the_path_needs_no_fit():
    model = SparseKaczmarzRegressor(lam=2.0)
    assert PathDisplay.from_estimator(model, X, y).path.lam == 2.0
    assert not hasattr(model, "coef_")


def test_a_cell_shows_its_best_candidate(search):
    display = HeatMapDisplay.from_estimator(search)
    assert (display.x_values, display.y_values) == ([2, 8, "auto"], [0.1, 3])
    scores = search.cv_results_["mean_test_score"].reshape(2, 2, 3)  # debias, lam, p
    assert_allclose(display.image_.get_array(), scores.max(axis=0)[::-1, ::-1])


def test_heat_maps_of_the_cv_estimator():
    model = SparseKaczmarzRegressorCV(alphas=6).fit(X, np.c_[y, X[:, 0] + np.sin(y)])
    scores = model.cv_results_[1]["mean_test_score"].reshape(5, 6)
    assert_array_equal(HeatMapDisplay.from_estimator(model, "alpha", target=1).table, scores)
    model.set_params(ps=[0, 2]).fit(X, y)
    by_p = HeatMapDisplay.from_estimator(model).table
    assert_array_equal(by_p, model.cv_results_["mean_test_score"].reshape(3, 2))


def test_convergence_shows_the_held_out_error_and_the_stop():
    model = SparseKaczmarzRegressor(p=2, random_state=0).fit(X, y)
    display, errors = ConvergenceDisplay.from_estimator(model), model.history_["held_out_error"]
    assert_array_equal(display.lines_[0].get_ydata(), errors)
    assert display.stops_[0].get_xydata().tolist() == [[model.n_iter_, errors.min()]]


def test_given_axes_are_used(search):
    figure, axes = plt.subplots(4)
    displays = [
        ConvergenceDisplay.from_estimator(search, ax=axes[0]),
        RecoveryDisplay.from_estimator(search, coef, ax=axes[1]),
        PathDisplay.from_estimator(search, X, y, ax=axes[2]),
        HeatMapDisplay.from_estimator(search, value="mean_fit_time", ax=axes[3]),
    ]
    figure.canvas.draw()
    assert [display.ax_ for display in displays] == list(axes)
    assert plt.get_fignums() == [figure.number]


def test_mistakes_are_named(search):
    with pytest.raises(NotFittedError):
        ConvergenceDisplay.from_estimator(SparseKaczmarzRegressor())
    with pytest.raises(TypeError, match="history_"):
        ConvergenceDisplay.from_estimator(Lasso().fit(X, y))
    with pytest.raises(ValueError, match="true_coef has 29 entries"):
        RecoveryDisplay.from_estimator(search, coef[1:])
    with pytest.raises(TypeError, match="got Lasso"):
        PathDisplay.from_estimator(Lasso(), X, y)
    with pytest.raises(ValueError, match=r"'alpha' must name.*model__p"):
        HeatMapDisplay.from_estimator(search, "alpha")
    with pytest.raises(ValueError, match="mean_fit_time"):
        HeatMapDisplay.from_estimator(search, value="time")


def test_the_path_of_a_search_at_the_end_of_a_pipeline():
    search = GridSearchCV(SparseKaczmarzRegressor(), {"lam": [1.0, 5.0]}, cv=2)
    pipeline = make_pipeline(StandardScaler(), search).fit(X, y)
    expected = PathDisplay.from_estimator(search, pipeline[0].transform(X), y, alphas=4)
    search.best_estimator_.sparsify()
    display = PathDisplay.from_estimator(pipeline, X, y, alphas=4)
    assert display.alpha == search.best_estimator_.alpha_
    np.testing.assert_allclose(display.path.coefs, expected.path.coefs, atol=1e-7)


@pytest.mark.parametrize("options", [{"loss": "huber"}, {"reweight": True}], ids=str)
def test_the_path_of_a_robust_or_reweighted_model_passes_through_its_fit(options):
    X, y, _ = make_sparse_system((80, 20), 4, noise=0.1, random_state=0)
    y[:3] += 8
    model = SparseKaczmarzRegressor(**options).fit(X, y)
    path = PathDisplay.from_estimator(model, X, y, alphas=[model.alpha_]).path
    np.testing.assert_allclose(path.coefs[:, 0], model.coef_, atol=1e-6)
