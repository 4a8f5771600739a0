"""Row steps on each kind of storage: lay out the Kaczmarz state, and run the kernel on it."""

import copy
import math
from typing import Any

import numpy as np

from .._kernels.groups import Groups
from .._kernels.kaczmarz import compiled_steps
from .._kernels.state import (
    MEAN_PRODUCT,
    STEPS,
    SUPPORT_SIZE,
    WORK,
    Dense,
    Grouped,
    KaczmarzState,
    Layout,
    Sparse,
)
from .._types import EPS, Floats, Matrix
from .arrays import compressed_arrays
from .base import Rows
from .columns import COPY_BYTES
from .sources import Source
from .stepping import RowStepper, Start

_NO_COLUMNS = np.empty((0, 0))
_FULL_RULES = ("weighted", "greedy")
_CHANGING = ("u", "z", "w", "lag", "random_state", "usable", "entries", "counts", "sums")


class _ResidentStepper(RowStepper):
    def __init__(self, X: Layout, state: KaczmarzState, rule: str) -> None:
        super().__init__()
        self._X, self._walk = X, state
        self._take_steps = compiled_steps(rule)

    def advance(self, steps: int, work: int) -> bool:
        state = self._walk
        # With an intercept, one row alone says nothing about w.
        if len(state.usable) <= (state.centred and isinstance(self, SparseStepper)):
            return False
        self._take_steps(self._X, state, steps, work)
        self.steps, self.work = int(state.counts[STEPS]), int(state.counts[WORK])
        return True


class DenseStepper(_ResidentStepper):
    def __init__(self, rows: Rows, values: Matrix, start: Start) -> None:
        rule, state = _lay_out(rows, start, slice(None))
        super().__init__(_dense_layout(values, state, start.groups, start.maps), state, rule)


class SparseStepper(_ResidentStepper):
    def __init__(self, rows: Rows, X: Matrix, start: Start) -> None:
        rule, state = _lay_out(rows, start, slice(None), pairs=rows.centred)
        by_row = by_column = compressed_arrays(X)
        if start.groups is not None:
            layout = _grouped(Sparse(*by_row, *by_column), state, start.groups, start.maps)
            super().__init__(layout, state, rule)
            return
        state.sums[MEAN_PRODUCT] = rows.mean @ start.w
        if rule in _FULL_RULES:
            by_column = compressed_arrays(X.tocsc())
            scores = np.zeros(max(2 * X.shape[0], len(state.usable)))
            state = state._replace(scores=scores)
        super().__init__(Sparse(*by_row, *by_column), state, rule)
        if rule in _FULL_RULES:
            self.resynchronise(rows.dot(start.w) + start.alpha * start.u - start.target)

    def resynchronise(self, residual: Floats) -> None:
        state = self._walk
        if isinstance(self._X, Grouped):
            self._X.mean_block[:] = _mean_block(state, self._X.maps)
            return
        state.sums[MEAN_PRODUCT] = state.mean @ state.w
        if len(state.residual):
            state.residual[:] = residual + state.sums[MEAN_PRODUCT] * state.root_weight
            state.scores[1] = 0.0  # An empty root has the tree rebuilt.


class BlockStepper(RowStepper):
    """Visits the blocks in turn, one step a row. The rule chooses among the rows of the block."""

    def __init__(self, rows: Rows, source: Source, start: Start) -> None:
        super().__init__()
        self._rows, self._source, self._start = rows, source, start
        self._index = -1
        self._visit: tuple[str, KaczmarzState] | None = None

    def _enter_next_block(self) -> tuple[str, KaczmarzState] | None:
        for _ in self._source.blocks:
            self._index = (self._index + 1) % len(self._source.blocks)
            block = self._source.blocks[self._index]
            rule, state = _lay_out(self._rows, self._start, block)
            if len(state.usable):
                return rule, state
        return None

    def advance(self, steps: int, work: int) -> bool:
        start = self._start
        while self.steps < steps and self.work < work:
            visit = self._visit or self._enter_next_block()
            if visit is None:
                return False
            rule, state = visit
            steps_before = self.steps - int(state.counts[STEPS])
            work_before = self.work - int(state.counts[WORK])
            limits = (min(steps - steps_before, len(state.usable)), work - work_before)
            job = rule, state, limits, start.groups, start.maps
            state = state._replace(**self._source.run(self._index, _step_on_block, *job))
            _by_row(start, start.u)[self._source.blocks[self._index]] = state.u
            if start.averaging:  # The kernel counted only the steps of this visit.
                state = state._replace(lag=state.lag + steps_before * (state.w - start.w))
                start.averaging.lag[:] = state.lag
            start.z[:], start.w[:] = state.z, state.w
            self.steps = steps_before + int(state.counts[STEPS])
            self.work = work_before + int(state.counts[WORK])
            self._visit = (rule, state) if state.counts[STEPS] < len(state.usable) else None
        return True


