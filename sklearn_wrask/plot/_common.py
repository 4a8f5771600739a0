"""What the displays share."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._base import dense_coef


class Display:
    def _use_axes(self, ax: Axes | None) -> Axes:
        self.ax_ = plt.subplots(layout="constrained")[1] if ax is None else ax
        self.figure_ = self.ax_.figure
        return self.ax_


def unwrapped(estimator: Any) -> tuple[list[Pipeline], Any]:
    """Look through searches and pipelines. Return the steps on the way, and the last estimator."""
    if hasattr(estimator, "best_estimator_"):
        return unwrapped(estimator.best_estimator_)
    if not isinstance(estimator, Pipeline):
        return [], estimator
    inner, last = unwrapped(estimator[-1])
    return [estimator[:-1], *inner] if len(estimator) > 1 else inner, last


def final_estimator(estimator: Any) -> Any:
    return unwrapped(estimator)[1]


def fitted_attribute(estimator: Any, name: str) -> Any:
    check_is_fitted(estimator)
    if not hasattr(estimator, name):
        raise TypeError(f"This plot needs `{name}`, which {type(estimator).__name__} lacks.")
    return dense_coef(estimator) if name == "coef_" else getattr(estimator, name)
