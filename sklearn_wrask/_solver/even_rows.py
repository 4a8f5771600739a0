"""Rows of equal length, for block steps at alpha = 0.

Scaling the rows of a consistent system changes no solution. Row steps divide by the norms
anyway, but block steps and the stopping test would not see rows far shorter than the longest.
"""

import numpy as np

from .._types import Floats
from .problem import Problem, State

# Of squared lengths.
_UNEVEN = 1e6


def with_even_rows(problem: Problem) -> Problem | None:
    """Return the problem with its rows weighted to one length, or None if they are close to it."""
    rows, squares = problem.rows, problem.statistics.row_squares
    # Centring lifts the short rows to the length of the mean, and so hides most of the spread.
    if problem.anchor is not None or _spread(squares) < (1e3 if rows.centred else _UNEVEN):
        return None
    present = rows.root_weight > 0
    lengths = rows.reweighted(present.astype(float), False).scan(np.zeros(len(squares))).row_squares
    if _spread(lengths * rows.root_weight**2) < _UNEVEN:
        return None
    shortest = lengths[lengths > 0].min()
    return problem.reweighted(present * shortest / np.maximum(lengths, shortest))


def carried_over(state: State, twin: Problem, problem: Problem) -> State:
    """The same state, with the dual vector in the weights of `problem`."""
    u = problem.rows.from_data_dual(twin.rows.weigh(twin.balanced(state.u)))
    return State(u, state.z, state.w)


def _spread(squares: Floats) -> float:
    smallest = squares.min() or squares[squares > 0].min(initial=np.inf)
    return float(squares.max()) / float(smallest)
