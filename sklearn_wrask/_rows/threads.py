"""Threads for passes over X.

They number as many as BLAS may use, since that is the limit that joblib and threadpoolctl set.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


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
