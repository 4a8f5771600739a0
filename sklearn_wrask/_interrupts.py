"""Postponing Ctrl-C and alarms, for code that cannot survive an exception at any moment."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGALRM") if hasattr(signal, name)]


@contextmanager
def interrupts_postponed() -> Iterator[None]:
    """Run the handlers of the interrupts that arrive during the block only when it ends."""
    if threading.current_thread() is not threading.main_thread():  # No other runs handlers.
        yield
        return
    handlers = {n: handler for n in _SIGNALS if callable(handler := signal.getsignal(n))}
    arrived: dict[int, FrameType | None] = {}

    def deliver(number: int) -> None:
        if number in arrived:
            handlers[number](number, arrived[number])

    with ExitStack() as afterwards:
        for number, handler in handlers.items():
            afterwards.callback(deliver, number)
            afterwards.callback(signal.signal, number, handler)
            signal.signal(number, arrived.__setitem__)
        yield
