"""Counts, history, callback and progress of one solve."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._rows.form import Form
from .._types import Floats, Matrix

_HISTORY_KEYS = ("n_iter", "n_block_steps", "residual", "support_size", "seconds")


@dataclass(frozen=True)
class Iterate:
    """What a callback sees: a copy of the iterate `x`, after `n_iter` row projections."""

    x: Matrix
    n_iter: int


Callback = Callable[[Iterate], bool | None]


def progress_bar(verbose: int, **options: Any) -> Any:
    """Return a tqdm bar that suits the terminal or the notebook, or None when quiet."""
    if not verbose:
        return None
    from tqdm.auto import tqdm  # Slow to import.

    return tqdm(**options)


def show_status(bar: Any, residual: float, support_size: int) -> None:
    bar.set_postfix_str(f"residual={residual:.1e}, support={support_size}", refresh=False)


class Monitor:
    def __init__(
        self, verbose: int = 0, callback: Callback | None = None, callback_every: int | None = None
    ) -> None:
        self.n_iter = self.n_newton_steps = self.n_support_steps = 0
        #: Entries of X read, roughly. Unlike time, it repeats.
        self.work = 0
        self.callback, self.callback_every = callback, callback_every
        self._records: list[tuple[float, ...]] = []
        self._started = time.perf_counter()
        self._bar = progress_bar(verbose, desc="Sparse Kaczmarz", unit=" steps")

    def __enter__(self) -> "Monitor":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def record(self, relative_residual: float, support_size: int) -> None:
        n_block_steps = self.n_newton_steps + self.n_support_steps
        seconds = time.perf_counter() - self._started
        self._records.append((self.n_iter, n_block_steps, relative_residual, support_size, seconds))
        if self._bar is not None:
            show_status(self._bar, relative_residual, support_size)
            self._bar.update(self.n_iter + n_block_steps - self._bar.n)

    def conclude(self, relative_residual: float, support_size: int) -> None:
        """End the history on the solution that is returned."""
        if self._records[-1][2:4] != (relative_residual, support_size):
            self.record(relative_residual, support_size)

    def asks_to_stop(self, w: Floats, form: Form) -> bool:
        if self.callback is None:
            return False
        x = form.by_feature(w.copy())
        return bool(self.callback(Iterate(x[:, 0] if form.n_targets == 1 else x, self.n_iter)))

    def history(self) -> dict[str, Any]:
        columns = zip(*self._records, strict=True)
        return {key: np.array(values) for key, values in zip(_HISTORY_KEYS, columns, strict=True)}
