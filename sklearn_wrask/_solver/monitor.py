"""The counts, history, callback and progress bar of one fit, and its best iterate so far."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba.core.event import Listener, install_listener

from .._rows.form import Form
from .._rows.meter import Meter
from .._types import Floats, Matrix
from .problem import Solution

_HISTORY_KEYS = ("n_iter", "n_block_steps", "residual", "support_size", "seconds", "method")


@dataclass(frozen=True)
class Iterate:
    """What a callback sees: a copy of the iterate `x`, after `n_iter` row projections."""

    x: Matrix
    n_iter: int


Callback = Callable[[Iterate], bool | None]


class StoppedError(Exception):
    """The callback asked to stop at this solution."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution


class _SaysWhenCompiling(Listener):
    def __init__(self, bar: Any) -> None:
        self._bar, self._has_said = bar, False

    def on_start(self, event: Any) -> None:
        if not self._has_said:
            self._bar.write("Compiling kernels. Later fits will find them cached.", sys.stderr)
        self._has_said = True

    def on_end(self, event: Any) -> None:
        pass


@contextmanager
def progress_bar(verbose: int, **options: Any) -> Iterator[Any]:
    """Yield a tqdm bar that suits the terminal or the notebook, or None when quiet."""
    if not verbose:
        yield None
        return
    from tqdm.auto import tqdm  # Slow to import.

    with tqdm(**options) as bar, install_listener("numba:compile", _SaysWhenCompiling(bar)):
        yield bar


def show_status(bar: Any, residual: float, support_size: int) -> None:
    bar.set_postfix_str(f"residual={residual:.1e}, support={support_size}", refresh=False)


class Monitor:
    def __init__(
        self,
        verbose: int = 0,
        callback: Callback | None = None,
        callback_every: int | None = None,
        max_passes: float | None = None,
    ) -> None:
        self.n_iter = self.n_newton_steps = self.n_support_steps = 0
        self.meter = Meter(max_passes or math.inf)
        self.callback, self.callback_every = callback, callback_every
        #: The name of the method that is running.
        self.method = ""
        #: The iterate of least rank, for a fit that may be cut short.
        self.best: Solution | None = None
        self._rank: Callable[[Solution], float] | None = None
        self._best_rank = math.inf
        self._called_at = 0  # In block steps.
        self._records: list[tuple[Any, ...]] = []
        self._started = time.perf_counter()
        self._verbose = verbose
        self._bar: Any = None

    def __enter__(self) -> "Monitor":
        if self._verbose:
            self._showing = progress_bar(self._verbose, desc="Sparse Kaczmarz", unit=" steps")
            self._bar = self._showing.__enter__()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._verbose:
            self._showing.__exit__(None, None, None)

    @property
    def n_block_steps(self) -> int:
        return self.n_newton_steps + self.n_support_steps

    def keep_best(self, rank: Callable[[Solution], float]) -> None:
        self._rank, self._best_rank = rank, math.inf

    def begin(self, method: str, start: Solution) -> None:
        """Name the method behind the next entries. The first entry is the start of the fit."""
        self.method = method
        if not self._records:
            self.log(start)

    def log(self, solution: Solution) -> None:
        """Add an entry to the history."""
        residual, size = solution.problem.relative(solution.residual), solution.size
        seconds = time.perf_counter() - self._started
        self._records.append(
            (self.n_iter, self.n_block_steps, residual, size, seconds, self.method)
        )
        if self._bar is not None:
            show_status(self._bar, residual, size)
            self._bar.update(self.n_iter + self.n_block_steps - self._bar.n)
        self.offer(solution)

    def offer(self, solution: Solution, held_out_error: float | None = None) -> None:
        """Keep it if it is the best so far. With no dual vector, its misfit may be an estimate."""
        rank = math.inf if self._rank is None else held_out_error or self._rank(solution)
        if rank < math.inf and rank <= self._best_rank:
            self.best, self._best_rank = solution._replace(state=solution.state.copy()), rank

    def record(self, solution: Solution) -> Solution:
        """Log the result of a block step, and show it to the callback if that is due."""
        self.log(solution)
        if self.callback is None or self.n_block_steps < self._called_at + (
            self.callback_every or 0
        ):
            return solution
        self._called_at = self.n_block_steps
        if self.asks_to_stop(solution.state.w, solution.problem.rows.form):
            raise StoppedError(solution)
        return solution

    def conclude(self, solution: Solution) -> None:
        """End the history on the solution that is returned."""
        entry = solution.problem.relative(solution.residual), solution.size
        if self._records and self._records[-1][2:4] == entry:
            return
        # It may have been chosen from earlier on a path.
        self.method = next((each[-1] for each in self._records if each[2:4] == entry), self.method)
        self.log(solution)

    def asks_to_stop(self, w: Floats, form: Form) -> bool:
        if self.callback is None:
            return False
        x = form.by_feature(w.copy())
        return bool(self.callback(Iterate(x[:, 0] if form.n_targets == 1 else x, self.n_iter)))

    def history(self) -> dict[str, Any]:
        columns = zip(*self._records, strict=True)
        return {key: np.array(values) for key, values in zip(_HISTORY_KEYS, columns, strict=True)}
