"""How a fit behaves in its process: warnings, output, threads and caches."""

import os
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

import sklearn_wrask
from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV
from sklearn_wrask.datasets import make_sparse_system

from .processes import python

X, y, _ = make_sparse_system((60, 30), 5, noise=0.1, random_state=0)
ESTIMATORS = [SparseKaczmarzRegressor, SparseKaczmarzRegressorCV]


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("targets", [y, np.column_stack([y, y])], ids=["one", "two"])
def test_an_unconverged_fit_warns_once(estimator, targets):
    pattern = r"residual is \d.\d\de.\d\d and the tolerance is 1.00e-08.*raise max_iter"
    with pytest.warns(ConvergenceWarning, match=pattern) as caught:
        model = estimator(finish=False, max_iter=30, n_jobs=2, random_state=0).fit(X, targets)
    assert [warning.filename for warning in caught] == [__file__]
    assert not model.converged_
    assert np.all(model.n_iter_ <= 30)


def test_the_papers_noisy_case_ends_at_its_budget():
    with pytest.warns(ConvergenceWarning, match="no exact solution"):
        model = SparseKaczmarzRegressor(alpha=0, finish=False).fit(X, y)
    assert model.n_iter_ == 200_000 + 200 * 60


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_progress_is_shown_only_on_request(estimator, capfd):
    estimator().fit(X, y)
    assert capfd.readouterr() == ("", "")
    estimator(verbose=1).fit(X, y)
    shown = capfd.readouterr().err
    assert "residual=" in shown
    assert "support=" in shown


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_seed_leaves_global_random_state_alone(estimator):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    for seed in (0, np.random.RandomState(0), np.random.default_rng(0)):
        estimator(random_state=seed).fit(X, y)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize("finish", [True, False])
def test_threads_do_not_interfere(finish):
    def fit(seed):
        model = SparseKaczmarzRegressor(alpha=0.5, finish=finish, random_state=seed)
        return model.fit(X, y + seed * X[:, seed]).coef_

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(fit, range(12))), [fit(seed) for seed in range(12)])


def test_a_fit_never_touches_the_thread_limits(monkeypatch):
    large, target, coef = make_sparse_system((9000, 1000), 10, random_state=0)
    calls = []
    with threadpool_limits(2), monkeypatch.context() as patch:
        before = threadpool_info()
        for library in ThreadpoolController().lib_controllers:
            patch.setattr(type(library), "set_num_threads", lambda _, n: calls.append(n))
        with joblib.parallel_config("threading"):
            model = SparseKaczmarzRegressor(n_jobs=2).fit(large, np.outer(target, [1, 2, 3]))
        assert (calls, threadpool_info()) == ([], before)
    assert_allclose(model.coef_, np.outer([1, 2, 3], coef), atol=1e-8)


@pytest.mark.slow
def test_works_where_no_cache_can_be_written(tmp_path):
    # Files in the place of the folders stop even a user who may write anywhere.
    source, ignore = Path(sklearn_wrask.__file__).parent, shutil.ignore_patterns("__pycache__")
    shutil.copytree(source, tmp_path / "sklearn_wrask", ignore=ignore)
    for blocker in ("home", "sklearn_wrask/_kernels/__pycache__"):
        (tmp_path / blocker).touch()
    env = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    code = """if True:
        import sklearn_wrask as s
        print(s.__file__, s.sparse_kaczmarz([[2.0]], [6.0], finish=False).x.round(6))
    """
    output = python(code, cwd=tmp_path, env=env | {"HOME": str(tmp_path / "home")})
    assert output == f"{tmp_path.resolve() / 'sklearn_wrask' / '__init__.py'} [3.]\n"
    assert not list(tmp_path.rglob("*.nbi"))


def test_extras_are_optional():
    code = """if True:
        import sys
        sys.modules.update(dict.fromkeys(["matplotlib", "dask", "distributed"]))
        import sklearn_wrask
        print(sklearn_wrask.SparseKaczmarzRegressor().fit([[0], [1], [2]], [1, 3, 5]).coef_)
        try:
            import sklearn_wrask.plot
        except ImportError as error:
            print(error)
    """
    output = python(code)
    assert output.startswith("[2.]")
    assert "pip install matplotlib" in output


@pytest.mark.slow
def test_the_package_runs_from_a_zip_file(tmp_path):
    source, ignore = Path(sklearn_wrask.__file__).parent, shutil.ignore_patterns("__pycache__")
    shutil.copytree(source, tmp_path / "copy" / "sklearn_wrask", ignore=ignore)
    archive = shutil.make_archive(str(tmp_path / "package"), "zip", tmp_path / "copy")
    code = "import sklearn_wrask as s; print(s.__file__, s.sparse_kaczmarz([[2.0]], [6.0]).x)"
    env = os.environ | {"PYTHONPATH": archive, "XDG_CACHE_HOME": str(tmp_path)}
    assert python(code, cwd=tmp_path, env=env) == f"{archive}/sklearn_wrask/__init__.py [3.]\n"


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_progress_under_the_multiprocessing_back_end(estimator):
    expected = estimator(random_state=0).fit(X, np.c_[y, -y]).coef_
    with joblib.parallel_config("multiprocessing"):
        model = estimator(random_state=0, n_jobs=2, verbose=1).fit(X, np.c_[y, -y])
    assert_allclose(model.coef_, expected)
