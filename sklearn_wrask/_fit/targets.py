"""The fits of all targets on one X: in batches where that is faster, and otherwise one by one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from .._rows.dense import CACHED_ENTRIES
from .._solver.monitor import Callback, Monitor, progress_bar
from .._solver.plan import solves_together
from .._solver.problem import Solution
from .data import Data
from .fit import Fit, fit_target, report
from .many_targets import can_be_batched, criterion_of, solve_together
from .settings import Settings
from .warm import Guess

_FEWEST_TOGETHER = 8


def fit_targets(
    data: Data,
    settings: Settings,
    guesses: Sequence[Guess | None],
    callback: Callback | None = None,
    callback_every: int | None = None,
) -> Iterator[tuple[Fit, Solution]]:
    targets = data.each_target()
    if len(targets) == 1:
        yield fit_target(targets[0], settings, guesses[0], callback, callback_every)
        return
    quiet = replace(settings, verbose=0)
    is_cold = callback is None and not any(guesses)
    batched = _in_batches(targets, quiet) if is_cold and can_be_batched(settings) else iter(())
    options = {"desc": "Sparse Kaczmarz", "total": len(targets), "unit": " targets"}
    with progress_bar(settings.verbose, **options) as bar:
        for target, guess in zip(targets, guesses, strict=True):
            yield next(batched, None) or fit_target(target, quiet, guess, callback, callback_every)
            if bar is not None:
                bar.update()


def _in_batches(targets: list[Data], settings: Settings) -> Iterator[tuple[Fit, Solution] | None]:
    """Yield None for a target that must be fitted alone. End once most of a batch must be."""
    first = targets[0]
    if first.n_sharing < _FEWEST_TOGETHER or not first.in_memory:
        return
    shared = settings.solver(settings.problem(first), Monitor())
    if not solves_together(shared, first.n_sharing):
        return
    size = max(CACHED_ENTRIES // max(first.X.shape), _FEWEST_TOGETHER)
    criterion = criterion_of(settings)
    method = (
        "active-set Newton" if settings.first_alpha or settings.noise_level else "forward selection"
    )
    for start in range(0, len(targets), size):
        problems = settings.problems(targets[start : start + size])
        if any(problem.rows is not shared.problem.rows for problem in problems):
            return
        n_solved = 0
        for found, n_steps in solve_together(shared, problems, settings):
            if found is None:
                yield None
                continue
            n_solved, monitor = n_solved + 1, Monitor()
            monitor.begin(method, found.problem.origin())
            monitor.n_newton_steps = n_steps
            monitor.log(found)
            yield report(shared.options, monitor, found, found, criterion), found
        if 2 * n_solved < len(problems):
            return
