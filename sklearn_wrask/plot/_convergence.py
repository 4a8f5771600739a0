"""The residual, or the held-out error, over the course of fits."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes

from .._results import SparseKaczmarzResult
from .._types import EPS
from .._validation.parameters import check, one_of
from ._common import Display, final_estimator, fitted_attribute

_AXIS_LABELS = {"steps": "Row and block steps", "seconds": "Seconds"}
_VALUE_LABELS = {"residual": "Relative residual", "held_out_error": "Held-out squared error"}
_MOST_MARKERS = 30


class ConvergenceDisplay(Display):
    """The relative residual at each check of one or several fits.

    If all were stopped early, it shows their held-out error instead, and marks where each stopped.

    Parameters
    ----------
    histories : dict
        A ``history_`` for each name in the legend.

    Attributes
    ----------
    lines_ : list of Line2D
        One for each history.
    stops_ : list of Line2D
        A marker for each history, if they were stopped early.
    ax_, figure_
        Where they were drawn.

    Examples
    --------
    >>> from sklearn_wrask import SparseKaczmarzRegressor
    >>> from sklearn_wrask.datasets import make_sparse_system
    >>> from sklearn_wrask.plot import ConvergenceDisplay
    >>> X, y, _ = make_sparse_system((200, 50), n_nonzero=5, random_state=0)
    >>> fits = {f"p={p}": SparseKaczmarzRegressor(p=p, finish=False).fit(X, y) for p in (0, 5)}
    >>> len(ConvergenceDisplay.from_estimator(fits).lines_)
    2
    """

    def __init__(self, histories: Mapping[str, Mapping[str, Any]]) -> None:
        self.histories = histories

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, against: str = "steps", ax: Axes | None = None, **line_options: Any
    ) -> Self:
        """Plot fits that have been made.

        Parameters
        ----------
        estimator : estimator or SparseKaczmarzResult, or a list or dict of them
            Fitted, perhaps inside a pipeline or a search. The keys of a dict are the legend.
        against, ax, **line_options
            As in :meth:`plot`.

        Returns
        -------
        display : ConvergenceDisplay
            The display.
        """
        if isinstance(estimator, Mapping):
            fits = estimator
        elif isinstance(estimator, Sequence):
            fits = {f"Fit {number}": fit for number, fit in enumerate(estimator, 1)}
        else:
            fits = {"": estimator}
        histories: dict[str, Any] = {}
        for name, fit in fits.items():
            is_result = isinstance(fit, SparseKaczmarzResult)
            history = (
                fit.history if is_result else fitted_attribute(final_estimator(fit), "history_")
            )
            if isinstance(history, list):
                histories |= {f"{name} target {k}".strip(): h for k, h in enumerate(history)}
            else:
                histories[str(name)] = history
        return cls(histories).plot(ax, against=against, **line_options)

    def plot(self, ax: Axes | None = None, *, against: str = "steps", **line_options: Any) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : Axes, default=None
            Where to draw. None makes a new figure.
        against : {"steps", "seconds"}, default="steps"
            The horizontal axis.
        **line_options : dict
            Passed to :meth:`matplotlib.axes.Axes.plot`.

        Returns
        -------
        self : ConvergenceDisplay
            The display.
        """
        check("against", against, one_of(list(_AXIS_LABELS)))
        ax = self._use_axes(ax)
        self.lines_, self.stops_ = [], []
        is_held_out = all("held_out_error" in history for history in self.histories.values())
        key = "held_out_error" if is_held_out else "residual"
        for name, history in self.histories.items():
            steps = history["n_iter"] + history["n_block_steps"]
            marker = "." if len(steps) <= _MOST_MARKERS else ""
            style: dict[str, Any] = {"label": name, "marker": marker}
            x = steps if against == "steps" else history["seconds"]
            y = history[key] if is_held_out else np.maximum(history[key], EPS)  # Log scale.
            self.lines_ += ax.plot(x, y, **(style | line_options))
            if is_held_out:
                self.stops_ += ax.plot(x[y.argmin()], y.min(), "o", c=self.lines_[-1].get_color())
        ax.set(xlabel=_AXIS_LABELS[against], ylabel=_VALUE_LABELS[key], yscale="log")
        if is_held_out and against == "steps":  # The checks grow apart.
            ax.set_xscale("log", nonpositive="mask")
        if ax.get_legend_handles_labels()[0]:
            ax.legend()
        return self
