"""The loop of Algorithms 1 and 2, compiled once for each rule."""

import math
from collections.abc import Callable
from functools import cache

from .._types import Floats
from .compile import kernel
from .layout import project
from .rules import RULES
from .state import STEPS, WORK, KaczmarzState, Layout


@kernel
def invert_norms(
    squares: Floats, root_weight: Floats, alpha: float, rounding: float, out: Floats
) -> int:
    """Fill in `KaczmarzState.inverse_norm`, and count the rows that can be projected on."""
    count = 0
    for i in range(len(out)):
        square, q = squares[i] + alpha, root_weight[i]
        usable = (square > rounding * q * q) & (q > 0.0)
        out[i] = 1.0 / math.sqrt(square if usable else math.inf)
        count += out[i] != 0.0
    return count


@cache
def compiled_steps(sampling: str) -> Callable[..., None]:
    """Return the kernel that projects until a count of steps, or of work, is reached."""
    choose_row = RULES[sampling]

    def take_steps(X: Layout, state: KaczmarzState, steps: int, work: int) -> None:
        while state.counts[STEPS] < steps and state.counts[WORK] < work:
            i = choose_row(X, state)
            project(X, state, i)
            state.counts[STEPS] += 1

    take_steps.__name__ = f"kaczmarz_{sampling}"
    return kernel(take_steps)
