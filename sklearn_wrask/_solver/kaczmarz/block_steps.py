"""The paper's row step, with a block of rows in place of a row (Lorenz, Schöpfer and Wenger, 2014).

With r the residual of block i, z moves along d = Xᵢᵀr. That is a step on the one row dᵀ, which
combines the block's rows. So the exact step is the usual one, and takes no further product.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._kernels.rules import MAX_TIES
from ..._penalty import Penalty
from ..._rows.stepping import Averaging, RowStepper
from ..._types import Floats
from ..problem import State, norm
from ..solver import Solver


class _Candidate(NamedTuple):
    block: int
    residual: Floats
    size: float  # The residual's length,
    distance: float  # and that over the block's.


class BlockSteps(RowStepper):
    """Changes the state in place. Its products are charged as they are made."""

    charges_its_work = True

    def __init__(
        self, solver: Solver, alpha: float, state: State, averaging: Averaging | None = None
    ) -> None:
        super().__init__()
        self._averaging = averaging
        problem, self._options, self._rng = solver.problem, solver.options, solver.rng
        self.penalty: Penalty = problem.penalty
        self.alpha, self._state, self._target = alpha, state, problem.target
        self._blocks = [block for block in problem.rows.blocks if block.has_weight]
        self._work_of_a_row = problem.rows.pass_work // problem.rows.shape[0]
        self._squares = np.array([block.square for block in self._blocks])
        self._waiting: list[int] = []
        #: The squares of each block's residual and of its misfit, when it was last stepped on.
        self.last_seen = np.array([[norm(self._target[b.rows]) ** 2] * 2 for b in self._blocks]).T

    def __len__(self) -> int:
        return len(self._blocks)

    def advance(self, steps: int, work: int) -> bool:
        choose = _RULES[self._options.sampling]
        while self.steps < steps and self.work < work:
            self._project(choose(self))
            self.steps += 1
        return True

    def _project(self, chosen: _Candidate) -> None:
        (u, z, w), (index, residual, size, _) = self._state, chosen
        block = self._blocks[index]
        misfit = norm(residual - self.alpha * u[block.rows]) if self.alpha else size
        self.last_seen[0, index], self.last_seen[1, index] = size**2, misfit**2
        if not size:
            return
        unit = residual / size
        row = block.tdot(unit)
        self.work += self._work_of_a_row * len(unit)
        is_exact = self._options.step == "exact"
        before = w.copy() if self._averaging else w
        u[block.rows] -= self.penalty.project(z, w, row, size, self.alpha, is_exact) * unit
        if self._averaging:
            self._averaging.lag[:] += self.steps * (w - before)

    def _candidate(self, index: int) -> _Candidate:
        (u, _, w), block = self._state, self._blocks[index]
        residual = block.dot(w) - self._target[block.rows]
        if self.alpha:
            residual += self.alpha * u[block.rows]
        self.work += self._work_of_a_row * len(residual)
        size, square = norm(residual), block.square + self.alpha * len(residual)
        return _Candidate(index, residual, size, size / math.sqrt(square or math.inf))

    def _draw(self, weights: Floats) -> int:
        return self._rng.choices(range(len(weights)), (weights + 1e-300).tolist())[0]

    def by_power(self, p: float | None = None) -> _Candidate:
        """Algorithm 1, on all blocks or on a pool. Each residual costs a product."""
        p = self._options.p if p is None else p
        size = min(self._options.pool_size or len(self), len(self)) if p else 1
        pool = [self._candidate(index) for index in self._rng.sample(range(len(self)), size)]
        distances = np.array([candidate.distance for candidate in pool])
        return pool[self._draw((distances / (distances.max() or 1.0)) ** p)]

    def by_partial_search(self) -> _Candidate:
        """Algorithm 2: draw blocks until one has a smaller residual than the one before it."""
        first, *others = self._rng.sample(range(len(self)), len(self))
        held, n_ties = self._candidate(first), 0
        for rival in map(self._candidate, others):
            n_ties += rival.distance == held.distance
            if held.distance > rival.distance or n_ties > MAX_TIES:
                break
            held = rival
        return held

    def by_reshuffling(self) -> _Candidate:
        """Every block once a pass, in a new order each time. It spends no product on choosing."""
        if self._options.pool_size:
            return self.by_power()
        if not self._waiting:
            self._waiting = self._rng.sample(range(len(self)), len(self))
        return self._candidate(self._waiting.pop())


_RULES: dict[str, Callable[[BlockSteps], _Candidate]] = {
    "auto": BlockSteps.by_reshuffling,
    "weighted": BlockSteps.by_power,
    "greedy": lambda steps: steps.by_power(math.inf),
    "partial": BlockSteps.by_partial_search,
    "uniform": lambda steps: steps.by_power(0.0),
    "norm": lambda steps: steps._candidate(steps._draw(steps._squares)),
    "cyclic": lambda steps: steps._candidate(steps.steps % len(steps)),
}
