"""Row steps on each kind of storage: lay out a walk's arrays, and run the sweep kernel on them."""

import copy
import math
from typing import Any

import numpy as np

from .._kernels.groups import Groups
from .._kernels.sweep import compiled_sweep, invert_norms
from .._kernels.walk import (
    MEAN_PRODUCT,
    STEPS,
    SUPPORT_SIZE,
    WORK,
    Copied,
    Dense,
    Layered,
    Layout,
    Sparse,
    Walk,
)
from .._types import EPS, Floats, Matrix
from .arrays import compressed_arrays
from .base import Rows
from .columns import room_for_columns
from .sources import Source
from .stepping import Start, Walker

_FULL_RULES = ("weighted", "greedy")
_CHANGING = ("u", "z", "w", "random_state", "usable", "entries", "counts", "sums")


class _ResidentWalker(Walker):
    def __init__(self, X: Layout, walk: Walk, rule: str) -> None:
        super().__init__()
        self._X, self._walk = X, walk
        self._sweep = compiled_sweep(rule)

    def advance(self, steps: int, work: int) -> bool:
        walk = self._walk
        # With an intercept, one row alone says nothing about w.
        if len(walk.usable) <= (walk.centred and isinstance(self, SparseWalker)):
            return False
        self._sweep(self._X, walk, steps, work)
        self.steps, self.work = int(walk.counts[STEPS]), int(walk.counts[WORK])
        return True


class DenseWalker(_ResidentWalker):
    def __init__(self, rows: Rows, values: Matrix, start: Start) -> None:
        rule, walk = _lay_out(rows, start, slice(None))
        super().__init__(_dense_layout(values, rule, walk, start.groups, start.maps), walk, rule)


class SparseWalker(_ResidentWalker):
    def __init__(self, rows: Rows, X: Matrix, start: Start) -> None:
        rule, walk = _lay_out(rows, start, slice(None), pairs=rows.centred)
        by_row = by_column = compressed_arrays(X)
        if start.groups is not None:
            layout = _layered(Sparse(*by_row, *by_column), walk, start.groups, start.maps)
            super().__init__(layout, walk, rule)
            return
        walk.sums[MEAN_PRODUCT] = rows.mean @ start.w
        if rule in _FULL_RULES:
            by_column = compressed_arrays(X.tocsc())
            walk = walk._replace(residual=np.empty(X.shape[0]), scores=np.zeros(2 * X.shape[0]))
        super().__init__(Sparse(*by_row, *by_column), walk, rule)
        if rule in _FULL_RULES:
            self.resynchronise(rows.dot(start.w) + start.alpha * start.u - start.target)

    def resynchronise(self, residual: Floats) -> None:
        walk = self._walk
        if isinstance(self._X, Layered):
            self._X.mean_block[:] = _mean_block(walk, self._X.maps)
            return
        walk.sums[MEAN_PRODUCT] = walk.mean @ walk.w
        if len(walk.residual):
            walk.residual[:] = residual + walk.sums[MEAN_PRODUCT] * walk.root_weight
            walk.scores[1] = 0.0  # An empty root has the tree rebuilt.


class BlockWalker(Walker):
    """Visits the blocks in turn, one step a row. The rule chooses among the rows of the block."""

    def __init__(self, rows: Rows, source: Source, start: Start) -> None:
        super().__init__()
        self._rows, self._source, self._start = rows, source, start
        self._index = -1
        self._visit: tuple[str, Walk] | None = None

    def _enter_next_block(self) -> tuple[str, Walk] | None:
        for _ in self._source.blocks:
            self._index = (self._index + 1) % len(self._source.blocks)
            block = self._source.blocks[self._index]
            rule, walk = _lay_out(self._rows, self._start, block)
            if len(walk.usable):
                return rule, walk
        return None

    def advance(self, steps: int, work: int) -> bool:
        start = self._start
        while self.steps < steps and self.work < work:
            visit = self._visit or self._enter_next_block()
            if visit is None:
                return False
            rule, walk = visit
            steps_before = self.steps - int(walk.counts[STEPS])
            work_before = self.work - int(walk.counts[WORK])
            limits = (min(steps - steps_before, len(walk.usable)), work - work_before)
            job = rule, walk, limits, start.groups, start.maps
            walk = walk._replace(**self._source.run(self._index, _sweep_block, *job))
            _by_row(start, start.u)[self._source.blocks[self._index]] = walk.u
            start.z[:], start.w[:] = walk.z, walk.w
            self.steps = steps_before + int(walk.counts[STEPS])
            self.work = work_before + int(walk.counts[WORK])
            self._visit = (rule, walk) if walk.counts[STEPS] < len(walk.usable) else None
        return True


