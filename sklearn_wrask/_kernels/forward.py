"""Forward selection on a Gram matrix: add the column that reduces the residual most."""

import math

from .._types import Floats, Indices
from .cholesky import JITTER
from .compile import kernel
from .vectors import add_multiple

#: A Gram matrix follows a squared residual through this fall, and then rounding hides it.
TRACKED_FALL = 1e-10


@kernel
def select_forward(
    gram: Floats,
    correlation: Floats,
    outside: Floats,
    halves: Floats,
    chosen: Indices,
    count: int,
    wanted: float,
) -> tuple[int, float]:
    """Extend `chosen[:count]` until the squared residual has fallen by `wanted`. Return the rest.

    For each column, `correlation` is with the residual, and `outside` is the square of its part
    outside the span of the chosen ones. `halves` holds the rows of a Cholesky factor.
    """
    while wanted > 0.0 and count < len(halves):
        best, best_gain = -1, 0.0
        for j in range(len(outside)):
            square = correlation[j] * correlation[j]
            if square > best_gain * outside[j] and outside[j] > 10 * JITTER * gram[j, j]:
                best, best_gain = j, square / outside[j]
        if best < 0:
            break
        half, scale = halves[count], 1.0 / math.sqrt(outside[best])
        for j in range(len(half)):
            half[j] = gram[best, j]
        for k in range(count):
            add_multiple(half, -halves[k, best], halves[k])
        step = correlation[best] * scale
        for j in range(len(half)):
            half[j] *= scale
            correlation[j] -= step * half[j]
            outside[j] -= half[j] * half[j]
        chosen[count], outside[best] = best, 0.0
        count, wanted = count + 1, wanted - best_gain
    return count, wanted
