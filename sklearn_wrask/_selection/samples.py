"""The rows as evidence: repeats count once, and each row in proportion to its weight."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._solver.problem import Problem, Solution
from .._types import Floats, Indices

N_FOLDS = 5
# An error over fewer rows than this is too noisy to choose by, so heavier rows count as the last,
_FEWEST_VOTERS = 20
# unless the rest are so light that they should be as good as absent.
_VANISHING = 1e-4
# The largest weight over a typical one. Weights spread evenly from zero just reach it.
_UNEVEN = 1.5


class Samples:
    """Nothing here depends on the order of the rows, or tells a weight from as many repeats."""

    def __init__(self, problem: Problem) -> None:
        root_weight = problem.rows.root_weight
        (present,) = (root_weight > 0).nonzero()
        present = present[problem.y[present].argsort()]
        y = problem.y[present]
        is_new = np.append(True, y[1:] != y[:-1])
        if not is_new.all():
            # A fixed generator: the result must not depend on the seed of the fit.
            probe = np.random.default_rng(0).uniform(1, 2, problem.rows.shape[1])
            prints = problem.rows.unweighted_dot(probe * problem.inverse_column_norms)[present]
            order = np.lexsort((prints, y))
            present, prints = present[order], prints[order]
            is_new[1:] |= prints[1:] != prints[:-1]
        self._present, self._is_new, self._root_weight = present, is_new, root_weight
        self._n_components = problem.rows.n_components
        #: One row for each set of repeats, and the weight of the set.
        self.rows: Indices = present[is_new]
        self.weights: Floats = np.add.reduceat(root_weight[present] ** 2, is_new.nonzero()[0])

    @cached_property
    def votes(self) -> Floats:
        """Each distinct row's share in an estimate of the error."""
        weights = self.weights
        rank = max(len(weights) - _FEWEST_VOTERS, 0)
        ceiling = max(np.partition(weights, rank)[rank], _VANISHING * weights.max())
        votes = np.minimum(weights / ceiling, 1.0)
        return votes / votes.sum()

    @cached_property
    def effective_count(self) -> float:
        """Kish's: the number of equal rows whose mean would be as precise."""
        return 1 / float(self.votes @ self.votes)

    @property
    def has_uneven_weights(self) -> bool:
        return bool(self.votes.max() * self.effective_count > _UNEVEN)

    @property
    def votes_follow_weights(self) -> bool:
        return bool(np.abs(self.votes - self.weights / self.weights.sum()).sum() < 0.01)

    def mean(self, by_row: Floats) -> float:
        """Over the distinct rows, by their votes."""
        return float(self._votes_by_row @ by_row)

    @cached_property
    def _votes_by_row(self) -> Floats:
        votes = np.zeros(len(self._root_weight))
        votes[self.rows] = self.votes
        return votes

    @cached_property
    def set_of_row(self) -> Indices:
        """The position of each row among the distinct ones. A row of weight zero has 0."""
        positions = np.zeros(len(self._root_weight), dtype=np.intp)
        positions[self._present] = self._is_new.cumsum() - 1
        return positions[:: self._n_components].repeat(self._n_components)

    def errors_of(self, fit: Solution) -> Floats:
        """On every distinct row, whether or not the fit has seen it."""
        return (fit.problem.y - fit.fitted)[self.rows]

    def subsample(self, size: int) -> tuple[Indices, Floats]:
        """At most `size` positions among the distinct rows, with votes that stand for them all."""
        if len(self.rows) <= size:
            return np.arange(len(self.rows)), self.votes
        drawn = np.searchsorted(self.votes.cumsum(), (np.arange(size) + 0.5) / size)
        positions, counts = np.unique(drawn, return_counts=True)
        return positions, counts / size

    def folds(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield the weights with one fold left out, and the votes of that fold alone."""
        fold_of = self.set_of_row % N_FOLDS
        for fold in np.unique(fold_of[self.rows]):
            weights = np.where(fold_of == fold, 0.0, self._root_weight**2)
            if weights.any():
                yield weights, self.votes * (fold_of[self.rows] == fold)
