"""Store what a release made, and its public surface, for `test_releases.py`.

With the release checked out in OLD, and the oldest supported dependencies installed, so that
every supported NumPy can read the result:

    PYTHONPATH=OLD python tests/releases/make.py tests/releases/version_N
"""

import inspect
import json
import pickle
import sys
from functools import partial
from pathlib import Path

import numpy as np
from scipy.sparse.linalg import aslinearoperator

import sklearn_wrask as wrask
from sklearn_wrask import datasets, diagnostics, plot


def data():
    rng = np.random.RandomState(0)  # Unlike a Generator, its numbers never change.
    X = rng.standard_normal((120, 12))
    y = X[:, :3] @ [2.0, -1.0, 0.5] + 1 + 0.1 * rng.standard_normal(120)
    return X, y


def streamed(model, X, y):
    for start in range(0, len(y), 20):
        model.partial_fit(X[start : start + 20], y[start : start + 20])
    return model


def objects():
    X, y = (part[:60] for part in data())
    Y = np.column_stack([y, X[:, 5] - y])
    versions = objects_of_version_1, objects_of_version_2, objects_of_version_3
    return {name: each for made in versions for name, each in made(X, y, Y).items()}


def objects_of_version_1(X, y, Y):
    plain, cv = wrask.SparseKaczmarzRegressor, wrask.SparseKaczmarzRegressorCV
    seed = {"random_state": 0}
    return {
        "unfitted": plain(3.0, debias=True, **seed),
        "fitted": plain(**seed).fit(X, y),
        "several targets": plain(**seed).fit(X, Y),
        "stream": streamed(plain(**seed), X, y),
        "unfitted cv": cv(lams=[1.0, 10.0], alphas=4, cv=3, **seed),
        "fitted cv": cv(alphas=4, ps=[2], cv=3, **seed).fit(X, y),
        "several targets cv": cv(alphas=4, ps=[2], cv=3, **seed).fit(X, Y),
        "result": wrask.sparse_kaczmarz(X, y, alpha=0.1, **seed),
        "path": wrask.sparse_kaczmarz_path(X, y, alphas=4, **seed),
    }


def objects_of_version_2(X, y, Y):
    plain = partial(wrask.SparseKaczmarzRegressor, random_state=0)
    cv = partial(wrask.SparseKaczmarzRegressorCV, alphas=4, ps=[2], cv=3, random_state=0)
    solve = partial(wrask.sparse_kaczmarz, alpha=0.1, lam=20.0, random_state=0)
    path = partial(wrask.sparse_kaczmarz_path, alphas=[10, 1, 0.1], lam=20.0, random_state=0)
    penalty = {
        "penalty_factor": [0, 1, 1, 2, 2, 1, 1, 1, 1, 1, 1, np.inf],
        "feature_groups": list("abbccdeeeffg"),
    }
    huber = {"loss": "huber", "epsilon": 1.5}
    wrong = y + 30 * (np.arange(len(y)) % 15 == 7)
    complex_X = X + 1j * X[::-1]
    return {
        "unfitted with options": plain(reweight=True, **penalty, **huber),
        "groups": plain(**penalty).fit(X, y),
        "joint": plain(joint=True).fit(X, Y),
        "reweighted": plain(reweight=True).fit(X, y),
        "huber": plain(**huber).fit(X, wrong),
        "operator": plain().fit(aslinearoperator(X), y),
        "groups stream": streamed(plain(**penalty), X, y),
        "huber stream": streamed(plain(**huber), X, wrong),
        "joint cv": cv(joint=True, **penalty).fit(X, Y),
        "huber cv": cv(reweight=True, **huber).fit(X, wrong),
        "complex result": solve(complex_X, Y * (1 + 2j), joint=True, **penalty),
        "operator result": solve(aslinearoperator(X), Y),
        "huber result": solve(X, wrong, noise_level=1.0, reweight=True, **huber),
        "complex path": path(aslinearoperator(complex_X), y, **penalty),
    }


def objects_of_version_3(X, y, Y):
    plain = partial(wrask.SparseKaczmarzRegressor, random_state=0)
    cv = partial(wrask.SparseKaczmarzRegressorCV, alphas=4, ps=[2], cv=3, random_state=0)
    bounds = (-1.5, [2.5] * 6 + [0.0] * 6)
    return {
        "bounds": plain(bounds=bounds).fit(X, y),
        "budget": plain(max_passes=5000).fit(X, y),
        "blocks": plain().fit(np.split(X, 4), y),
        "row steps": plain(alpha=1.0, p=2, finish=False).fit(X, y),
        "bounds stream": streamed(plain(bounds=bounds, max_passes=5000), X, y),
        "bounds cv": cv(bounds=bounds).fit(X, y),
        "bounds result": wrask.sparse_kaczmarz(X, y, alpha=0.1, lam=20.0, bounds=bounds),
    }


def surface():
    """The parameters of each public function, class and method: name, kind and default."""
    found = {}
    for module in (wrask, datasets, diagnostics, plot):
        for name, value in vars(module).items():
            if name[0] == "_" or not getattr(value, "__module__", "").startswith("sklearn_wrask"):
                continue
            if name not in getattr(module, "__all__", [name]) or not callable(value):
                continue
            if module in (datasets, diagnostics) and value.__module__ != module.__name__:
                continue
            members = inspect.getmembers(value, callable) if inspect.isclass(value) else []
            for suffix, member in [("", value), *((f".{key}", each) for key, each in members)]:
                if not suffix or _is_own_method(suffix[1:], member):
                    found[f"{module.__name__}.{name}{suffix}"] = [
                        [each.name, each.kind.name, repr(each.default)]
                        for each in inspect.signature(member).parameters.values()
                    ]
    return found


def _is_own_method(name, member):
    is_own = (getattr(member, "__module__", None) or "").startswith("sklearn_wrask")
    return name == "score" or (is_own and name[0] != "_" and not name.endswith("_request"))


if __name__ == "__main__":
    folder, stored = Path(sys.argv[1]), objects()
    fitted = {name: each for name, each in stored.items() if hasattr(each, "coef_")}
    facts = {
        "surface": surface(),
        "attributes": {name: sorted(vars(each)) for name, each in stored.items()},
        "predictions": {
            name: each.predict(data()[0][-4:]).tolist() for name, each in fitted.items()
        },
    }
    folder.mkdir(exist_ok=True)
    (folder / "objects.pickle").write_bytes(pickle.dumps(stored, protocol=4))
    (folder / "facts.json").write_text(json.dumps(facts, sort_keys=True) + "\n")
