"""Bounds: exact recovery beside a linear program, and what they cost a noisy fit.

python benchmarks/bounds.py [folder that holds regression/] [--parts filled_shapes noisy]
"""

from functools import partial

import numpy as np
import scipy.sparse as sp
from blocks import outlines, scan
from common import (
    load_regression,
    milliseconds,
    print_table,
    relative_error,
    run_parts,
    times_in_turn,
)
from scipy.optimize import linprog

from sklearn_wrask import SparseKaczmarzRegressor, sparse_kaczmarz
from sklearn_wrask.datasets import make_sparse_system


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


def noisy_data(folder):
    for shape, k in ((100, 100), 5), ((200, 800), 20), ((500, 2000), 50), ((5000, 300), 50):
        X, y, _ = make_sparse_system(shape, k, noise=0.2, random_state=0)
        yield f"Gaussian {shape[0]}×{shape[1]}", X, y
    for name in ("riboflavin", "solubility", "ames") if folder else ():
        X, y = load_regression(folder / "regression", name)
        yield name, (X - X.mean(axis=0)) / np.maximum(X.std(axis=0), 1e-12), y


def noisy(folder):
    """The boxes are relative to the largest coefficient of the fit without bounds."""
    rows = []
    for name, X, y in noisy_data(folder):
        largest = np.abs(SparseKaczmarzRegressor().fit(X, y).coef_).max()
        boxes = [None, *(largest * np.array(box) for box in ((-2, 2), (-0.5, 0.5), (0, 0.2)))]
        fits = [partial(SparseKaczmarzRegressor(bounds=box).fit, X, y) for box in boxes]
        plain, *others = times_in_turn(fits, 3)
        rows.append([name, milliseconds(plain), *(f"{time / plain:.1f}×" for time in others)])
    print_table("Time over that without bounds", ["data", "ms", "±2", "±0.5", "0 to 0.2"], rows)


if __name__ == "__main__":
    run_parts(__doc__, (filled_shapes, noisy))
