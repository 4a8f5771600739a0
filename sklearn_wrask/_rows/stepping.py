"""What the solver hands to a kind of X for row steps, and what it gets back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

from .._kernels.groups import Groups
from .._types import Floats, Indices


class Averaging(NamedTuple):
    """What steps need if the mean of their iterates is the model."""

    #: The rows to draw from, each about as often as its weight asks.
    rows: Indices
    #: An exact step moves no entry of z further, unless the inexact one does.
    cap: float
    #: Steps add each change in w, times the number of steps before it. After k steps, the iterates
    #: add up to k·w - lag, and a sparse step has touched only its own entries.
    lag: Floats


@dataclass(frozen=True)
class Start:
    """The system, the method and the iterate. Steps change u, z and w in place."""

    target: Floats
    row_squares: Floats
    alpha: float
    thresholds: tuple[float, float]
    exact: bool
    sampling: str
    p: float
    pool_size: int | None
    u: Floats
    z: Floats
    w: Floats
    rng: Random
    # Unless every column has those thresholds and every row one equation: see `state.Grouped`.
    groups: Groups | None = None
    maps: Floats | None = None
    averaging: Averaging | None = None


class RowStepper(ABC):
    """Takes row steps. How they are split over calls does not change them."""

    #: If not, the caller charges the meter for `work`.
    charges_its_work = False

    def __init__(self) -> None:
        self.steps = self.work = 0

    @abstractmethod
    def advance(self, steps: int, work: int) -> bool:
        """Go on until either total is reached. Return False if no row can be projected on."""

    def resynchronise(self, residual: Floats) -> None:  # noqa: B027
        """Replace running sums, which drift, by the true residual."""
