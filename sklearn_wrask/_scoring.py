"""A scikit-learn scorer, applied to the bare coefficients that a path gives."""

import warnings
from typing import Any

import numpy as np
from sklearn.metrics import check_scoring

from ._regressor import SparseKaczmarzRegressor
from ._types import Floats, Matrix


class CoefficientScorer:
    def __init__(self, scoring: Any) -> None:
        if not isinstance(scoring, str) and not callable(scoring):
            raise ValueError(
                "The 'scoring' parameter must be the name of one metric, a scorer or None. "
                f"Got {scoring!r}."
            )
        self._scorer = check_scoring(SparseKaczmarzRegressor(), scoring)

    def __call__(
        self, coef: Floats, intercept: Floats, X: Matrix, y: Floats, weights: Floats | None
    ) -> float:
        if len(coef) == 1:
            coef, intercept, y = coef[0], intercept[0], y[:, 0]
        model = SparseKaczmarzRegressor()
        model.coef_, model.intercept_, model.n_features_in_ = coef, intercept, np.shape(coef)[-1]
        if weights is not None:
            try:
                return self._scorer(model, X, y, sample_weight=weights)
            except TypeError as error:
                if "sample_weight" not in str(error):
                    raise
                message = "The scorer takes no sample_weight, so the scores are not weighted."
                warnings.warn(message, UserWarning, stacklevel=1)
        return self._scorer(model, X, y)
