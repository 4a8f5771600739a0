"""Picking the largest values, for rows and for columns alike."""

import numpy as np

from ._types import Floats, Indices


def largest(values: Floats, count: int) -> Indices:
    """Where the `count` largest values are."""
    if not 0 < count < len(values):
        return np.arange(len(values) if count > 0 else 0)
    return values.argpartition(-count)[-count:]
