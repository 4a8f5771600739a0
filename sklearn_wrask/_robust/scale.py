"""The size of the noise, where up to half of the errors may be gross."""

import math

import numpy as np

from .._types import Floats

#: In standard deviations. Normal noise gives a larger error once in 370 rows.
GROSS = 3.0
#: The median size of normal noise of unit variance: real, and complex.
MEDIAN_SIZE = 0.6745, math.sqrt(math.log(2))


def robust_scale(sizes: Floats, weights: Floats, is_complex: bool = False) -> float:
    """From the median size, taken again without the gross errors, which push it up."""
    if not len(sizes):
        return 0.0
    unit = MEDIAN_SIZE[is_complex]
    is_kept = sizes <= GROSS * median(sizes, weights) / unit
    return median(sizes[is_kept], weights[is_kept]) / unit


def median(values: Floats, weights: Floats) -> float:
    """Of two values that share the middle, the mean, however the weights were rounded."""
    if not np.ptp(weights):  # This needs no sort.
        return float(np.median(values))
    order = values.argsort()
    totals = weights[order].cumsum()
    ends = totals.searchsorted(totals[-1] * (0.5 + np.array([-1e-9, 1e-9])))
    return float(values[order[ends]].mean())
