"""Recovered against true coefficients."""

from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._results import SparseKaczmarzResult
from .._validation.data import check_vector
from ._common import Display, final_estimator, fitted_attribute


class RecoveryDisplay(Display):
    """The non-zero coefficients of an estimate, as dots, over the true ones, as rings on stems.

    Parameters
    ----------
    coef, true_coef : array-like of shape (n_features,)
        The estimate and the truth.

    Attributes
    ----------
    true_markers_, markers_ : Line2D
        The rings and the dots.
    ax_, figure_
        Where they were drawn.

    Examples
    --------
    >>> from sklearn_wrask import SparseKaczmarzRegressor
    >>> from sklearn_wrask.datasets import make_sparse_system
    >>> from sklearn_wrask.plot import RecoveryDisplay
    >>> X, y, coef = make_sparse_system((50, 200), n_nonzero=5, random_state=0)
    >>> display = RecoveryDisplay.from_estimator(SparseKaczmarzRegressor().fit(X, y), coef)
    >>> display.markers_.get_label()
    'Recovered (5)'
    """

    def __init__(self, coef: ArrayLike, true_coef: ArrayLike) -> None:
        self.coef, self.true_coef = coef, true_coef

    @classmethod
    def from_estimator(
        cls, estimator: Any, true_coef: ArrayLike, *, ax: Axes | None = None, **marker_options: Any
    ) -> Self:
        """Plot the coefficients of a fit.

        Parameters
        ----------
        estimator : estimator or SparseKaczmarzResult
            Any linear model fitted to one target, perhaps inside a pipeline or a search.
        true_coef : array-like of shape (n_features,)
            The truth, in the units of the features that the linear model saw.
        ax, **marker_options
            As in :meth:`plot`.

        Returns
        -------
        display : RecoveryDisplay
            The display.
        """
        is_result = isinstance(estimator, SparseKaczmarzResult)
        coef = estimator.x if is_result else fitted_attribute(final_estimator(estimator), "coef_")
        return cls(coef, true_coef).plot(ax, **marker_options)

    def plot(self, ax: Axes | None = None, **marker_options: Any) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : Axes, default=None
            Where to draw. None makes a new figure.
        **marker_options : dict
            Passed to :meth:`matplotlib.axes.Axes.plot` for the dots.

        Returns
        -------
        self : RecoveryDisplay
            The display.
        """
        coef, truth = check_vector(self.coef, "coef"), check_vector(self.true_coef, "true_coef")
        if len(coef) != len(truth):
            raise ValueError(f"true_coef has {len(truth)} entries, but coef has {len(coef)}.")
        ax = self._use_axes(ax)
        planted, found = np.flatnonzero(truth), np.flatnonzero(coef)
        ax.hlines(0, 0, len(truth) - 1, color="0.75", linewidth=0.8)
        ax.vlines(planted, 0, truth[planted], color="0.75", linewidth=0.8)
        (self.true_markers_,) = ax.plot(
            planted, truth[planted], "o", color="0.3", mfc="none", ms=8,
            label=f"True ({len(planted)})",
        )  # fmt: skip
        options: dict[str, Any] = {"label": f"Recovered ({len(found)})"} | marker_options
        (self.markers_,) = ax.plot(found, coef[found], ".", **options)
        ax.set(xlabel="Feature", ylabel="Coefficient")
        error = np.linalg.norm(coef - truth) / (np.linalg.norm(truth) or 1.0)
        ax.legend(title=f"Relative error {error:.1e}")
        return self
