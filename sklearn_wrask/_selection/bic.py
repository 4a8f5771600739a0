"""The extended BIC (Chen and Chen, 2008), corrected for few rows."""

import math
from typing import NamedTuple


class Bic(NamedTuple):
    n_rows: float
    n_candidates: int  # The groups to choose from.
    #: At 1, a group costs about the most that the best of as many useless ones would gain.
    strictness: float = 1.0

    @property
    def entry_price(self) -> float:
        """That of a group, beyond 2 for each of its columns."""
        return self.strictness * (math.log(self.n_rows) - 1 + 2 * math.log(self.n_candidates))

    def price(self, size: int, n_groups: int) -> float:
        """It rises as the rows are used up, since fewer are left to measure the noise."""
        for_each = 2 + self.entry_price * n_groups / max(size, 1)
        return -for_each * self.n_rows * math.log(max(1 - size / self.n_rows, 1e-3))

    def of(self, misfit: float, size: int, n_groups: int) -> float:
        """As the squared misfit that would be as good with no columns."""
        return misfit**2 * math.exp(self.price(size, n_groups) / self.n_rows)
