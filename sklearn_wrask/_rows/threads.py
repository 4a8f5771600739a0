"""Threads for passes over X.

They number as many as BLAS may use, since that is the limit that joblib and threadpoolctl set.
"""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

from .._interrupts import interrupts_postponed
from .base import Result


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _Loan:
    """Tracks borrowers, so that fits that overlap restore the limit once, when the last ends."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._borrowers: set[object] = set()
        self._limits: list[tuple[LibController, int]] = []

    @contextmanager
    def borrow(self) -> Iterator[int]:
        """Hold BLAS to one thread, and yield the number it had. Its idle threads spin otherwise."""
        borrower = object()
        try:
            yield self._lend(borrower)
        finally:
            try:
                self._take_back(borrower)
            except BaseException:  # Ctrl-C must not leave BLAS with one thread for good.
                self._take_back(borrower)
                raise

    def _lend(self, borrower: object) -> int:
        with self._lock:
            self._borrowers.add(borrower)
            if not self._limits:
                self._limits = [(blas, blas.num_threads) for blas in _blas().lib_controllers]
                for blas, _ in self._limits:
                    blas.set_num_threads(1)
            return min((limit for _, limit in self._limits), default=1)

    def _take_back(self, borrower: object) -> None:
        with self._lock:
            self._borrowers.discard(borrower)
            if not self._borrowers:
                for blas, limit in self._limits:
                    blas.set_num_threads(limit)
                self._limits = []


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
    # An interrupt inside the pool's own code can be lost, or leave a helper waiting for ever.
    with interrupts_postponed() as deliver_interrupts:
        yield from _with_helpers(function, count, n_helpers, deliver_interrupts)


def _with_helpers(
    function: Callable[[int], Result], count: int, n_helpers: int, between_calls: Callable[[], None]
) -> Iterator[Result]:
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
                    between_calls()
                if index not in results:
                    for helper in helpers:
                        helper.result()
                yield results.pop(index)
        finally:
            waiting.clear()
