"""Postponing Ctrl-C and alarms, for code that cannot survive an exception at any moment."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGALRM") if hasattr(signal, name)]


@contextmanager
def interrupts_postponed() -> Iterator[Callable[[], None]]:
    """Hold interrupts back until the block ends, or calls the function that this yields."""
    if threading.current_thread() is not threading.main_thread():  # No other runs handlers.
        yield lambda: None
        return
    handlers = {n: handler for n in _SIGNALS if callable(handler := signal.getsignal(n))}
    arrived: dict[int, FrameType | None] = {}

    def deliver() -> None:
        while arrived:
            number, frame = arrived.popitem()
            handlers[number](number, frame)

    with ExitStack() as afterwards:
        afterwards.callback(deliver)
        for number, handler in handlers.items():
            afterwards.callback(signal.signal, number, handler)
            signal.signal(number, arrived.__setitem__)
        yield deliver