def _sweep_block(
    block: Matrix,
    rule: str,
    walk: Walk,
    limits: tuple[int, int],
    groups: Groups | None,
    maps: Floats | None,
) -> dict[str, Any]:
    """Return only the fields that steps change, since they may have far to travel."""
    walk = copy.deepcopy(walk)  # The task may be run again.
    compiled_sweep(rule)(_dense_layout(block, rule, walk, groups, maps), walk, *limits)
    return {name: getattr(walk, name) for name in _CHANGING}


def _layered(stored: Dense | Sparse, walk: Walk, groups: Groups, maps: Floats | None) -> Layered:
    maps, n_groups = np.ones((1, 1, 1)) if maps is None else maps, len(groups.radii)
    scratch = np.empty(maps.shape[1:]), np.empty(len(maps)), np.zeros(len(walk.w))
    lists = np.zeros(n_groups, dtype=bool), np.empty(n_groups, dtype=np.intp)
    return Layered(stored, maps, groups, _mean_block(walk, maps), *scratch, *lists)


def _mean_block(walk: Walk, maps: Floats) -> Floats:
    return walk.mean.reshape(-1, maps.shape[1]).T @ walk.w.reshape(-1, maps.shape[2])


def _by_row(start: Start, values: Floats) -> Floats:
    """A view with a column for each layer, if the walk is layered."""
    return values if start.groups is None else values.reshape(len(start.row_squares), -1)


def _dense_layout(
    values: Matrix, rule: str, walk: Walk, groups: Groups | None, maps: Floats | None
) -> Layout:
    if groups is not None:
        return _layered(Dense(values), walk, groups, maps)
    if rule not in _FULL_RULES:
        return Dense(values)
    n_rows, n_columns = values.shape
    copies = room_for_columns(values.shape, values.nbytes)
    owners, slots, last_slot = (np.full(size, -1) for size in (len(copies), n_columns, 1))
    return Copied(values, copies, owners, slots, last_slot, np.empty(n_rows))


def _lay_out(rows: Rows, start: Start, block: slice, pairs: bool = False) -> tuple[str, Walk]:
    """Return the name of the rule to compile, and the walk over a block of rows."""
    root_weight = rows.root_weight[block]
    squares, alpha = start.row_squares[block], float(start.alpha)
    # What is left of a row that equals the mean is rounding error, and points nowhere.
    rounding = 0.0 if pairs else (4 * EPS) ** 2 * float(rows.mean @ rows.mean)
    inverse_norm = np.empty(len(squares))
    n_usable = invert_norms(squares, root_weight, alpha, rounding, inverse_norm)
    usable = np.arange(n_usable) if n_usable == len(squares) else np.flatnonzero(inverse_norm)
    by_norm = start.sampling == "norm"
    scores = np.cumsum(squares[usable] + alpha) if by_norm else np.empty(len(usable))

    rule, pool_size = start.sampling, start.pool_size or 0
    p = math.inf if rule == "greedy" else start.p
    if rule in _FULL_RULES:
        rule = "auto" if 0 < pool_size < len(usable) else "weighted"
    if rule in ("auto", "weighted") and p == 0:
        rule = "uniform"
    low, high = start.dead_zone
    counts = np.zeros(4, dtype=np.int64)
    counts[SUPPORT_SIZE] = -1
    return rule, Walk(
        mean=rows.mean,
        centred=rows.centred,
        root_weight=root_weight,
        target=_by_row(start, start.target)[block],
        inverse_norm=inverse_norm,
        alpha=alpha,
        low=low,
        high=high,
        exact=start.exact,
        p=float(p),
        pool_size=min(pool_size, len(usable)),
        u=_by_row(start, start.u)[block],
        z=start.z,
        w=start.w,
        random_state=np.array([start.rng.getrandbits(64)], dtype=np.uint64),
        usable=usable,
        scores=scores,
        residual=np.empty(0),
        row=np.empty(rows.shape[1]),
        row_z=np.empty(rows.shape[1]),
        entries=np.empty(max(rows.shape[1], len(start.w)), dtype=np.uintp),
        counts=counts,
        sums=np.zeros(3),
    )
