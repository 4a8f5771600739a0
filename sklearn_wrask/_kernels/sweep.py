"""The loop of Algorithms 1 and 2, compiled once for each rule."""

from collections.abc import Callable
from functools import cache

from .compile import kernel
from .layout import project
from .rules import RULES
from .walk import STEPS, WORK, Layout, Walk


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
