"""What the two estimators share: prediction, fitted attributes and scikit-learn's contract."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from ._fit.data import Data
from ._fit.fit import Fit
from ._fit.settings import Settings
from ._rows.prediction import predict
from ._types import Floats, Matrix
from ._validation.data import as_rows_of, check_data, check_matrix
from ._validation.frames import with_names
from ._validation.lazy import computed, in_one_order
from ._validation.names import feature_names
from ._validation.options import check_together, refuse_iterator
from ._validation.parameters import check_settings

_SINCE_VERSION_1 = {
    "penalty_factor": None,
    "feature_groups": None,
    "joint": False,
    "reweight": False,
    "loss": "squared_error",
    "epsilon": 1.35,
    "bounds": None,
    "max_features": None,
}


def dense_coef(model: Any) -> Floats:
    """The coefficients of a linear model as an array, even after `sparsify`."""
    if not sp.issparse(model.coef_):
        return model.coef_
    coef = model.coef_.toarray()
    return coef[0] if len(coef) == 1 else coef


def gathered(values: list[Any]) -> Any:
    """From a value for each separate problem."""
    return values[0] if len(values) == 1 else np.array(values)


class LinearRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    #: Tells `SelectFromModel` to keep the support, and not only the largest coefficients.
    penalty = "l1"

    def predict(self, X: Matrix) -> Matrix:
        """Predict with the linear model.

        Parameters
        ----------
        X : {array-like, sparse matrix, memmap, Dask array, operator}
            The samples, of shape (n_samples, n_features).

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions. They are a lazy Dask array if X is one.
        """
        check_is_fitted(self)
        clean = check_matrix(X)
        self._check_features(X, clean, reset=False)
        return predict(clean, dense_coef(self), self.intercept_)

    def score(self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the coefficient of determination R² of the predictions.

        Parameters
        ----------
        X : {array-like, sparse matrix, memmap, Dask array, operator}
            The samples, of shape (n_samples, n_features).
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Their targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Their weights.

        Returns
        -------
        score : float
            The mean over the targets.
        """
        check_is_fitted(self)
        rows, y, sample_weight = in_one_order(X, y, sample_weight)
        clean = check_matrix(rows)
        self._check_features(X, clean, reset=False)
        predicted = computed(predict(clean, dense_coef(self), self.intercept_))
        return r2_score(as_rows_of(clean, y, "y"), predicted, sample_weight=sample_weight)

    @property
    def sparse_coef_(self) -> sp.csr_matrix | sp.csr_array:
        """The coefficients, a row for each target. The type follows `sparse_interface`."""
        check_is_fitted(self)
        matrix = sp.csr_matrix(self.coef_)
        return sp.csr_array(matrix) if get_config().get("sparse_interface") == "sparray" else matrix

    def sparsify(self) -> Self:
        """Store `coef_` as a sparse matrix, until `densify` or the next fit.

        Returns
        -------
        self : estimator
            The estimator.
        """
        self.coef_ = self.sparse_coef_
        return self

    def densify(self) -> Self:
        """Store `coef_` as an array again, in the shape that the fit gave it.

        Returns
        -------
        self : estimator
            The estimator.
        """
        check_is_fitted(self)
        self.coef_ = dense_coef(self)
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give an older pickle the parameters and attributes that it lacks."""
        super().__setstate__(_SINCE_VERSION_1 | state)
        if "coef_" in state and "penalty_factor_" not in state:
            self.penalty_factor_ = np.ones(dense_coef(self).shape)
        if "coef_" in state and "alpha_criterion_" not in state:
            unknown = np.full(np.shape(self.alpha_), "unknown")
            self.alpha_criterion_ = unknown if unknown.ndim else "unknown"

    def _check_settings(self, X: Matrix, reset: bool = True) -> Settings:
        refuse_iterator(self.feature_groups)
        names = feature_names(X)
        if names is None and not reset and hasattr(self, "feature_names_in_"):
            names = list(self.feature_names_in_)
        return check_settings(vars(self), names)

    def _check_data(
        self,
        X: Matrix,
        y: Any,
        sample_weight: Any,
        settings: Settings,
        reset: bool = True,
        is_batch: bool = False,
    ) -> Data:
        data = check_data(X, y, sample_weight)
        self._check_features(X, data.X, reset)
        return check_together(data, settings, is_batch)

    def _check_features(self, given: Matrix, clean: Matrix, reset: bool) -> None:
        # The clean X may not know its length, which scikit-learn would ask for.
        named = with_names(given)
        described = np.empty((0, clean.shape[1])) if named is None else named
        validate_data(self, described, reset=reset, skip_check_array=True)

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Leave the estimator as it was if a fit fails or is interrupted."""
        before = dict(vars(self))
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def _store(self, fits: Sequence[Fit]) -> None:
        self.coef_ = gathered([fit.coef for fit in fits])
        self.intercept_ = gathered([fit.intercept for fit in fits])
        self.dual_coef_ = gathered([fit.dual for fit in fits])
        self.lam_ = gathered([fit.lam for fit in fits])
        self.alpha_ = gathered([fit.outcome.alpha for fit in fits])
        self.alpha_criterion_ = gathered([fit.criterion for fit in fits])
        self.penalty_factor_ = gathered([fit.factors for fit in fits])
        if fits[0].scale is None:
            self.__dict__.pop("scale_", None)
            self.__dict__.pop("outliers_", None)
        else:
            self.scale_ = gathered([fit.scale for fit in fits])
            self.outliers_ = gathered([fit.outliers for fit in fits])
        self.p_ = fits[0].p
        self.n_iter_ = gathered([fit.n_iter for fit in fits])
        self.n_newton_steps_ = gathered([fit.n_newton_steps for fit in fits])
        self.n_support_steps_ = gathered([fit.n_support_steps for fit in fits])
        self.converged_ = all(fit.outcome.status == "converged" for fit in fits)
        self.history_ = fits[0].history if len(fits) == 1 else [fit.history for fit in fits]
