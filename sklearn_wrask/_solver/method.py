"""The choices that change the work of a solve, and the ways in which it can end."""

from dataclasses import dataclass
from typing import Literal

Status = Literal["converged", "least_squares", "max_iter", "stalled", "callback"]


@dataclass(frozen=True)
class Method:
    p: float
    step: str
    sampling: str
    pool_size: int | None
    finish: bool
    max_iter: int


def automatic_p(n_rows: int) -> float:
    """The paper's choice."""
    return n_rows / 40


def automatic_max_iter(n_rows: int) -> int:
    """The paper's budget, and 200 sweeps more."""
    return 200_000 + 200 * n_rows
