"""Where to run the support solve: on a sample of the rows if that may do, and then on all."""

import math
from functools import partial
from typing import Any

import numpy as np

from .._rows.base import Rows
from .._types import Floats, Indices
from .monitor import Monitor
from .problem import Problem, norm
from .screening import ENTER, batch_size, exceeding
from .support import Finding, SupportSolver, support_solver

# A sample has at least this many rows, and this many entries in a typical column.
_SMALLEST_SAMPLE, _ENTRIES_PER_COLUMN = 200, 15


def _search_and_certify(solver: SupportSolver, seeds: Indices) -> tuple[Finding, int]:
    finding = solver.search(seeds)
    if finding.exact:
        finding.proof = solver.certify(finding.w)
    return finding, solver.n_steps


def _on_sample(
    rows: Rows, target: Floats, column_squares: Floats, seeds: Indices, **options: Any
) -> tuple[Finding, int]:
    # The sample's own norms: in a sparse column they are far from a share of the whole.
    solver = SupportSolver(rows, target, np.sqrt(column_squares), **options)
    return _search_and_certify(solver, seeds)


def with_correlated(problem: Problem, seeds: Indices) -> Indices:
    """Put before the seeds the columns that the scan found to correlate with the target."""
    n_rows, norms = max(problem.n_equations, 1), problem.column_norms
    chance, batch = problem.target_norm / math.sqrt(n_rows), batch_size(n_rows)
    taken, correlation = np.zeros(len(norms), dtype=bool), problem.statistics.correlation
    strong, margins = exceeding(correlation, norms, taken, problem.positive, 0.0, ENTER * chance)
    if len(strong) > max(batch, len(norms) // 2):  # They show only what all columns have in common.
        return seeds
    strong = strong[margins.argsort()[::-1][:batch]]
    taken[strong] = True
    return np.concatenate([strong, seeds[~taken[seeds]]])


def _sample_sizes(rows: Rows) -> list[int]:
    """One for a sparse w, and one for a w that is mostly non-zero, if they spare enough rows."""
    n_rows, n_columns = rows.shape
    if n_rows < 2 * n_columns:
        return []
    size = max(min(n_columns // 2, n_rows // 8), _SMALLEST_SAMPLE)
    size = max(size, _ENTRIES_PER_COLUMN * n_rows * n_columns // max(rows.n_entries, 1))
    sizes = [size, 2 * n_columns] if size <= n_columns else [size]
    return [size for size in sizes if size <= n_rows // 3]


def _find_on_sample(problem: Problem, size: int, seeds: Indices, monitor: Monitor) -> Finding:
    """The finding is exact if it fits the sample, and has a proof only if it fits all rows."""
    rows, n_rows = problem.rows, problem.rows.shape[0]
    task = partial(
        _on_sample,
        seeds=seeds[: size // 4],
        tolerance=problem.tolerance.scaled(math.sqrt(size / n_rows)),
        lam=problem.lam,
        positive=problem.positive,
    )
    sample, (finding, n_steps) = rows.on_sample(size, problem.target, task)
    monitor.n_support_steps += n_steps
    monitor.work += n_steps * rows.pass_work * size // n_rows
    if finding.proof is not None:
        # A proof on some rows holds for all of them, if w fits all of them.
        u = np.zeros(n_rows)
        u[sample] = finding.proof.u
        finding.proof.u = u
        finding.residual = norm(problem.residual(finding.proof, 0.0))
        if not finding.residual <= problem.tolerance.at(finding.w):
            finding.proof = None
    return finding


def find_support(problem: Problem, seeds: Indices, monitor: Monitor) -> Finding:
    """Search from the seeds: on samples of the rows first, if the system is tall."""
    for size in _sample_sizes(problem.rows):
        finding = _find_on_sample(problem, size, seeds, monitor)
        if finding.proof is not None:
            return finding
        if finding.exact:
            seeds = np.flatnonzero(finding.w != 0)
    finding, n_steps = _search_and_certify(support_solver(problem), seeds)
    monitor.n_support_steps += n_steps
    monitor.work += n_steps * problem.rows.pass_work
    return finding
