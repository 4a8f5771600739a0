"""An operator as the solver sees it: centred and weighted, with estimates of its norms."""

from functools import cached_property

import numpy as np

from .._types import Floats, Matrix
from .base import Rows, Statistics, root_weights
from .components import ComponentRows
from .form import Form, flat
from .meter import allowed_passes
from .operators import Operator

_MOST_PROBES = 32
# Columns count as equally long if their squares surely vary by less than this, relative and in
# the logarithm. Estimates would then be noisier than the truth is uneven.
_EVEN = 0.5


class OperatorRows(Rows):
    """Its vectors are complex on each side on which the operator is."""

    # Each column costs two products, so this is for small supports on which iterations stall.
    gram_limit = 400
    path_gram_limit = 1000  # With its factor, 16 MB.

    def __init__(
        self, operator: Operator, root_weight: Floats, means: tuple[Matrix, ...] = ()
    ) -> None:
        """`means` give the mean of a product's real part, and then of its imaginary part."""
        mean = means[0] if means else np.broadcast_to(0.0, operator.shape[1])
        super().__init__(mean, root_weight, bool(means))
        self.operator, self._means = operator, means
        self.product_rounding = max(self.product_rounding, operator.traits.rounding)

    @classmethod
    def from_data(cls, operator: Operator, weights: Floats | None, centre: bool) -> "OperatorRows":
        root_weight = root_weights(weights, operator.shape[0])
        shares = root_weight**2 / (root_weight @ root_weight)
        units = (1, 1j)[: centre * (1 + operator.traits.complex_y)]
        return cls(operator, root_weight, tuple(operator.rmatvec(unit * shares) for unit in units))

    def reweighted(self, weights: Floats | None, centre: bool) -> Rows:
        return self.from_data(self.operator, weights, centre)

    @property
    def offsets(self) -> Floats:
        return np.abs(self._means).max(axis=0) if self._means else self.mean

    def mean_product(self, w: Matrix) -> complex:
        parts = [float(np.vdot(mean, w).real) for mean in self._means]
        return complex(*parts) if len(parts) == 2 else parts[0]

    def unweighted_dot(self, w: Floats) -> Floats:
        product = self.operator.matvec(w)
        return product - self.mean_product(w) if self.centred else product

    def tdot(self, u: Floats) -> Floats:
        factors = self.weigh(u)
        product = self.operator.rmatvec(factors)
        total = factors.sum() if self.centred else 0.0
        for mean, part in zip(self._means, (total.real, total.imag), strict=False):
            product = product - part * mean
        return product

    def scan(self, target: Floats) -> Statistics:
        return Statistics(*self.squares, self.tdot(target))

    @cached_property
    def squares(self) -> tuple[Floats, Floats]:
        """Rows are taken to differ only in weight."""
        by_column = self._column_squares()
        # What centring leaves of a constant column is rounding error.
        rounding = self.product_rounding * self.offsets
        by_column[by_column <= self.total_weight * rounding**2] = 0.0
        return self.root_weight**2 * (by_column.sum() / self.total_weight), by_column

    def _column_squares(self) -> Floats:
        """Estimate them by random products."""
        rng, halves = np.random.default_rng(0), np.zeros((2, self.shape[1]))
        traits = self.operator.traits
        # They may take a quarter of a budget.
        most = 2 * max(int(min(allowed_passes(), 2 * _MOST_PROBES)) // 4, 1)
        for count in range(1, most + 1):
            signs = np.copysign(1.0, rng.random(self.shape[0] * (1 + traits.complex_y)) - 0.5)
            product = self.tdot(signs.view(complex) if traits.complex_y else signs)
            halves[count % 2] += (product * product.conj()).real
            if count in (2, 8, most) and _are_even(halves):
                halves[:] = halves.mean()
                break
        return halves.sum(axis=0) / count / (1 + traits.complex_w)


def _are_even(halves: Floats) -> bool:
    """Two independent estimates vary together only as far as the true squares differ."""
    relative = halves / (halves.mean() or 1.0)
    for values in (relative, np.log(relative + 1e-12)):
        together = (values[0] - values[0].mean()) * (values[1] - values[1].mean())
        if together.mean() + 3 * together.std() / np.sqrt(len(together)) > _EVEN:
            return False
    return halves.shape[1] > _MOST_PROBES


class ComplexOperatorRows(ComponentRows):
    """The operator multiplies complex vectors itself, which halves its products."""

    stored: OperatorRows

    def __init__(self, stored: Rows, form: Form) -> None:
        super().__init__(stored, form)
        self.pass_work = stored.pass_work * form.n_targets

    def _by_column(self, by_part: Floats) -> Floats:
        return by_part.repeat(self.form.width)

    def _mean_product(self, w: Floats) -> Floats:
        return flat(np.array([self.stored.mean_product(v) for v in self.form.by_feature(w).T]))

    def _dot_with(self, stored: Rows, w: Floats) -> Floats:
        return flat(stored.unweighted_dots(self.form.by_feature(w)))

    def _tdot_with(self, stored: Rows, u: Floats) -> Floats:
        z = stored.tdots(self.form.by_row(u))
        return flat(z if self.form.complex_w else z.real)
