"""Sets of rows that are equal or nearly so, by random hyperplanes (Charikar, 2002).

Close rows fall on the same side of most planes. So sorting by those sides makes neighbours of
them, and only neighbours have to be compared.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._types import Floats, Indices

SKETCH_WIDTH = 8
# Near-copies are closer than this share of a typical row's distance from the mean.
_NEAR = 0.2
# With few columns every row has close neighbours. So no set of copies has a larger share of them.
_LARGEST_SHARE = 0.1
_PLANES = np.random.default_rng(0).standard_normal((4, SKETCH_WIDTH, 32))


def sets_of_copies(sketch: Floats, rounding: float) -> Indices:
    """Label the rows in the order of each set's first row. It centres `sketch`."""
    labels, centred = np.arange(len(sketch)), np.subtract(sketch, sketch.mean(axis=0), out=sketch)
    radius = _NEAR * np.sqrt(np.median(np.einsum("ij,ij->i", centred, centred))) + rounding
    pairs, distances = _close_pairs(centred, radius)
    if not len(distances):
        return labels
    for limit in (rounding, radius):
        edges = pairs[:, distances <= limit]
        graph = sp.coo_array((np.ones(edges.shape[1]), tuple(edges)), (len(labels), len(labels)))
        sets = connected_components(graph, directed=False)[1]
        _, firsts, sizes = np.unique(sets, return_index=True, return_counts=True)
        # The rows of a wide blur form a chain, in which each is close only to the next.
        squares = sum((column - column[firsts[sets]]) ** 2 for column in centred.T)
        is_tight = np.bincount(sets, squares) <= radius**2 * sizes
        are_copies = is_tight & (sizes <= _LARGEST_SHARE * len(labels))
        labels = np.where(are_copies[sets], firsts[sets], labels)
    return np.unique(labels, return_inverse=True)[1]


def _close_pairs(points: Floats, radius: float) -> tuple[Indices, Floats]:
    """The first planes find most of them. If those are very few, the rest cannot matter."""
    pairs, distances = [], []
    for planes in _PLANES:
        sides = sum((points @ plane > 0).astype(np.uint32) << k for k, plane in enumerate(planes.T))
        order = np.argsort(sides)
        lengths = np.sqrt(sum(np.diff(column[order]) ** 2 for column in points.T))
        (close,) = (lengths <= radius).nonzero()
        pairs.append([order[close], order[close + 1]])
        distances.append(lengths[close])
        if 100 * len(close) < len(points):
            break
    return np.hstack(pairs), np.hstack(distances)
