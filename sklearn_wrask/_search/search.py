"""The search for one target: score a grid on the folds, and return the settings of the winner."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._alpha.automatic import choose_alpha
from .._alpha.early_stopping import LAM_MULTIPLES, held_out_curve
from .._alpha.folds import N_FOLDS, Fold, hold_out, make_folds, split
from .._alpha.samples import Samples
from .._fit.data import Data
from .._fit.fit import Outcome
from .._fit.settings import Settings
from .._fit.stages import screen, under_noise
from .._solver.monitor import Monitor
from .._solver.problem import Problem, Solution
from .._solver.solver import Solver, automatic_p
from .._types import Floats, Indices
from .grid import default_alphas, default_lams
from .results import best_row, make_table
from .scores import Path, Score, Scorer, score_model, score_paths

# Beyond this, the default fit that guides the grid runs on one fold, to hold few long vectors.
_MANY_COLUMNS = 20_000

Split = tuple[Indices, Indices]
#: Runs these tasks, of which there are so many, and returns the scores of each.
Run = Callable[[Iterable[Callable[[], list[Score]]], int], list[list[Score]]]


class Winner(NamedTuple):
    settings: Settings
    table: dict[str, Any]
    row: int
    outcomes: list[Outcome]  # Of the solves on the folds.


@dataclass(frozen=True)
class Search:
    lams: list[float | str] | None
    alphas: int | Floats
    ps: list[float | str] | None
    splits: list[Split] | None  # None is the folds of the default fit.
    scorer_on: Callable[[Indices], Scorer] | None  # From the test rows.
    one_standard_error: bool
    run: Run

    def winner(self, data: Data, settings: Settings) -> Winner:
        """Outliers are found once, on all rows, and take no part in the folds."""
        finishing = replace(settings, finish=True)
        solver = finishing.solver(settings.problem(data), Monitor())
        solver, _ = screen(solver, finishing)
        samples = Samples(solver.problem)
        tests, folds = self._folds(solver, samples)
        pilot = None
        if self.lams is None or isinstance(self.alphas, int):
            known = folds if self.splits is None and isinstance(folds, list) else None
            if known and solver.problem.rows.shape[1] > _MANY_COLUMNS:
                known = known[:1]
            pilot = choose_alpha(solver, samples, solver.problem.origin(), folds=known)
        scorers = (self.scorer_on and self.scorer_on(test) for test in tests)
        is_noisy = pilot and pilot.criterion != "exact_fit" and isinstance(self.alphas, int)
        # Any p but the default says that the user wants the paper's iteration.
        if is_noisy and replace(settings, p=0.0 if self.ps else "auto").iterates_under_noise(
            solver.problem
        ):
            return self._by_iteration(solver, samples, settings, list(folds), list(scorers))
        paths = self._paths(solver.problem, samples, settings, pilot and pilot.solution)
        pairs = zip(folds, scorers, strict=True)
        tasks = (partial(score_paths, *pair, paths, settings) for pair in pairs)
        by_fold = [_same_for_each_p(scores, paths) for scores in self.run(tasks, len(tests))]
        candidates = [
            {"lam": lam, "alpha": alpha, "p": p}
            for lam, p, alphas in paths
            for alpha in alphas.tolist()
        ]
        return self._best(candidates, by_fold, settings)

    def _folds(self, solver: Solver, samples: Samples) -> tuple[list[Indices], Iterable[Fold]]:
        """The test rows of each fold, and the folds, which may be made only as they are needed."""
        if self.splits is None:
            labels, folds = make_folds(solver, samples, all_five=True)
            if not folds:
                raise ValueError("Cross-validation needs two distinct samples, got 1 sample.")
            return [np.flatnonzero(labels == k) for k in np.unique(labels[labels < N_FOLDS])], folds
        is_present = samples.row_weights > 0
        splits = [pair for pair in self.splits if all(is_present[rows].any() for rows in pair)]
        if not splits:
            raise ValueError("cv gave no split with samples of non-zero weight on both sides.")
        tests = [test for _, test in splits]
        if (parts := _labels_of_a_partition(splits, len(is_present))) is not None:
            return tests, hold_out(solver, samples, parts, len(splits), samples.row_weights)
        return tests, _each_split(samples, splits)

    def _paths(
        self, problem: Problem, samples: Samples, settings: Settings, pilot: Solution | None
    ) -> list[Path]:
        automatic = automatic_p(problem.rows.n_present // problem.rows.n_components)
        ps = dict.fromkeys(automatic if p == "auto" else float(p) for p in self.ps or ["auto"])
        lams: Iterable[float | str] = self.lams or ()
        if pilot and not self.lams:
            lams = default_lams(pilot, samples)
        paths = []
        for lam in lams:
            posed, alphas = _with_lam(problem, settings, lam), self.alphas
            if isinstance(alphas, int):
                assert pilot is not None
                alphas = default_alphas(posed, alphas, pilot, samples)
            paths += [Path(posed.penalty.lam, p, alphas) for p in ps]
        return paths

    def _by_iteration(
        self,
        solver: Solver,
        samples: Samples,
        settings: Settings,
        folds: list[Fold],
        scorers: list[Scorer | None],
    ) -> Winner:
        """Squared error says where each run stops, and the score chooses among the runs."""
        lams = self.lams or [f"{multiple}*max" for multiple in LAM_MULTIPLES]
        ps = dict.fromkeys(replace(settings, p=p).p_under_noise for p in self.ps or ["auto"])
        candidates, curves, by_candidate = [], [], []
        for lam, p in product(lams, ps):
            problem, monitor = _with_lam(solver.problem, settings, lam), Monitor()
            stepping = under_noise(settings.solver(problem, monitor), replace(settings, p=p))
            started = time.perf_counter()
            with monitor.meter.running():
                curve = held_out_curve(stepping, samples, folds)
            cost = monitor.meter.work / len(folds), (time.perf_counter() - started) / len(folds)
            fits = [
                fold.training.without_dual(w, 0.0)._replace(status=curve.status)
                for fold, w in zip(folds, curve.fits, strict=True)
            ]
            by_candidate.append(
                [
                    score_model(fold, scorer, stepping, fit, fit, cost)
                    for fold, scorer, fit in zip(folds, scorers, fits, strict=True)
                ]
            )
            candidates.append({"lam": problem.penalty.lam, "alpha": 0.0, "p": p})
            curves.append(curve._replace(fits=[np.mean(curve.fits, axis=0)] * len(folds)))
        best = self._best(candidates, list(map(list, zip(*by_candidate, strict=True))), settings)
        return best._replace(settings=replace(best.settings, alpha="auto", curve=curves[best.row]))

    def _best(
        self, candidates: list[dict[str, float]], by_fold: list[list[Score]], settings: Settings
    ) -> Winner:
        table = make_table(candidates, by_fold)
        row = best_row(table, len(by_fold), self.one_standard_error)
        chosen: dict[str, Any] = candidates[row]
        # A fold without an exact fit is ranked by its closest one.
        all_outcomes = (score.outcome for scores in by_fold for score in scores)
        outcomes = [each for each in all_outcomes if each.status != "least_squares"]
        return Winner(replace(settings, is_tuned=True, **chosen), table, row, outcomes)


def _with_lam(problem: Problem, settings: Settings, lam: float | str) -> Problem:
    """The automatic lam is that of a fit at a given alpha."""
    if isinstance(lam, str):
        return replace(settings, lam=lam, alpha=1.0).with_suited_lam(problem)
    return problem.with_penalty(problem.penalty.with_lam(float(lam)))


def _labels_of_a_partition(splits: list[Split], n_rows: int) -> Indices | None:
    """If there are a few test sets that share no row, and each trains on all other rows."""
    if len(splits) > 2 * N_FOLDS:
        return None
    labels = np.full(n_rows, len(splits))
    for label, (train, test) in enumerate(splits):
        counts = np.bincount(np.append(train, test), minlength=n_rows)
        if (counts != 1).any() or (labels[test] < label).any():
            return None
        labels[test] = label
    return labels


def _each_split(samples: Samples, splits: list[Split]) -> Iterator[Fold]:
    weights = samples.row_weights
    for sides in splits:
        yield split(samples, *(weights * np.bincount(at, minlength=len(weights)) for at in sides))


def _same_for_each_p(scores: list[Score], paths: list[Path]) -> list[Score]:
    """p changes only the work of a convex solve, so its rounding must not choose among them."""
    points = [(path.lam, alpha) for path in paths for alpha in path.alphas.tolist()]
    first: dict[tuple[float, float], Score] = {}
    for point, score in zip(points, scores, strict=True):
        first.setdefault(point, score)
    return [
        first[point]._replace(work=score.work, seconds=score.seconds)
        for point, score in zip(points, scores, strict=True)
    ]
