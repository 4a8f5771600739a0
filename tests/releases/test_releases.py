"""Programs and pickles from every release still work."""

import json
import pickle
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
FITTED = ["fitted", "several targets", "stream", "fitted cv", "several targets cv"]


@pytest.fixture(params=sorted(Path(__file__).parent.glob("version_*")), ids=lambda path: path.name)
def release(request):
    facts = json.loads((request.param / "facts.json").read_text())
    return pickle.loads((request.param / "objects.pickle").read_bytes()), facts


@pytest.mark.parametrize("name", FITTED)
def test_an_estimator_predicts_as_it_did(release, name):
    stored, facts = release
    for model in (stored[name], pickle.loads(pickle.dumps(stored[name]))):
        assert_allclose(model.predict(X[-4:]), facts["predictions"][name], rtol=1e-13)
    assert_allclose(stored[name].sparsify().predict(X[-4:]), facts["predictions"][name], rtol=1e-13)


@pytest.mark.parametrize("name", [*FITTED, "unfitted", "unfitted cv"])
def test_an_estimator_prints_clones_and_refits(release, name):
    old, new = release[0][name], make.objects()[name]
    assert repr(old) == repr(new)
    assert type(old).__name__ in estimator_html_repr(old)
    assert old.get_params() == new.get_params()
    expected = new.fit(X, y).coef_
    assert_allclose(clone(old).fit(X, y).coef_, expected)
    assert_allclose(old.fit(X, y).coef_, expected)


@pytest.mark.parametrize("name", ["fitted", "several targets", "stream"])
def test_a_stream_goes_on(release, name):
    model, targets = release[0][name], Y if name == "several targets" else y
    model.partial_fit(X[60:62], targets[60:62])
    assert model.score(X, targets) > 0.99  # Two rows alone could not give this.
    assert model.partial_fit(X[62:], targets[62:]).score(X, targets) > 0.995


@pytest.mark.parametrize(("name", "field"), [("result", "x"), ("path", "coefs")])
def test_a_result_is_whole(release, name, field):
    old, new = release[0][name], make.objects()[name]
    assert type(old).__name__ in repr(old)
    assert asdict(replace(old)).keys() == asdict(new).keys()
    assert_allclose(getattr(old, field), getattr(new, field), atol=1e-7)


def test_no_attribute_is_lost_or_missing(release):
    stored, facts = release
    for name, new in make.objects().items():
        public = [key for key in facts["attributes"][name] if key[0] != "_"]
        assert [key for key in public if not hasattr(new, key)] == []
        assert [key for key in vars(new) if not hasattr(stored[name], key)] == []


def test_signatures_only_grow_by_options(release):
    now = make.surface()
    for name, before in release[1]["surface"].items():
        assert [each for each in now[name] if each in before] == before, name
        positional = [each for each in before if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(positional)] == positional, name
        assert not [each for each in now[name] if each not in before and "_empty" in each[2]], name
