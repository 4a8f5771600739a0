"""A result of cross-validation over two parameters."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline

from .._cv import SparseKaczmarzRegressorCV
from .._types import Floats
from ._common import Display, fitted_attribute

_MOST_TICKS = 10
_MOST_WRITTEN_ACROSS = 8


class HeatMapDisplay(Display):
    """Score, fit time or any other column of ``cv_results_``, over two parameters.

    Parameters
    ----------
    table : array-like of shape (len(y_values), len(x_values))
        The cells. NaN is left blank.
    x_values, y_values : sequence
        The values of the two parameters.
    x_label, y_label, label : str, default=""
        The names of the axes and of the colour bar.

    Attributes
    ----------
    image_ : AxesImage
        The cells.
    ax_, figure_
        Where they were drawn.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_wrask import SparseKaczmarzRegressor
    >>> from sklearn_wrask.plot import HeatMapDisplay
    >>> search = GridSearchCV(SparseKaczmarzRegressor(), {"p": [0, 2, 8], "lam": [10, 1000]})
    >>> search = search.fit(*load_diabetes(return_X_y=True))
    >>> HeatMapDisplay.from_estimator(search, x="p", y="lam").table.shape
    (2, 3)
    """

    def __init__(
        self,
        table: ArrayLike,
        x_values: Sequence[Any],
        y_values: Sequence[Any],
        *,
        x_label: str = "",
        y_label: str = "",
        label: str = "",
    ) -> None:
        self.table, self.x_values, self.y_values = table, x_values, y_values
        self.x_label, self.y_label, self.label = x_label, y_label, label

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        x: str = "p",
        y: str = "lam",
        *,
        value: str = "mean_test_score",
        target: int = 0,
        ax: Axes | None = None,
        **image_options: Any,
    ) -> Self:
        """Plot a search. Where other parameters vary too, a cell shows its best candidate.

        Parameters
        ----------
        estimator : GridSearchCV or SparseKaczmarzRegressorCV
            Fitted, perhaps as the last step of a pipeline.
        x, y : str, default="p" and "lam"
            The parameters. The prefix of a pipeline's step may be left out.
        value : str, default="mean_test_score"
            A key of ``cv_results_``, such as ``"mean_fit_time"``.
        target : int, default=0
            Which one to show, if the CV estimator has a table for each.
        ax, **image_options
            As in :meth:`plot`.

        Returns
        -------
        display : HeatMapDisplay
            The display.
        """
        while isinstance(estimator, Pipeline):
            estimator = estimator[-1]
        results = fitted_attribute(estimator, "cv_results_")
        results = results[target] if isinstance(results, list) else results
        if value not in results:
            choices = [key for key in results if not key.startswith(("param", "split"))]
            raise ValueError(f"value must be one of {choices}, got {value!r}.")
        has_paths = isinstance(estimator, SparseKaczmarzRegressorCV)
        x_label, x_values, columns = _axis(results["params"], x, has_paths)
        y_label, y_values, rows = _axis(results["params"], y, has_paths)
        table = np.full((len(y_values), len(x_values)), np.nan)
        for k in _worst_first(results, value):
            if rows[k] is not None and columns[k] is not None:
                table[rows[k], columns[k]] = results[value][k]
        display = cls(table, x_values, y_values, x_label=x_label, y_label=y_label, label=value)
        return display.plot(ax, **image_options)

    def plot(self, ax: Axes | None = None, **image_options: Any) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : Axes, default=None
            Where to draw. None makes a new figure.
        **image_options : dict
            Passed to :meth:`matplotlib.axes.Axes.imshow`.

        Returns
        -------
        self : HeatMapDisplay
            The display.
        """
        ax, table = self._use_axes(ax), np.asarray(self.table, dtype=np.float64)
        options: dict[str, Any] = {"origin": "lower", "aspect": "auto"} | image_options
        self.image_ = ax.imshow(table, **options)
        ax.figure.colorbar(self.image_, ax=ax, label=self.label)
        for axis, values in ((ax.xaxis, self.x_values), (ax.yaxis, self.y_values)):
            ticks = range(0, len(values), -(-len(values) // _MOST_TICKS))
            axis.set_ticks(ticks, [_text(values[k]) for k in ticks])
        ax.set(xlabel=self.x_label, ylabel=self.y_label)
        if max(table.shape) <= _MOST_WRITTEN_ACROSS:
            self._write_cells(table)
        return self

    def _write_cells(self, table: Floats) -> None:
        brightness = self.image_.to_rgba(table)[..., :3] @ [0.3, 0.6, 0.1]
        for i, j in np.argwhere(np.isfinite(table)):
            colour = "black" if brightness[i, j] > 0.5 else "white"
            self.ax_.text(j, i, _text(table[i, j]), ha="center", va="center", color=colour)


def _axis(
    candidates: list[dict[str, Any]], name: str, has_paths: bool
) -> tuple[str, list[Any], list[int | None]]:
    """Return a parameter's label, its values in order, and each candidate's place among them."""
    key = _key(name, sorted({key for candidate in candidates for key in candidate}))
    if key == "alpha" and has_paths:
        paths: dict[float, dict[float, int]] = {}
        for candidate in candidates:
            path = paths.setdefault(candidate["lam"], {})
            path.setdefault(candidate["alpha"], len(path))
        if len({tuple(path) for path in paths.values()}) > 1:
            steps = list(range(max(map(len, paths.values()))))
            places = [paths[candidate["lam"]][candidate["alpha"]] for candidate in candidates]
            return "Step down each lam's path of alphas", steps, list(places)
    distinct = {_order(c[key]): c[key] for c in candidates if key in c}
    keys = sorted(distinct)
    return (
        name,
        [distinct[k] for k in keys],
        [keys.index(_order(c[key])) if key in c else None for c in candidates],
    )


def _key(name: str, keys: list[str]) -> str:
    def path(key: str) -> str:
        return re.sub("__lambda$", "__lam", f"__{key}")

    matches = [name] if name in keys else [key for key in keys if path(key).endswith(path(name))]
    if len(matches) != 1:
        raise ValueError(f"{name!r} must name exactly one of the searched parameters {keys}.")
    return matches[0]


def _order(value: Any) -> tuple[bool, Any]:
    """Numbers first, then anything else by name."""
    return (False, value) if isinstance(value, Real) else (True, str(value))


def _worst_first(results: dict[str, Any], value: str) -> list[int]:
    """By the metric in `value`, or else by the first one."""
    ranks = [key for key in results if key.startswith("rank_test_")]
    own = "rank_test_" + value.partition("_test_")[2]
    return np.argsort(results[own if own in ranks else ranks[0]], kind="stable")[::-1].tolist()


def _text(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, Real) and not isinstance(value, bool) else str(value)
