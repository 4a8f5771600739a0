"""The sampling rules, choosing many rows at once and without replacement.

To draw in proportion to weights is to take the largest of their logarithms, after adding Gumbel
noise to each (Efraimidis and Spirakis, 2006).
"""

import math
from collections.abc import Callable
from random import Random

import numpy as np

from ..._largest import largest
from ..._types import Floats, Indices
from ..solver import Solver

#: With sampling="auto", a draw looks at this many rows, where the pool is not sized by its cost.
POOL = 8


def _by_power(distances: Floats, count: int, p: float, rng: Random) -> Indices:
    """Algorithm 1: in proportion to the distances to the power p."""
    if p == math.inf:
        return largest(distances, count)
    luck = np.random.default_rng(rng.getrandbits(64)).gumbel(size=len(distances))
    return largest(p * np.log(distances + 1e-300) + luck, count)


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


def _spaced(n_rows: int, count: int, rng: Random) -> Indices:
    """Evenly spaced from a random start, so that each row is as likely as any other."""
    start = rng.randrange(n_rows)
    return np.arange(start, start + count * n_rows, n_rows) // count
