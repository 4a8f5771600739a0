"""The loop of Algorithms 1 and 2, compiled once for each rule."""

import math
from collections.abc import Callable
from functools import cache

from .._types import Floats
from .compile import kernel
from .layout import project
from .rules import RULES
from .walk import STEPS, WORK, Layout, Walk


@kernel
def invert_norms(
    squares: Floats, root_weight: Floats, alpha: float, rounding: float, out: Floats
) -> int:
    """Fill in `Walk.inverse_norm` for a sweep, and count the rows that can be projected on."""
    count = 0
    for i in range(len(out)):
        square, q = squares[i] + alpha, root_weight[i]
        usable = (square > rounding * q * q) & (q > 0.0)
        out[i] = 1.0 / math.sqrt(square if usable else math.inf)
        count += out[i] != 0.0
    return count


@cache
def compiled_sweep(sampling: str) -> Callable[..., None]:
    """Return the kernel that projects until a count of steps, or of work, is reached."""
    choose_row = RULES[sampling]

    def sweep(X: Layout, walk: Walk, steps: int, work: int) -> None:
        while walk.counts[STEPS] < steps and walk.counts[WORK] < work:
            i = choose_row(X, walk)
            project(X, walk, i)
            walk.counts[STEPS] += 1

    sweep.__name__ = f"sweep_{sampling}"
    return kernel(sweep)
