"""Programs and pickles from every release still work."""

import json
import pickle
from copy import deepcopy
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.utils import estimator_html_repr

from . import make

X, y = make.data()
Y = np.column_stack([y, X[:, 5] - y])
FINISH_IS_AUTO = "SparseKaczmarzRegressor", "SparseKaczmarzRegressorCV", "sparse_kaczmarz"
FOLDERS = sorted(Path(__file__).parent.glob("version_*"))
FACTS = {folder: json.loads((folder / "facts.json").read_text()) for folder in FOLDERS}


def each_object(having=None, named=lambda name: True):
    """Parametrise over what each release stored: all of it, or what has this attribute."""
    cases = [
        pytest.param(folder, name, id=f"{folder.name}-{name}")
        for folder in FOLDERS
        for name, attributes in FACTS[folder]["attributes"].items()
        if (having is None or having in attributes) and named(name)
    ]
    return pytest.mark.parametrize(("folder", "name"), cases)


def stored(folder, name):
    return pickle.loads((folder / "objects.pickle").read_bytes())[name]


@pytest.fixture(scope="module")
def today():
    return make.objects()


@each_object(having="coef_")
def test_an_estimator_predicts_as_it_did(folder, name):
    old, expected = stored(folder, name), FACTS[folder]["predictions"][name]
    for model in (old, pickle.loads(pickle.dumps(old))):
        assert_allclose(model.predict(X[-4:]), expected, rtol=1e-13)
    assert_allclose(old.sparsify().predict(X[-4:]), expected, rtol=1e-13)


@each_object(having="random_state")
def test_an_estimator_prints_clones_and_refits(folder, name, today):
    old, new = stored(folder, name), deepcopy(today[name])
    assert old.finish is (name != "row steps")
    new.set_params(finish=old.finish)
    assert repr(old) == repr(new)
    assert type(old).__name__ in estimator_html_repr(old)
    assert old.get_params() == new.get_params()
    expected = new.fit(X, y).coef_
    assert_allclose(clone(old).fit(X, y).coef_, expected)
    assert_allclose(old.fit(X, y).coef_, expected)


# At the small alpha of "row steps", two rows would move the model far.
@each_object(having="_streams", named=lambda name: name not in ("joint", "reweighted", "row steps"))
def test_a_stream_goes_on(folder, name):
    model, targets = stored(folder, name), Y if name == "several targets" else y
    model.partial_fit(X[60:62], targets[60:62])
    assert model.score(X, targets) > 0.99  # Two rows alone could not give this.
    assert model.partial_fit(X[62:], targets[62:]).score(X, targets) > 0.995


@each_object(having="converged")
def test_a_result_is_whole(folder, name, today):
    old, new = stored(folder, name), today[name]
    assert type(old).__name__ in repr(old)
    assert asdict(replace(old)).keys() == asdict(new).keys()
    field = "coefs" if "path" in name else "x"
    # Reweighting under Huber's loss now leaves the outliers out of its rounds.
    atol = 0.02 if name == "huber result" else 1e-7
    assert_allclose(getattr(old, field), getattr(new, field), atol=atol)


@each_object()
def test_no_attribute_is_lost_or_missing(folder, name, today):
    old, new = stored(folder, name), today[name]
    public = [key for key in FACTS[folder]["attributes"][name] if key[0] != "_"]
    assert [key for key in public if not hasattr(new, key)] == []
    assert [key for key in vars(new) if not hasattr(old, key)] == []


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_signatures_only_grow_by_options(folder):
    now = make.surface()
    for name, before in FACTS[folder]["surface"].items():
        if name.rpartition(".")[2] in FINISH_IS_AUTO:
            before = [[*each[:2], "'auto'"] if each[0] == "finish" else each for each in before]
        assert [each for each in now[name] if each in before] == before, name
        positional = [each for each in before if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(positional)] == positional, name
        assert not [each for each in now[name] if each not in before and "_empty" in each[2]], name
