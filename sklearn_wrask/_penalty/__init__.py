"""The penalty lam·Σ f_g‖w_g‖ + ½‖w‖², perhaps with w ≥ 0: all that other rooms may ask of it."""

from .curvature import Curvature
from .groups import Grouping, GroupPenalty
from .separable import Penalty

__all__ = ["Curvature", "GroupPenalty", "Grouping", "Penalty"]
