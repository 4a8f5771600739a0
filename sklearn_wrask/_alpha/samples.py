"""The rows as evidence: repeats count once, and each row in proportion to its weight."""

from copy import copy
from functools import cached_property

import numpy as np

from .._solver.problem import Problem
from .._types import Floats, Indices, Matrix
from .copies import SKETCH_WIDTH, sets_of_copies

# Rows that are heavier than this many others count as the last of those,
_FEWEST_VOTERS = 20
# unless the rest are so light that they should be as good as absent.
_VANISHING = 1e-4
# Far lighter ones are in no fold.
_NEGLIGIBLE = 1e-6
# Sketches of equal rows differ by less, in standard deviations.
_ROUNDING = 1e-11


class Samples:
    """The distinct rows of a problem, in the order of y. It reads X only when it must.

    Nothing here depends on the order of the rows, or tells a weight from as many repeats. A row
    is one of the user's, with all its real components.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, n_components = problem, problem.rows.n_components
        #: For every row, present or not.
        self.y = problem.y.reshape(-1, n_components).sum(axis=1)
        self.row_weights = problem.rows.root_weight[::n_components] ** 2

    def under(self, problem: Problem) -> "Samples":
        """For the same rows under another penalty."""
        other = copy(self)
        other.problem = problem
        return other

    @cached_property
    def rows(self) -> Indices:
        """The first row of each set of repeats."""
        present, starts = self._sorted
        return present if len(starts) == len(present) else np.minimum.reduceat(present, starts)

    @cached_property
    def weights(self) -> Floats:
        present, starts = self._sorted
        return np.add.reduceat(self.row_weights[present], starts)

    def by_row(self, values: Matrix, absent: int) -> Matrix:
        """Give each row the value of its distinct row."""
        present, starts = self._sorted
        spread = np.full(len(self.y), absent, values.dtype)
        spread[present] = values.repeat(np.diff(starts, append=len(present)))
        return spread

    @cached_property
    def votes(self) -> Floats:
        """Each distinct row's share of the evidence."""
        weights = self.weights
        rank = max(len(weights) - _FEWEST_VOTERS, 0)
        ceiling = max(np.partition(weights, rank)[rank], _VANISHING * weights.max())
        votes = np.minimum(weights / ceiling, 1.0)
        return votes / votes.sum()

    @cached_property
    def scoring_weights(self) -> Floats:
        """For every row. An error that a few heavy rows decide is too noisy to choose by."""
        shares = self.weights / self.weights.sum()
        if np.abs(self.votes - shares).sum() < 0.01:
            return self.row_weights
        return self.row_weights * self.by_row(self.votes / shares, absent=0)

    @cached_property
    def effective_count(self) -> float:
        """Kish's: the number of equal real equations whose mean would be as precise."""
        return self.problem.rows.n_components / float(self.votes @ self.votes)

    @cached_property
    def sets(self) -> Indices:
        """A label for each distinct row, which its copies and near-copies in X share."""
        return sets_of_copies(self._sketch[self.rows], _ROUNDING)

    @cached_property
    def independent_count(self) -> float:
        """As `effective_count`, where each of those sets counts once."""
        votes = np.bincount(self.sets, self.votes)
        return self.problem.rows.n_components / float(votes @ votes)

    @cached_property
    def _sorted(self) -> tuple[Indices, Indices]:
        """The rows of some weight, and where each set of repeats starts among them."""
        (present,) = (self.row_weights > _NEGLIGIBLE * self.row_weights.max()).nonzero()
        present = present[self.y[present].argsort()]
        is_new = np.diff(self.y[present], prepend=np.nan) != 0
        if not is_new.all():
            prints = self._sketch[:, 0]
            present = present[np.lexsort((prints[present], self.y[present]))]
            is_new[1:] |= np.abs(np.diff(prints[present])) > _ROUNDING
        return present, is_new.nonzero()[0]

    @cached_property
    def _sketch(self) -> Floats:
        """Random projections of the rows, with the columns standardised."""
        problem, rows = self.problem, self.problem.rows
        (varying,) = problem.column_norms.nonzero()
        directions = np.zeros((rows.shape[1], -(-SKETCH_WIDTH // rows.n_components)))
        # A fixed generator: the result must not depend on the seed of the fit.
        draws = np.random.default_rng(0).standard_normal((len(varying), directions.shape[1]))
        scales = np.sqrt(rows.total_weight / max(len(varying), 1)) / problem.column_norms[varying]
        directions[varying] = draws * scales[:, None]
        return rows.unweighted_dots(directions).reshape(len(self.y), -1)[:, :SKETCH_WIDTH]
