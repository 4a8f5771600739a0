"""The loop of Algorithms 1 and 2, compiled once for each rule."""

from collections.abc import Callable
from functools import cache

from .compile import kernel
from .layout import project
from .rules import RULES
from .state import STEPS, WORK, KaczmarzState, Layout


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
