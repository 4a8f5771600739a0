"""A scikit-learn scorer, given what `GridSearchCV` would give it."""

import warnings
from dataclasses import dataclass, replace
from inspect import signature
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.metrics import check_scoring
from sklearn.utils import _safe_indexing  # Public in spite of its name.
from sklearn.utils import metadata_routing as routing

from ._fit.fit import Fit
from ._regressor import SparseKaczmarzRegressor
from ._search.scores import Scorer
from ._types import Indices


def make_scorer(scoring: Any) -> Any:
    if not isinstance(scoring, str) and not callable(scoring):
        raise ValueError(
            "The 'scoring' parameter must be the name of one metric, a scorer or None. "
            f"Got {scoring!r}."
        )
    return check_scoring(SparseKaczmarzRegressor(), scoring)


def requests_of(scoring: Any) -> tuple[routing.MetadataRequest, bool]:
    """What a scorer asks for, and whether it leaves the weights open. It then gets them anyway."""
    request = routing.get_routing_for_object(scoring if callable(scoring) else None)
    if not isinstance(request, routing.MetadataRequest):
        return request, False
    is_open = request.score.requests.get("sample_weight") is None
    if "sample_weight" in request.score.requests and is_open:
        request.score.add_request(param="sample_weight", alias=routing.UNUSED)
    return request, is_open


def without_unwanted_weights(scorer: Any, metadata: dict[str, Any]) -> dict[str, Any]:
    """Leave the weights out, with a warning, if the scorer's function has no place for them."""
    function = getattr(scorer, "_score_func", scorer)  # `make_scorer` has no public name for it.
    parameters = signature(function).parameters.values()
    takes_them = any(p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters)
    if takes_them or "sample_weight" not in metadata:
        return metadata
    message = "The scorer takes no sample_weight, so the scores are not weighted."
    warnings.warn(message, UserWarning, stacklevel=4)
    return {key: value for key, value in metadata.items() if key != "sample_weight"}


@dataclass(frozen=True)
class FoldScorer:
    """Scores fits on the test rows of the user's own X, y and metadata."""

    scorer: Any
    template: SparseKaczmarzRegressor
    features: dict[str, Any]  # The fitted attributes that describe X.
    X: Any
    y: Any
    metadata: dict[str, Any]

    def __call__(self, test: Indices) -> Scorer:
        metadata = {
            key: _take(value, test) if _has_rows(value, self.X.shape[0]) else value
            for key, value in self.metadata.items()
        }
        X, y = _take(self.X, test), _take(self.y, test)
        return replace(self, X=X, y=y, metadata=metadata)._score

    def _score(self, fit: Fit) -> float:
        model = clone(self.template).set_params(lam=fit.lam, alpha=fit.outcome.alpha)
        model._store([fit])
        vars(model).update(self.features)
        try:
            return self.scorer(model, self.X, self.y, **self.metadata)
        except Exception as error:
            message = f"Scoring failed for some candidates, whose score is NaN: {error!r}"
            warnings.warn(message, UserWarning, stacklevel=1)
            return np.nan


def _has_rows(value: Any, n_rows: int) -> bool:
    if hasattr(value, "shape"):
        return tuple(value.shape[:1]) == (n_rows,)
    return isinstance(value, list | tuple) and len(value) == n_rows


def _take(values: Any, rows: Indices) -> Any:
    if hasattr(values, "iloc") or hasattr(values, "schema") or isinstance(values, list | tuple):
        return _safe_indexing(values, rows)
    return values[rows] if hasattr(values, "__getitem__") else np.asarray(values)[rows]
