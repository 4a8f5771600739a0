"""The penalty lam·Σ f_g‖w_g‖ + ½‖w‖², within bounds: all that other layers may ask of it."""

from .bounds import FREE, Bounds
from .curvature import Curvature
from .groups import Grouping, GroupPenalty
from .separable import MODERATE_MULTIPLE, Penalty

__all__ = [
    "FREE",
    "MODERATE_MULTIPLE",
    "Bounds",
    "Curvature",
    "GroupPenalty",
    "Grouping",
    "Penalty",
]
