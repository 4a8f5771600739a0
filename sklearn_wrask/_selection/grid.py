"""The values of lam and alpha that cross-validation tries."""

from dataclasses import dataclass, replace

import numpy as np

from .._types import Floats
from .data import Data
from .fit import fit_target
from .settings import Settings

# Multiples of the automatic lam: from a marked ridge to nearly the Lasso.
_LAM_FACTORS = (0.1, 1.0, 10.0)
# A path reaches this far below the alpha that GCV picks, and at least this far below its start.
_BEYOND_GCV, _SHORTEST = 1 / 10, 1e-2
_NOISELESS_LENGTH = 1e-3


@dataclass(frozen=True)
class Grid:
    lams: Floats
    alphas: Floats  # A falling row for each lam.


def make_grid(
    data: Data, settings: Settings, lams: list[float | str] | None, alphas: int | Floats
) -> Grid:
    """Fill in what the user left open. Several targets share one grid."""
    targets = data.each_target()
    problems = [settings.problem(target) for target in targets]
    leader = int(np.argmax([problem.lam for problem in problems]))
    automatic = problems[leader].lam
    if lams is None:
        lams = [factor * automatic for factor in _LAM_FACTORS]
    values = np.array([automatic if isinstance(lam, str) else lam for lam in lams], dtype=float)
    if not isinstance(alphas, int):
        return Grid(values, np.tile(alphas, (len(values), 1)))

    pilot_settings = replace(settings, debias=False, verbose=0)
    pilot_alpha = fit_target(targets[leader], pilot_settings)[0].outcome.alpha
    pilot_start = problems[leader].largest_alpha
    rows = []
    for lam in values:
        start = max(replace(problem, lam=lam).largest_alpha for problem in problems)
        # A small lam leaves the shrinking to the ridge, whose scale is alpha itself.
        reference = min(pilot_start / start, 1.0) if lam < _LAM_FACTORS[0] * automatic else 1.0
        if pilot_alpha == 0:
            path = np.geomspace(1, _NOISELESS_LENGTH * reference, alphas - 1)
            rows.append(np.append(start * path, 0.0))
        else:
            length = min(_BEYOND_GCV * pilot_alpha / pilot_start, _SHORTEST) * reference
            rows.append(start * np.geomspace(1, length, alphas))
    return Grid(values, np.array(rows))
