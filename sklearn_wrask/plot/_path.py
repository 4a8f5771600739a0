"""The regularisation path."""

from inspect import signature
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from sklearn.base import clone

from .._base import LinearRegressor
from .._functions import sparse_kaczmarz_path
from .._results import SparseKaczmarzPath
from .._types import Matrix
from ._common import Display, unwrapped


class PathDisplay(Display):
    """Each coefficient as alpha falls.

    Parameters
    ----------
    path : SparseKaczmarzPath
        From :func:`~sklearn_wrask.sparse_kaczmarz_path`.
    alpha : float, default=None
        A value to mark.

    Attributes
    ----------
    lines_ : list of Line2D
        One for each coefficient that is not always zero.
    ax_, figure_
        Where they were drawn.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_wrask import SparseKaczmarzRegressor
    >>> from sklearn_wrask.plot import PathDisplay
    >>> X, y = load_diabetes(return_X_y=True)
    >>> len(PathDisplay.from_estimator(SparseKaczmarzRegressor().fit(X, y), X, y).lines_)
    10
    """

    def __init__(self, path: SparseKaczmarzPath, *, alpha: float | None = None) -> None:
        self.path, self.alpha = path, alpha

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Matrix,
        y: ArrayLike,
        *,
        alphas: int | ArrayLike = 60,
        sample_weight: ArrayLike | None = None,
        ax: Axes | None = None,
        **line_options: Any,
    ) -> Self:
        """Solve the path with an estimator's settings, and plot it.

        Parameters
        ----------
        estimator : SparseKaczmarzRegressor or SparseKaczmarzRegressorCV
            Perhaps inside a pipeline or a search. If it is fitted, the path is at its ``lam_``,
            and its ``alpha_`` is marked. It is not changed. With ``reweight`` or Huber's loss, the
            path is the one through its fit: at its last factors, and with the outliers moved in.
        X, y, alphas, sample_weight
            As in :func:`~sklearn_wrask.sparse_kaczmarz_path`.
        ax, **line_options
            As in :meth:`plot`.

        Returns
        -------
        display : PathDisplay
            The display.
        """
        transformers, estimator = unwrapped(estimator)
        for transformer in transformers:
            X = clone(transformer).fit_transform(X, y)
        if not isinstance(estimator, LinearRegressor):
            raise TypeError(
                "estimator must be SparseKaczmarzRegressor or SparseKaczmarzRegressorCV, "
                f"got {type(estimator).__name__}."
            )
        is_robust = estimator.loss == "huber"
        if (is_robust or estimator.reweight or estimator.max_features) and not hasattr(
            estimator, "coef_"
        ):
            estimator = clone(estimator).fit(X, y, sample_weight)
        accepted = signature(sparse_kaczmarz_path).parameters
        options = {key: v for key, v in estimator.get_params().items() if key in accepted}
        options |= {"alphas": alphas, "sample_weight": sample_weight}
        is_fitted = hasattr(estimator, "coef_") and np.ndim(estimator.intercept_) == 0
        if is_fitted:
            options["lam"] = estimator.lam_
            if estimator.reweight or is_robust or estimator.max_features:
                options["penalty_factor"] = estimator.penalty_factor_
            if is_robust and hasattr(estimator, "scale_"):
                fitted = np.asarray(estimator.predict(X))
                reach = estimator.epsilon * estimator.scale_
                y = np.clip(np.ravel(y), fitted - reach, fitted + reach)
        path = sparse_kaczmarz_path(X, y, **options)
        return cls(path, alpha=estimator.alpha_ if is_fitted else None).plot(ax, **line_options)

    def plot(self, ax: Axes | None = None, **line_options: Any) -> Self:
        """Draw the display. The scale is logarithmic, so alpha = 0 is left out.

        Parameters
        ----------
        ax : Axes, default=None
            Where to draw. None makes a new figure.
        **line_options : dict
            Passed to :meth:`matplotlib.axes.Axes.plot`.

        Returns
        -------
        self : PathDisplay
            The display.
        """
        ax = self._use_axes(ax)
        shown = self.path.alphas > 0
        coefs = self.path.coefs[:, shown]
        self.lines_ = ax.plot(self.path.alphas[shown], coefs[coefs.any(axis=1)].T, **line_options)
        if self.alpha:
            ax.axvline(self.alpha, color="0.3", linestyle="--", label=f"alpha = {self.alpha:.3g}")
            ax.legend()
        ax.set(xlabel=f"alpha, at lam = {self.path.lam:.3g}", ylabel="Coefficient", xscale="log")
        ax.xaxis.set_inverted(True)
        return self
