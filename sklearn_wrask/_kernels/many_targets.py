"""The active-set method for each of many targets, on one Gram matrix."""

import math
from typing import NamedTuple

from .._types import Floats, Indices
from .active_set import ActiveSet, minimise
from .cholesky import factorise
from .compile import kernel

_MAX_STEPS = 300


class Targets(NamedTuple):
    """Each array has a row, or an entry, for each target. The fields are those of `ActiveSet`."""

    ridge: Floats
    weight: Floats  # Of the thresholds.
    start: Floats
    change: Floats
    start_gradient: Floats
    gradient: Floats
    n_steps: Indices  # It grows, and becomes -1 if the minimum is not reached.


@kernel
def minimise_each(
    shared: ActiveSet,
    thresholds: Floats,
    targets: Targets,
    chosen: Indices,
    max_size: int,
) -> None:
    """`shared` gives the Gram matrix and the scratch arrays."""
    low, high, sign, active, R = shared.low, shared.high, shared.sign, shared.active, shared.R
    for t in chosen:
        start, change, size = targets.start[t], targets.change[t], 0
        for j in range(len(sign)):
            low[j] = targets.weight[t] * thresholds[0, j]
            high[j] = targets.weight[t] * thresholds[1, j]
            sign[j] = 0.0
            if start[j] + change[j] != 0.0:
                sign[j], active[size] = math.copysign(1.0, start[j] + change[j]), j
                size += 1
        if size > max_size:
            targets.n_steps[t] = -1
            continue
        factorise(R, shared.gram, active[:size], max(targets.ridge[t], 1e-290))
        state = ActiveSet(
            shared.gram, targets.ridge[t], low, high, shared.limits, start, change,
            targets.start_gradient[t], shared.norms, sign, active, R, targets.gradient[t],
            shared.slope, shared.direction, shared.kink, shared.distance, shared.overshoot,
            shared.crossing,
        )  # fmt: skip
        size, steps, is_minimum = minimise(state, size, _MAX_STEPS)
        targets.n_steps[t] = targets.n_steps[t] + steps if is_minimum else -1
