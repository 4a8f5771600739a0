"""What the displays share."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted


class Display:
    def _use_axes(self, ax: Axes | None) -> Axes:
        self.ax_ = plt.subplots(layout="constrained")[1] if ax is None else ax
        self.figure_ = self.ax_.figure
        return self.ax_


def final_estimator(estimator: Any) -> Any:
    """Look through searches and pipelines."""
    if hasattr(estimator, "best_estimator_"):
        return final_estimator(estimator.best_estimator_)
    return final_estimator(estimator[-1]) if isinstance(estimator, Pipeline) else estimator


def fitted_attribute(estimator: Any, name: str) -> Any:
    check_is_fitted(estimator)
    if not hasattr(estimator, name):
        raise TypeError(f"This plot needs `{name}`, which {type(estimator).__name__} lacks.")
    return getattr(estimator, name)
