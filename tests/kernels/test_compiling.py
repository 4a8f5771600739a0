"""Kernels without the compiler, without its private hooks, and after an edit."""

import os
import shutil
from pathlib import Path

import pytest

import sklearn_wrask

from ..processes import python

pytestmark = pytest.mark.slow

FITS = """
import numpy as np, scipy.sparse as sp
from sklearn_wrask import SparseKaczmarzRegressor as Model
X = np.random.default_rng(0).standard_normal((20, 8))
X[abs(X) < 0.5] = 0
y = 2 * X[:, 1] - X[:, 5]
"""


def test_every_rule_and_layout_runs_without_the_compiler():
    code = """
import warnings
warnings.simplefilter("error")
noisy = y + np.sin(np.arange(20))
for A in (X, X.astype("f4"), sp.csr_array(X)):
    print(Model().fit(A, y).coef_.nonzero()[0], Model().fit(A, noisy).converged_)
    for rule in ("auto", "weighted", "partial", "greedy", "uniform", "norm", "cyclic"):
        for centred in (True, False):
            models = (Model(1.0, alpha=9.0, sampling=rule, fit_intercept=centred, finish=finish,
                            tol=1e-4) for finish in (True, False))
            assert np.allclose(*(model.fit(A, noisy).coef_ for model in models), atol=1e-2)
"""
    assert python(FITS + code, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}) == "[1 5] True\n" * 3


def test_numba_may_drop_its_private_hooks(tmp_path):
    code = """
import numba.core.cpu, numba.core.dispatcher as dispatcher
for owner in numba.core.cpu.CPUTargetOptions.__mro__:
    if "_nrt" in vars(owner):
        del owner._nrt
dispatcher.Dispatcher.compile = property(dispatcher.Dispatcher.compile.__get__)
"""
    fit = "print(Model(1.0, alpha=0, finish=False).fit(X, y).coef_.round(5).nonzero()[0])"
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert python(code + FITS + fit, env=env) == "[1 5]\n"


def test_a_constant_from_outside_the_kernels_renews_their_cache(tmp_path):
    source, copy = Path(sklearn_wrask.__file__).parent, tmp_path / "sklearn_wrask"
    shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
    code = "from sklearn_wrask._kernels.step import line_search as f; print(f.py_func.__qualname__)"
    before = python(code, cwd=tmp_path)
    with (copy / "_types.py").open("a") as file:
        file.write("EPS *= 2\n")
    assert python(code, cwd=tmp_path) != before


def test_a_first_fit_says_that_it_compiles_and_spares_the_row_steps(tmp_path):
    code = """
import contextlib, io
for _ in range(2):
    with contextlib.redirect_stderr(io.StringIO()) as shown:
        model = Model(verbose=1, random_state=0).fit(X, y)
    print("Compiling" in shown.getvalue(), model.n_iter_ > 0)
"""
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert python(FITS + code, env=env) == "True True\nFalse True\n"
    assert not list(tmp_path.rglob("*kaczmarz_auto*"))
