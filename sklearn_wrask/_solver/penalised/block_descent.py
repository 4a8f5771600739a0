"""Block coordinate descent, for groups, joint targets and complex data on a working set.

Each step minimises exactly over one group, in the eigenbasis of its Hessian (Yang and Hastie,
2024). It goes first at alpha > 0 if the columns are stored. The sweeps are in
`_kernels/block_descent.py`.
"""

import math
from functools import partial

import numpy as np

from ..._kernels.block_descent import (
    Blocks,
    ColumnForm,
    DenseForm,
    Descent,
    measure_blocks,
    sweep,
)
from ..._rows.columns import ColumnSet
from ..._rows.meter import charge
from ..._types import Floats, Indices
from ..pivoting import sort_by_group
from ..solver import Solver
from .coordinate_descent import goal_of, newton_work, sweep_until
from .working_set import STEPS_TO_COME, Subproblem

# Group Newton takes about this many factors.
_NEWTON_FACTORS = 5
# A larger group is bounded by a diagonal, since its eigenbasis would take too much memory.
_LARGEST_ROTATED = 64


def block_coordinate_descent(solver: Solver, subproblem: Subproblem) -> tuple[Floats, bool]:
    problem, change = solver.problem, np.zeros(len(subproblem.w))
    if not len(change):
        return change, True
    places, shared = solver.columns.per_target()
    n_targets, n_columns = places.shape
    chosen = _cheaper_form(solver, shared, n_columns, len(change))
    if chosen is None:
        return change, False
    form, image_length, work = chosen

    columns = solver.columns.indices[places[0]]
    if "hessians" not in solver.cache:
        solver.cache["hessians"] = _Hessians(solver)
    blocks = solver.cache["hessians"].blocks(solver, columns, subproblem.ridge, form, image_length)
    squares = problem.statistics.column_squares[columns]
    point = np.zeros((n_targets, n_columns + image_length))
    largest = solver.cache["hessians"].largest_size
    state = Descent(
        subproblem.ridge,
        subproblem.w[places],
        subproblem.correlation[places],
        squares,
        point,
        block=np.empty((3, n_targets, largest)),
        squares=np.empty(largest),
    )
    goal = goal_of(solver, subproblem, squares, 1 / STEPS_TO_COME)
    descend = partial(_descend, form, blocks, state, goal)
    has_newton = len(change) <= problem.rows.group_gram_limit
    # Without bounds, Newton's method works on the shorter side of the working set.
    by_row = (3 * problem.rows.shape[0] ** 2 * n_columns) ** (1 / 3)
    size = min(n_columns, by_row) if problem.penalty.bounds.is_free else n_columns
    instead = _NEWTON_FACTORS * newton_work(size) if has_newton else math.inf
    is_minimum = sweep_until(solver, descend, n_targets * work, instead)
    change[places] = point[:, :n_columns]
    return change, is_minimum


def _descend(
    B: ColumnForm, blocks: Blocks, state: Descent, goal: float, n_sweeps: int
) -> tuple[int, bool]:
    """Return the number of sweeps, and whether one over all groups gained at most `goal`."""
    skip_zeros = False
    for done in range(n_sweeps):
        is_small = sweep(B, blocks, state, skip_zeros) <= goal
        if is_small and not skip_zeros:
            return done + 1, True
        skip_zeros = not is_small
    return n_sweeps, False


def _cheaper_form(
    solver: Solver, shared: ColumnSet, n_columns: int, n_members: int
) -> tuple[ColumnForm, int, float] | None:
    """The Gram matrix or the entries, with the length of an image and the work of a sweep."""
    has_gram = n_members <= solver.problem.rows.group_gram_limit
    prefers_gram = solver.columns.is_complete or n_columns**2 <= shared.n_entries
    if not (has_gram and prefers_gram) and (entries := shared.entries()):
        return *entries, 2 * shared.n_entries
    return (DenseForm(shared.gram(), True), n_columns, n_columns**2) if has_gram else None


class _Hessians:
    """The Hessian of each group for one target, diagonalised when the group is first needed."""

    def __init__(self, solver: Solver) -> None:
        penalty, form = solver.problem.penalty, solver.problem.rows.form
        n_columns = np.diff(penalty.groups.starts)
        n_features = n_columns // form.width
        self._sizes = n_features * (2 if form.complex_X and form.complex_w else 1)
        self.largest_size = int(self._sizes.max())
        # One feature's Hessian is diagonal already, and bounds do not survive a rotation.
        is_rotated = (n_features > 1) & (self._sizes <= _LARGEST_ROTATED) & penalty.bounds.is_free
        room = is_rotated * self._sizes**2
        self._offsets = np.where(is_rotated, room.cumsum() - room, -1)
        self._bases = np.empty(room.sum())
        self._curvatures = np.empty(penalty.n_features)
        self._members: Indices | None = None
        self._is_known = np.zeros(len(n_columns), dtype=bool)

    def blocks(
        self, solver: Solver, columns: Indices, ridge: float, form: ColumnForm, image_length: int
    ) -> Blocks:
        """Describe the groups of these columns, which are those of the first target."""
        groups = solver.problem.penalty.groups
        if self._members is not solver.columns.indices:
            self._members = solver.columns.indices
            self._sorted = sort_by_group(groups.labels, columns)
        order, starts, labels = self._sorted
        columns = columns[order]
        radii, curvatures = ridge * groups.radii[labels], self._curvatures[columns]
        offsets = self._offsets[labels]
        limits = solver.problem.penalty.bounds.take(columns)
        blocks = Blocks(starts, order, radii, limits, curvatures, self._bases, offsets)
        (new,) = (~self._is_known[labels]).nonzero()
        if len(new):
            norms = np.empty(len(order))
            norms[order] = solver.problem.column_norms[columns]
            charge(image_length * self._sizes[labels[new]].sum())
            measure_blocks(form, blocks, new, norms, np.zeros(image_length))
            self._diagonalise(blocks, new[offsets[new] >= 0])
            self._curvatures[columns], self._is_known[labels] = curvatures, True
        return blocks

    def _diagonalise(self, blocks: Blocks, groups: Indices) -> None:
        sizes = blocks.starts[groups + 1] - blocks.starts[groups]
        for size in set(sizes.tolist()):
            alike = groups[sizes == size]
            where = blocks.offsets[alike, None] + np.arange(size * size)
            values, vectors = np.linalg.eigh(blocks.bases[where].reshape(-1, size, size))
            blocks.bases[where] = vectors.reshape(len(alike), -1)
            blocks.curvatures[blocks.starts[alike, None] + np.arange(size)] = np.maximum(values, 0)
