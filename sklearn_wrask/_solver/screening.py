"""Which columns deserve a place in a fit: correlations that beat chance, and sizeable shares."""

import math

import numpy as np

from .._kernels.members import list_exceeding
from .._types import Floats, Indices, Mask
from .problem import norm

#: Columns enter above, and leave below, this many standard deviations of chance correlation.
ENTER, LEAVE = 3.0, 2.0
# A round may double the columns, or add this many.
_BATCH = 600
# In root mean squares. Of a normal residual it leaves 7% of the rows.
_DEEPEST_SKIM = 1.8


def batch_size(n_rows: int) -> int:
    return max(min(n_rows // 8, _BATCH), 1)


def skimmed(residual: Floats, n_rows: int, fall: float) -> Floats:
    """Zero the small residuals, so that a pass skips their rows.

    A normal residual has four fifths of its square in the third of the rows above its root mean
    square. The lower the last round's `fall`, the fewer columns are missing and the fewer rows do.
    """
    depth = min(-math.log(fall), _DEEPEST_SKIM)
    return residual * (np.abs(residual) > depth * norm(residual) / math.sqrt(n_rows))


def exceeding(
    values: Floats, norms: Floats, excluded: Mask, positive: bool, offset: float, slope: float
) -> tuple[Indices, Floats]:
    """The other columns whose value exceeds `offset + slope·norm`, and by how many norms."""
    columns, margins = np.empty(len(norms), dtype=np.intp), np.empty(len(norms))
    count = list_exceeding(values, positive, offset, slope, norms, excluded, columns, margins)
    return columns[:count], margins[:count]


def largest(indices: Indices, values: Floats, count: int) -> Indices:
    """The indices with the `count` largest values."""
    if count >= len(indices) or count <= 0:
        return indices[: max(count, 0)]
    return indices[values.argpartition(-count)[-count:]]


def significant(contributions: Floats, tolerance: float) -> Mask:
    """Mask out the smallest contributions to a fit, while together they are within tolerance."""
    order = contributions.argsort()
    mask = np.empty(len(order), dtype=bool)
    mask[order] = (np.maximum(contributions[order], 0.0) ** 2).cumsum() > (0.5 * tolerance) ** 2
    return mask
