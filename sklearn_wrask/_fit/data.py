"""Validated data."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from .._rows.form import PLAIN, Form
from .._rows.operators import Operator
from .._solver.problem import Precision, Problem
from .._types import Floats, Mask, Matrix


@dataclass(frozen=True)
class Data:
    X: Matrix
    targets: Matrix  # One row for each target. They are complex if the values of X are.
    weights: Floats | None
    precision: Precision
    name: str = "X"
    joint: bool = False  # Whether the targets are one problem.
    n_sharing: int = 1  # How many targets are fitted on this X.
    real_w: bool = False  # Whether X is an operator that takes only real vectors to complex ones.
    zero_rows: Mask | None = None  # Those that stand for samples that were not taken.
    # The first problem that was posed. Later ones share what depends on X and the weights alone.
    posed: list[Problem] = field(default_factory=list)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"posed": []}

    @property
    def adjoint_gap(self) -> float:
        return self.X.adjoint_gap if isinstance(self.X, Operator) else 0.0

    @property
    def n_present(self) -> int:
        """The number of rows of non-zero weight."""
        return self.X.shape[0] if self.weights is None else int(np.count_nonzero(self.weights))

    @property
    def row_weights(self) -> Floats:
        return np.ones(self.X.shape[0]) if self.weights is None else self.weights

    @property
    def weights_in_the_fit(self) -> Floats | None:
        return self.weights if self.zero_rows is None else self.row_weights * ~self.zero_rows

    def without(self, zero_rows: Mask) -> Self:
        """Leave these rows out of every fit, unless no other has any weight."""
        weights = self.row_weights
        if not (weights[zero_rows].any() and weights[~zero_rows].any()):
            return self
        return replace(self, zero_rows=zero_rows)

    @property
    def in_memory(self) -> bool:
        return isinstance(self.X, np.ndarray) or sp.issparse(self.X)

    def with_operator_read(self) -> Self:
        return replace(self, X=self.X.matrix(), n_sharing=1, posed=[])

    def form(self, is_bounded: bool) -> Form:
        complex_X, complex_y = self.X.dtype.kind == "c", self.targets.dtype.kind == "c"
        if len(self.targets) == 1 and not (complex_X or complex_y):
            return PLAIN
        complex_w = (complex_X or complex_y) and not (is_bounded or self.real_w)
        return Form(len(self.targets), complex_X, complex_y, complex_w)

    def each_target(self) -> list[Self]:
        """The separate problems: all targets at once, if they are joint."""
        return self.in_parts(len(self.targets))

    def in_parts(self, count: int) -> list[Self]:
        if self.joint or len(self.targets) == 1:
            return [self]
        n_sharing = max(self.n_sharing, len(self.targets))
        parts = np.array_split(self.targets, min(count, len(self.targets)))
        return [replace(self, targets=part, n_sharing=n_sharing) for part in parts]
