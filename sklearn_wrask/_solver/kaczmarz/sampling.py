"""The sampling rules, choosing many rows at once and without replacement.

To draw in proportion to weights is to take the largest, after dividing each by an exponential
random number (Efraimidis and Spirakis, 2006).
"""

import math
from collections.abc import Callable
from random import Random

import numpy as np

from ..._largest import largest
from ..._types import Floats, Indices
from ..solver import Solver

# None of the exponential numbers below is e to this power times another.
_LUCK = 27.0


def _by_power(distances: Floats, count: int, p: float, rng: Random) -> Indices:
    """Algorithm 1: in proportion to the distances to the power p."""
    if p == 0:
        return largest(_exponentials(len(distances), rng), count)
    if p == math.inf:
        return largest(distances, count)
    near = None
    if len(distances) > 4 * count + 100:  # Most rows have no chance, and need no random number.
        reach = np.partition(distances, -count)[-count] * math.exp(-_LUCK / p)
        distances = distances[near := (distances >= reach).nonzero()[0]]
    luck = np.log(_exponentials(len(distances), rng))
    chosen = largest(np.log(distances + 1e-300) - luck / p, count)
    return chosen if near is None else near[chosen]


def _by_rank(distances: Floats) -> Floats:
    """Algorithm 2 takes the row at quantile q of the distances in proportion to q·exp(q)."""
    quantiles = (distances.argsort().argsort() + 1) / len(distances)
    return quantiles * np.exp(quantiles)


#: From the rows' distances and squared norms, and p: what a rule goes by, and to which power.
_LAWS: dict[str, Callable[[Floats, Floats, float], tuple[Floats, float]]] = {
    "greedy": lambda distances, squares, p: (distances, math.inf),
    "partial": lambda distances, squares, p: (_by_rank(distances), 1.0),
    "uniform": lambda distances, squares, p: (distances, 0.0),
    "norm": lambda distances, squares, p: (squares, 1.0),
    "cyclic": lambda distances, squares, p: (np.arange(len(squares), 0.0, -1), math.inf),
}


def choose_rows(
    solver: Solver, residual: Floats, count: int, among: Indices | None, pool: int | None = None
) -> Indices:
    """Choose among these rows, or all. With "auto", each draw looks at `pool` of them, or all."""
    options, squares, rng = solver.options, solver.problem.statistics.row_squares, solver.rng
    if options.sampling in ("auto", "weighted", "greedy"):
        pool = options.pool_size or (pool if options.sampling == "auto" else None)
        if pool and pool * count < (n_rows := len(residual if among is None else among)):
            pooled = _spaced(n_rows, pool * count, rng)
            among = pooled if among is None else among[pooled]
    if among is not None:
        residual, squares = residual[among], squares[among]
    distances, p = np.abs(residual) / np.sqrt(squares + 1e-300), options.p
    if options.sampling in _LAWS:
        distances, p = _LAWS[options.sampling](distances, squares, p)
    chosen = _by_power(distances, min(count, len(distances)), p, rng)
    return chosen if among is None else among[chosen]


def _exponentials(count: int, rng: Random) -> Floats:
    if count > 2000:  # Enough to pay for making a generator.
        return np.random.default_rng(rng.getrandbits(64)).standard_exponential(count) + 1e-10
    return -np.log((np.frombuffer(rng.randbytes(4 * count), np.uint32) + 0.5) / 2**32)


def _spaced(n_rows: int, count: int, rng: Random) -> Indices:
    """Evenly spaced from a random start, so that each row is as likely as any other."""
    start = rng.randrange(n_rows)
    return np.arange(start, start + count * n_rows, n_rows) // count
