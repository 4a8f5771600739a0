"""Threads for passes over X.

They number as many as BLAS may use, since that is the limit that joblib and threadpoolctl set.
"""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from .base import Result


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _Loan:
    """Counts borrowers, so that fits that overlap restore the limit once, when the last ends."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_borrowers = 0
        self._n_threads = 1
        self._limiter: Any = None

    @contextmanager
    def borrow(self) -> Iterator[int]:
        """Hold BLAS to one thread, and yield the number it had. Its idle threads spin otherwise."""
        with self._lock:
            if not self._n_borrowers:
                self._n_threads = min((b.num_threads for b in _blas().lib_controllers), default=1)
                self._limiter = _blas().limit(limits=1)
            self._n_borrowers += 1
        try:
            yield self._n_threads
        finally:
            with self._lock:
                self._n_borrowers -= 1
                if not self._n_borrowers:
                    self._limiter.restore_original_limits()


borrowed_threads = _Loan().borrow


def in_order(
    function: Callable[[int], Result], count: int, n_threads: int
) -> Generator[Result, None, None]:
    """Yield `function(0)`, `function(1)` and so on, from the calling thread and its helpers.

    A caller that only waited for a pool would be woken for each result, and displace a worker.
    The helpers end with the pass, since threads that linger make it unsafe to fork.
    """
    n_helpers = min(n_threads, count) - 1
    if n_helpers <= 0:
        yield from map(function, range(count))
        return
    waiting = deque(range(count))  # Its pops are thread-safe.
    results: dict[int, Result] = {}

    def run_next() -> bool:
        try:
            index = waiting.popleft()
        except IndexError:
            return False
        results[index] = function(index)
        return True

    def run_all() -> None:
        try:
            while run_next():
                pass
        finally:
            waiting.clear()

    with ThreadPoolExecutor(n_helpers) as pool:
        try:
            helpers = [pool.submit(run_all) for _ in range(n_helpers)]
            for index in range(count):
                while index not in results and run_next():
                    pass
                if index not in results:
                    for helper in helpers:
                        helper.result()
                yield results.pop(index)
        finally:
            waiting.clear()
