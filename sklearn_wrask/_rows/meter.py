"""The count of the work on X, and its limit.

Targets that are fitted in threads share one X, so the count belongs to the running fit.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: A kernel returns after this much work, or about 50 ms, so that Python notices Ctrl-C.
WORK_PER_CALL = 50_000_000


class OutOfWorkError(Exception):
    """The next operation would take the running fit beyond its limit."""


class Meter:
    """Work is in dense entries read in order. Unlike time, it repeats."""

    def __init__(self, max_passes: float = math.inf) -> None:
        self.max_passes = max_passes
        self.work = 0.0
        self.limit = math.inf

    @property
    def left(self) -> float:
        return self.limit - self.work

    @contextmanager
    def running(self) -> Iterator[None]:
        token = _running.set(self)
        try:
            yield
        finally:
            _running.reset(token)


_running: ContextVar[Meter | None] = ContextVar("meter", default=None)


def charge(entries: float) -> None:
    """Count work that is about to be done, or refuse it."""
    if (meter := _running.get()) is not None:
        if meter.work + entries > meter.limit:
            raise OutOfWorkError
        meter.work += entries


def allowed_passes() -> float:
    """The whole budget of the running fit."""
    meter = _running.get()
    return math.inf if meter is None else meter.max_passes
