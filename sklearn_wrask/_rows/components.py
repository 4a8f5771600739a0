"""Rows with several real equations each, for complex data and joint targets."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from .._types import Floats, Indices, Mask
from .base import Block, Rows, Statistics
from .columns import Columns, ColumnSet, PerTarget
from .form import Form, flat
from .stepping import RowStepper, Start


class ComponentRows(Rows):
    """Every product is one of the stored rows with a column for each component."""

    def __init__(self, stored: Rows, form: Form) -> None:
        self.stored, self.form, self.maps = stored, form, form.maps()
        self._spreading = self.maps.T.reshape(form.width, -1)
        offsets = self._by_column(stored.offsets)
        super().__init__(offsets, stored.root_weight.repeat(form.n_components), stored.centred)
        self.pass_work = stored.pass_work * form.n_components
        self.gram_limit, self.is_out_of_core = min(stored.gram_limit, 800), stored.is_out_of_core
        # A product with the Gram matrix costs that of the stored one, and a factor far more.
        self.quick_gram_limit = min(stored.quick_gram_limit, 4000 // form.width**2)
        self.takes_row_steps, self.holds_columns = stored.takes_row_steps, stored.holds_columns
        self.product_rounding = stored.product_rounding

    @property
    def group_gram_limit(self) -> int:
        if not self.holds_columns:
            return self.gram_limit
        return self.stored.gram_limit * self.form.width // self.maps.shape[1]

    def _by_column(self, by_part: Floats) -> Floats:
        return by_part.reshape(-1, self.maps.shape[1]).sum(axis=1).repeat(self.form.width)

    def spread(self, coefficients: Floats) -> Floats:
        """From features by coefficients, to stored parts by components."""
        if self.n_components == self.form.n_targets:
            return coefficients
        return (coefficients @ self._spreading).reshape(-1, self.n_components)

    def collect(self, by_component: Floats) -> Floats:
        """The transpose of `spread`."""
        if self.n_components == self.form.n_targets:
            return by_component
        return by_component.reshape(-1, self._spreading.shape[1]) @ self._spreading.T

    def reweighted(self, weights: Floats | None, centre: bool) -> Self:
        by_row = None if weights is None else weights[:: self.n_components]
        return type(self)(self.stored.reweighted(by_row, centre), self.form)

    def mean_of(self, y: Floats) -> Floats:
        means = [self.stored.mean_of(component) for component in y.reshape(-1, self.n_components).T]
        return np.tile(np.array(means), self.stored.shape[0])

    def balanced(self, u: Floats) -> Floats:
        if not self.centred:
            return u
        return flat(
            np.transpose([self.stored.balanced(v) for v in u.reshape(-1, self.n_components).T])
        )

    def intercept(self, y_mean: Floats | float, w: Floats) -> Floats:
        if not self.centred:
            return np.zeros(self.n_components)
        return np.asarray(y_mean)[: self.n_components] - self._mean_product(w)

    def _mean_product(self, w: Floats) -> Floats:
        return self.stored.data_mean @ self.spread(w.reshape(-1, self.form.width))

    def unweighted_dot(self, w: Floats) -> Floats:
        return self._dot_with(self.stored, w)

    def tdot(self, u: Floats) -> Floats:
        return self._tdot_with(self.stored, u)

    def _dot_with(self, stored: Rows, w: Floats) -> Floats:
        return stored.unweighted_dots(self.spread(w.reshape(-1, self.form.width))).ravel()

    def _tdot_with(self, stored: Rows, u: Floats) -> Floats:
        return self.collect(stored.tdots(u.reshape(-1, self.n_components))).ravel()

    @cached_property
    def blocks(self) -> list[Block]:
        return [self._with_components(block) for block in self.stored.blocks]

    def _with_components(self, block: Block) -> Block:
        stored, count = block.stored, self.n_components
        root_weight = stored.root_weight.repeat(count)
        return block._replace(
            rows=slice(count * block.rows.start, count * block.rows.stop),
            dot=lambda w: root_weight * self._dot_with(stored, w),
            tdot=partial(self._tdot_with, stored),
        )

    def scan(self, target: Floats) -> Statistics:
        by_row, by_part = self.stored.squares
        return Statistics(
            by_row.repeat(self.n_components), self._by_column(by_part), self.tdot(target)
        )

    def columns(self) -> Columns:
        return ComponentColumns(self) if self.holds_columns else super().columns()

    def stored_with(self, residual: Floats) -> slice:
        by_row = np.abs(residual).reshape(-1, self.n_components).max(axis=1)
        near = self.stored.stored_with(by_row)
        return slice(near.start * self.n_components, near.stop * self.n_components)

    def whole_rows(self, rows: Indices) -> Floats:
        stored_rows, components = np.divmod(rows, self.n_components)
        distinct, positions = np.unique(stored_rows, return_inverse=True)
        parts = self.stored.whole_rows(distinct)[positions].reshape(
            len(rows), -1, self.maps.shape[1]
        )
        return (parts @ self.maps[components]).reshape(len(rows), -1)

    def stepper(self, start: Start) -> RowStepper:
        squares = np.ascontiguousarray(start.row_squares[:: self.n_components])
        return self.stored.stepper(replace(start, row_squares=squares, maps=self.maps))


class ComponentColumns(Columns):
    """Keeps the stored columns of every feature that has a member."""

    def __init__(self, rows: ComponentRows) -> None:
        super().__init__(rows.shape[1], rows.tdot)
        self._rows, self._stored = rows, rows.stored.columns()
        _, self._n_parts, self._width = rows.maps.shape
        self._places = self.indices  # Of the members, among the coefficients of those features.

    def _place(self, members: Indices) -> None:
        features = self._stored.indices[:: self._n_parts] // self._n_parts
        slots = np.empty(len(self.is_member) // self._width, dtype=np.intp)
        slots[features] = np.arange(len(features))
        self._places = slots[members // self._width] * self._width + members % self._width

    def _append(self, new: Indices) -> None:
        features = np.unique(new // self._width)
        self._stored.add((self._n_parts * features[:, None] + np.arange(self._n_parts)).ravel())
        self._place(np.concatenate([self.indices, new]))

    def _compact(self, mask: Mask) -> None:
        needed = np.zeros(len(self._stored) // self._n_parts, dtype=bool)
        needed[self._places[mask] // self._width] = True
        self._stored.keep(needed.repeat(self._n_parts))
        self._place(self.indices[mask])

    def _spread(self, coefficients: Floats) -> Floats:
        padded = np.zeros(len(self._stored) // self._n_parts * self._width)
        padded[self._places] = coefficients
        return self._rows.spread(padded.reshape(-1, self._width))

    def _collect(self, by_component: Floats) -> Floats:
        return self._rows.collect(by_component).ravel()[self._places]

    def dot(self, coefficients: Floats) -> Floats:
        return self._stored.dots(self._spread(coefficients)).ravel()

    def tdot(self, u: Floats) -> Floats:
        return self._collect(self._stored.tdots(u.reshape(-1, self._rows.n_components)))

    def per_target(self) -> PerTarget:
        form, stored = self._rows.form, self._stored
        members = np.empty(len(self), np.intp)
        members[self._places] = np.arange(len(self))
        if not form.complex_X:
            return PerTarget(np.ascontiguousarray(members.reshape(-1, self._width).T), stored)
        by_target = members.reshape(len(stored) // 2, form.n_targets, -1).transpose(1, 0, 2)
        places = np.ascontiguousarray(by_target.reshape(form.n_targets, -1))
        return PerTarget(places, _OneComplexTarget(stored, form.complex_w))

    def _gram_rows(self, first: int) -> Floats:
        gram, maps, n_parts = self._stored.gram(), self._rows.maps, self._n_parts
        slots, within = np.divmod(self._places, self._width)
        total = np.zeros((len(self) - first, len(self)))
        for a, b in np.ndindex(n_parts, n_parts):
            coupling = (maps[:, a].T @ maps[:, b])[within[first:]][:, within]
            total += coupling * gram[n_parts * slots[first:] + a][:, n_parts * slots + b]
        return total


class _OneComplexTarget(ColumnSet):
    """The real and imaginary parts of some stored columns, as the real columns of one target."""

    def __init__(self, parts: Columns, complex_w: bool) -> None:
        self._parts, self._complex_w = parts, complex_w

    def gram(self) -> Floats:
        size = len(self._parts)
        parts = self._parts.gram()[:size, :size]
        real = parts[::2, ::2] + parts[1::2, 1::2]
        if not self._complex_w:
            return real
        gram = np.empty((size, size))
        gram[::2, ::2] = gram[1::2, 1::2] = real
        gram[1::2, ::2] = parts[::2, 1::2] - parts[1::2, ::2]
        gram[::2, 1::2] = -gram[1::2, ::2]
        return gram
