"""How complex data and joint targets are laid out as one real system.

A vector by row holds, for each row, each target's real and imaginary part. A vector by column
holds the same for each feature. So both are views of the user's arrays.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Floats, Matrix


@dataclass(frozen=True)
class Form:
    n_targets: int = 1
    complex_X: bool = False
    complex_y: bool = False  # It is if X is, unless X is an operator with real values.
    complex_w: bool = False  # It is if X or y is, unless w must be real.

    @property
    def is_plain(self) -> bool:
        """Whether there is one real target, on real X."""
        return self.n_components == 1 and not self.complex_X

    @cached_property
    def n_components(self) -> int:
        """The real equations in a row."""
        return self.n_targets * (1 + self.complex_y)

    @cached_property
    def width(self) -> int:
        """The real coefficients of a feature."""
        return self.n_targets * (1 + self.complex_w)

    def maps(self) -> Floats:
        """An entry x adds `(Re x, Im x) @ maps[component] @ coefficients` to each component."""
        # (a + bi)(c + di) is (ac - bd) + (ad + bc)i.
        product = np.array([[[1.0, 0.0], [0.0, -1.0]], [[0.0, 1.0], [1.0, 0.0]]])
        product = product[: 1 + self.complex_y, : 1 + self.complex_X, : 1 + self.complex_w]
        return np.kron(np.eye(self.n_targets)[:, None, :], product)

    def by_row(self, values: Floats) -> Matrix:
        """With a column for each target."""
        return (values.view(complex) if self.complex_y else values).reshape(-1, self.n_targets)

    def by_feature(self, values: Floats) -> Matrix:
        return (values.view(complex) if self.complex_w else values).reshape(-1, self.n_targets)


PLAIN = Form()


def flat(by_target: Matrix) -> Floats:
    """Undo `by_row` or `by_feature`."""
    return np.ascontiguousarray(by_target).view(np.float64).ravel()
