"""The noiseless problems of the speed benchmarks."""

from typing import NamedTuple

import numpy as np
from common import gaussian_csr

from sklearn_wrask.datasets import make_sparse_system


class Case(NamedTuple):
    n_rows: int
    n_columns: int
    k: int
    per_row: int | None = None  # None is dense.

    def __str__(self):
        kind = "dense" if self.per_row is None else "CSR"
        density = "" if self.per_row is None else f"{self.per_row} a row, "
        return f"{kind} {self.n_rows}×{self.n_columns}, {density}k={self.k}"

    def draw(self, seed):
        """Return a Gaussian X, y, and the k standard normal non-zeros that give y."""
        rng, matrix = np.random.default_rng(seed), (self.n_rows, self.n_columns)
        if self.per_row is not None:
            matrix = gaussian_csr(*matrix, self.per_row, rng)
        return make_sparse_system(matrix, self.k, random_state=rng)


CASES = (
    Case(2000, 500, 20),
    Case(20_000, 2000, 100),
    Case(500, 2000, 20),
    Case(500, 2000, 80),
    Case(2000, 10_000, 200),
    Case(200_000, 50_000, 500, per_row=20),
    Case(20_000, 100_000, 500, per_row=100),
)
