"""Plots in scikit-learn's Display convention. They need matplotlib."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "sklearn_wrask.plot needs matplotlib. Install it with `pip install matplotlib`."
    ) from error

from ._convergence import ConvergenceDisplay
from ._heat_map import HeatMapDisplay
from ._path import PathDisplay
from ._recovery import RecoveryDisplay

__all__ = ["ConvergenceDisplay", "HeatMapDisplay", "PathDisplay", "RecoveryDisplay"]
