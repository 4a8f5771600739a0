"""How far least squares on a support follows the target of each row."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from .._rows.columns import COPY_BYTES
from .._solver.problem import Problem
from .._solver.systems import Factor
from .._types import Floats, Indices


class Leverages(NamedTuple):
    #: At the mean weight. For a row that was left out, the variance of its prediction over noise's.
    alone: Floats
    #: Of all rows with its target together, which would vouch for each other. NaN if not known.
    with_ties: Floats


def leverages(problem: Problem, support: Indices, ties: Indices, n_rows: float) -> Leverages:
    """Where the support's entries cannot be copied, every row is given the mean leverage."""
    rows, width = problem.rows, problem.rows.n_components
    if not 0 < len(ties) * len(support) <= COPY_BYTES // 8:
        mean = (len(support) + rows.n_intercepts) / n_rows
        return Leverages(np.full(len(ties), mean), np.full(len(ties), np.nan))
    entries = rows.entries(np.arange(len(ties)), support)
    weighted = rows.weigh(entries.T)
    factor = Factor.of(weighted @ weighted.T, 0.0, np.arange(len(support)))
    whitened = factor.half_solve_rows(entries)

    def at_unit_weight(vectors: Floats) -> Floats:
        return np.einsum("ij,ij->i", vectors, vectors) + rows.centred / rows.total_weight

    def by_whole_row(values: Floats) -> Floats:
        return values.reshape(-1, width).mean(axis=1).repeat(width)

    weights = rows.root_weight**2
    totals = np.bincount(ties, weights)
    shares = weights / np.where(weights > 0, totals[ties], 1.0)
    mean_rows = csc_array((shares, ties, np.arange(len(ties) + 1))) @ whitened
    return Leverages(
        by_whole_row(rows.total_weight / n_rows * at_unit_weight(whitened)),
        by_whole_row((totals * at_unit_weight(mean_rows))[ties]),
    )