def _step_on_block(
    block: Matrix,
    rule: str,
    state: KaczmarzState,
    limits: tuple[int, int],
    groups: Groups | None,
    maps: Floats | None,
) -> dict[str, Any]:
    """Return only the fields that steps change, since they may have far to travel."""
    state = copy.deepcopy(state)  # The task may be run again.
    compiled_steps(rule)(_dense_layout(block, state, groups, maps), state, *limits)
    return {name: getattr(state, name) for name in _CHANGING}


def _grouped(
    stored: Dense | Sparse, state: KaczmarzState, groups: Groups, maps: Floats | None
) -> Grouped:
    maps, n_groups = np.ones((1, 1, 1)) if maps is None else maps, len(groups.radii)
    scratch = np.empty(maps.shape[1:]), np.empty(len(maps)), np.zeros(len(state.w))
    lists = np.zeros(n_groups, dtype=bool), np.empty(n_groups, dtype=np.intp)
    return Grouped(stored, maps, groups, _mean_block(state, maps), *scratch, *lists)


def _mean_block(state: KaczmarzState, maps: Floats) -> Floats:
    return state.mean.reshape(-1, maps.shape[1]).T @ state.w.reshape(-1, maps.shape[2])


def _by_row(start: Start, values: Floats) -> Floats:
    """A view with a column for each component, if there are groups."""
    return values if start.groups is None else values.reshape(len(start.row_squares), -1)


def _dense_layout(
    values: Matrix, state: KaczmarzState, groups: Groups | None, maps: Floats | None
) -> Layout:
    is_copied = len(state.residual) and 8 * values.size <= COPY_BYTES
    by_column = np.subtract(values.T, state.mean[:, None], order="C") if is_copied else _NO_COLUMNS
    stored = Dense(values, by_column)
    return stored if groups is None else _grouped(stored, state, groups, maps)


def _lay_out(
    rows: Rows, start: Start, block: slice, pairs: bool = False
) -> tuple[str, KaczmarzState]:
    """Return the name of the rule to compile, and the state over a block of rows."""
    root_weight = rows.root_weight[block]
    squares, alpha = start.row_squares[block], float(start.alpha)
    # What is left of a row that equals the mean is rounding error, and points nowhere.
    rounding = 0.0 if pairs else (4 * EPS) ** 2 * float(rows.mean @ rows.mean)
    is_usable = (squares + alpha > rounding * root_weight**2) & (root_weight > 0)
    inverse_norm = 1 / np.sqrt(np.where(is_usable, squares + alpha, np.inf))
    (usable,) = is_usable.nonzero()
    if start.averaging:
        drawn = start.averaging.rows - (block.start or 0)
        drawn = drawn[(drawn >= 0) & (drawn < len(squares))]
        usable = drawn[inverse_norm[drawn] > 0]
        squares = squares / np.where(root_weight > 0, root_weight**2, 1.0)  # The draws weigh them.
    by_norm = start.sampling == "norm"
    scores = np.cumsum(squares[usable] + alpha) if by_norm else np.empty(len(usable))

    rule, pool_size = start.sampling, start.pool_size or 0
    p = math.inf if rule == "greedy" else start.p
    if rule in _FULL_RULES:
        rule = "auto" if 0 < pool_size < len(usable) else "weighted"
    if rule in ("auto", "weighted") and p == 0:
        rule = "uniform"
    low, high = start.thresholds
    counts = np.zeros(4, dtype=np.int64)
    counts[SUPPORT_SIZE] = -1
    return rule, KaczmarzState(
        mean=rows.mean,
        centred=rows.centred,
        root_weight=root_weight,
        target=_by_row(start, start.target)[block],
        inverse_norm=inverse_norm,
        alpha=alpha,
        low=low,
        high=high,
        exact=start.exact,
        cap=start.averaging.cap if start.averaging else math.inf,
        p=float(p),
        pool_size=min(pool_size, len(usable)),
        u=_by_row(start, start.u)[block],
        z=start.z,
        w=start.w,
        lag=start.averaging.lag if start.averaging else np.empty(0),
        random_state=np.array([start.rng.getrandbits(64)], dtype=np.uint64),
        usable=usable,
        scores=scores,
        residual=np.empty(len(squares) if rule == "weighted" and start.groups is None else 0),
        row=np.empty(rows.shape[1]),
        row_z=np.empty(rows.shape[1]),
        entries=np.empty(max(rows.shape[1], len(start.w)), dtype=np.uintp),
        counts=counts,
        sums=np.zeros(3),
    )
