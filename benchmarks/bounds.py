"""Bounds: exact recovery beside a linear program.

python benchmarks/bounds.py
"""

from functools import partial

import numpy as np
import scipy.sparse as sp
from blocks import outlines, scan
from common import (
    milliseconds,
    print_table,
    relative_error,
    run_parts,
    times_in_turn,
)
from scipy.optimize import linprog

from sklearn_wrask import sparse_kaczmarz


def filled_shapes(_):
    rows = []
    for side, n_angles, seed in (48, 10, 0), (48, 14, 1), (48, 8, 2), (64, 14, 2):
        A, x = sp.vstack(scan(side, n_angles)[0]), outlines(side, seed, filled=True)
        ours = partial(sparse_kaczmarz, A, A @ x, bounds=(0, 1), random_state=0)
        highs = partial(linprog, np.ones(len(x)), A_eq=A, b_eq=A @ x, bounds=(0, 1))
        ours()  # It may have to load or compile kernels.
        if not highs().success:  # Its presolve can take the rounding of b for infeasibility.
            highs = partial(highs, options={"presolve": False})
        seconds = times_in_turn([ours, highs], 1)
        cells = [
            "fails" if found is None else f"{milliseconds(time)}, {relative_error(found, x):.0e}"
            for time, found in zip(seconds, (ours().x, highs().x), strict=True)
        ]
        rows.append(
            [f"{side}×{side}, {n_angles} angles", *cells, f"{seconds[1] / seconds[0]:.1f}×"]
        )
    print_table("Milliseconds and error", ["case", "ours", "HiGHS", "speed-up"], rows)


if __name__ == "__main__":
    run_parts(__doc__, (filled_shapes,))
