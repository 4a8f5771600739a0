"""The paper's iteration on noisy data, with its iterates averaged.

At alpha = 0 it does not converge under noise, but it passes through good models: features enter in
the order of their evidence, with little shrinkage (Osher, Ruan, Xiong, Yao and Yin, 2016). The mean
of the iterates removes the jitter that the noise of single rows gives them.
"""

from functools import partial

import numpy as np

from ..._rows.stepping import Averaging
from ..._types import Floats, Indices
from ..solver import Solver
from .row_steps import Steps, stepper_for
from .sampling import POOL

# As a share of lam. The plain exact step admits a feature at nearly every step, and then has up to
# four times the error of the inexact one. So it takes about as many steps as there are rows to
# admit one, or chance would choose more than the data does.
_MOST_CAP, _CAP_TIMES_ROWS = 0.02, 4.0
# Uneven weights are drawn from a list with this many places for each row.
_PLACES_PER_ROW = 4


class AveragedSteps:
    """Steps on these rows, whose weights decide how often each is drawn."""

    def __init__(self, solver: Solver, rows: Indices, weights: Floats) -> None:
        problem, options = solver.problem, solver.options
        if options.sampling == "auto" and not problem.rows.blocks:
            # A pool that is sized by cost would make the model depend on how X is stored.
            solver = solver.with_options(pool_size=options.pool_size or POOL)
        cap = min(_MOST_CAP, _CAP_TIMES_ROWS / len(rows)) * problem.penalty.typical_threshold
        if options.sampling == "cyclic":
            rows, weights = np.sort(rows), weights[rows.argsort()]
        if weights.min() < (1 - 1e-9) * weights.max():
            rows = _in_proportion(rows, weights)
            if options.sampling in ("weighted", "greedy") and not options.pool_size:
                # A pool can hold a row several times, and the full rule's tree cannot.
                solver = solver.with_options(pool_size=len(rows) - 1)
        self._lag = np.zeros(problem.rows.shape[1])
        averaging = Averaging(rows, cap, self._lag)
        make = partial(stepper_for, averaging=averaging)
        self._steps = Steps(solver, 0.0, problem.origin().state, make)

    @property
    def count(self) -> int:
        return self._steps.stepper.steps

    def mean_until(self, count: int) -> Floats:
        """Go on to this many steps in all, and return the mean of the new iterates."""
        steps, n_before, lag = self._steps, self.count, self._lag
        start = steps.state.w.copy()
        lag[:] = 0.0
        steps.advance(count)
        if self.count == n_before:
            return start
        w = steps.state.w
        return w - (lag - n_before * (w - start)) / (self.count - n_before)


def _in_proportion(rows: Indices, weights: Floats) -> Indices:
    """By systematic sampling."""
    count = _PLACES_PER_ROW * len(rows)
    places = (np.arange(count) + 1 / np.pi) / count  # No sum of integer weights falls on one.
    return rows[np.searchsorted(weights.cumsum() / weights.sum(), places)]
