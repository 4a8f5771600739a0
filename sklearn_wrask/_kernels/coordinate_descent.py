"""Coordinate descent on a working set. A sweep visits each column once.

Each kernel makes at most `n_sweeps`. It returns their number, and whether what is left to gain
seems to be within `goal`.
"""

import math
from typing import NamedTuple

import numpy as np

from .._types import Floats, Indices, Integer
from .bounds import within
from .compile import helper, kernel, summing_helper
from .step import shrink
from .vectors import add_multiple

# Visiting a sparse column costs as much as this many entries.
_COLUMN_COST = 4


class Separable(NamedTuple):
    """The penalty on the working set, which is multiplied by the ridge."""

    thresholds: Floats
    limits: Floats
    ridge: float


@helper
def _minimum(penalty: Separable, j: Integer, w: float, correlation: float, square: float) -> float:
    ridge = penalty.ridge
    low, high = ridge * penalty.thresholds[0, j], ridge * penalty.thresholds[1, j]
    return within(penalty.limits, j, shrink(correlation + square * w, low, high) / (square + ridge))


@helper
def _still_to_gain(gain: float, last_gain: float) -> float:
    """The sum of the gains from this sweep on, if they keep falling at this rate."""
    if gain == 0.0:
        return 0.0
    return gain / (1.0 - gain / last_gain) if gain < last_gain else math.inf


@kernel
def descend_on_gram(
    gram: Floats, correlation: Floats, penalty: Separable, w: Floats, goal: float, n_sweeps: int
) -> tuple[int, bool]:
    """`correlation` is that of the residual with each column, and is kept so."""
    last_gain, thresholds, ridge = 0.0, penalty.thresholds, penalty.ridge
    for sweep in range(n_sweeps):
        gain = 0.0
        for j in range(len(w)):
            if (
                w[j] != 0.0
                or not ridge * thresholds[0, j] <= correlation[j] <= ridge * thresholds[1, j]
            ):
                best = _minimum(penalty, j, w[j], correlation[j], gram[j, j])
                move, w[j] = best - w[j], best
                if move != 0.0:
                    gain += (gram[j, j] + ridge) * move * move
                    add_multiple(correlation, -move, gram[j])
        if _still_to_gain(gain, last_gain) <= goal:
            return sweep + 1, True
        last_gain = gain
    return n_sweeps, False


class SparseDescent(NamedTuple):
    """Columns that are stored uncentred, with the residual of a fit by the centred ones."""

    values: Floats
    rows: Indices
    starts: Indices
    means: Floats
    squares: Floats
    total_weight: float
    residual: Floats  # Without the share of the means,
    shift: Floats  # which is this one number.
    gains: Floats  # Scratch: each column's last gain for an entry read,
    order: Indices  # and the columns to visit.


@summing_helper
def _visit(B: SparseDescent, count: Integer, penalty: Separable, w: Floats) -> float:
    total, shift = 0.0, B.shift[0]
    for j in B.order[:count]:
        start, stop = B.starts[j], B.starts[j + 1]
        correlation = B.total_weight * B.means[j] * shift
        for k in range(start, stop):
            correlation += B.values[k] * B.residual[B.rows[k]]
        best = _minimum(penalty, j, w[j], correlation, B.squares[j])
        move = best - w[j]
        gain = (B.squares[j] + penalty.ridge) * move * move
        B.gains[j], total = gain / (np.int64(stop - start) + _COLUMN_COST), total + gain
        if move != 0.0:
            w[j] = best
            shift += move * B.means[j]
            for k in range(start, stop):
                B.residual[B.rows[k]] -= move * B.values[k]
    B.shift[0] = shift
    return total


@kernel
def descend_on_entries(
    B: SparseDescent, penalty: Separable, w: Floats, goal: float, n_sweeps: int
) -> tuple[int, bool]:
    """After each sweep, spend as much again on the columns that gained most for their entries.

    Rare columns that share their rows converge slowly, and cost little. On text, plain sweeps
    need over ten times the work.
    """
    last_gain, cost = 0.0, len(B.values) + _COLUMN_COST * len(w)
    for sweep in range(n_sweeps):
        for j in range(len(w)):
            B.order[j] = j
        first = _visit(B, np.int64(len(w)), penalty, w)
        gain = first
        count, their_cost = np.int64(0), np.int64(1)
        for j in range(len(w)):
            if B.gains[j] * cost > first:
                B.order[count] = j
                count += 1
                their_cost += np.int64(B.starts[j + 1] - B.starts[j]) + _COLUMN_COST
        for _ in range(cost // their_cost if count else 0):
            more = _visit(B, count, penalty, w)
            gain += more
            if more < 0.01 * first:
                break
        if _still_to_gain(gain, last_gain) <= goal:
            return sweep + 1, True
        last_gain = gain
    return n_sweeps, False
