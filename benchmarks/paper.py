"""Reproduce Figure 1, Table 2 and Table 3 of the paper.

python benchmarks/paper.py [folder with WorldCities.mtx or WorldCities.mtx.gz]
"""

import argparse
import math
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.io
import scipy.sparse as sp
from common import milliseconds, print_machine, print_table, relative_error, timed
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import normalize
from threadpoolctl import threadpool_limits

from sklearn_wrask import sparse_kaczmarz
from sklearn_wrask.datasets import make_sparse_system, make_trefethen

BUDGET = 200_000
NOISE = 0.01  # The paper does not state its own.
POOL = 50
METHODS = {
    "ERaSK": {"sampling": "uniform"},
    "WRK": {"sampling": "weighted", "lam": 0.0},
    "EWRaSK": {"sampling": "weighted"},
    "PWRaSK": {"sampling": "partial"},
    f"weighted, pool of {POOL}": {"sampling": "weighted", "pool_size": POOL},
    f"greedy, pool of {POOL}": {"sampling": "greedy", "pool_size": POOL},
}
# Iterations and seconds, as the paper prints them, for ERaSK, WRK and EWRaSK.
PUBLISHED = {
    "2000×500": [(5290.1, 51.257), (1689.1, 26.1041), (588.4, 9.2601)],
    "500×2000": [(160250, 5797), None, (117330, 11217)],
    "1000×500, noisy": [(3810, 35.2), None, (390, 5.6)],
    "500×1000, noisy": [(108980, 1110.6), None, (113790, 1778)],
    "WorldCities": [(4850.5, 0.1653), (5414.5, 0.4126), (708, 0.0541)],
    "Trefethen_300": [(2256, 0.1165), (183, 0.0122), (24, 0.0014)],
    "Trefethen_700": [(9127.5, 0.7257), (134.5, 0.0189), (21, 0.0015)],
}
WORLD_CITIES_HELP = """
WorldCities is left out. Download Pajek/WorldCities in Matrix Market format from the SuiteSparse
Matrix Collection (https://sparse.tamu.edu/Pajek/WorldCities), unpack it, and pass the folder
that holds WorldCities.mtx as this script's argument."""


def planted(matrix, n_nonzero, noise, seed):
    """The paper's set-up: unit rows, and standard normal non-zeros."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal(matrix) if isinstance(matrix, tuple) else matrix
    return make_sparse_system(normalize(A), n_nonzero, noise=noise, random_state=rng)


def iterate(A, b, seed, **options):
    options = {"lam": 1.0, "max_iter": BUDGET, "tol": 1e-10} | options
    return sparse_kaczmarz(A, b, finish=False, random_state=seed, **options)


def cost_to_reach(goal, A, b, x, seed, method):
    """Count the steps by a callback, then time the same steps without it."""

    def reached(state):
        return relative_error(state.x, x) < goal

    result = iterate(A, b, seed, callback=reached, callback_every=1, **method)
    if not reached(result):
        return math.inf, math.inf
    return result.n_iter, timed(iterate, A, b, seed, max_iter=result.n_iter, **method)[0]


def table(title, cases, trials):
    rows = []
    for name, (matrix, noise) in cases.items():
        goal = 1e-1 if noise else 1e-3
        costs = []
        for seed in range(trials):
            system = planted(matrix, 20, noise, seed)
            costs.append([cost_to_reach(goal, *system, seed, m) for m in METHODS.values()])
        published = dict(zip(METHODS, PUBLISHED[name], strict=False))
        for method, (steps, seconds) in zip(METHODS, np.median(costs, axis=0), strict=True):
            ours = [f"{steps:,g}", milliseconds(seconds)] if steps < math.inf else ["fails", ""]
            theirs = ["fails" if method in published else "", ""]
            if figures := published.get(method):
                theirs = [f"{figures[0]:,g}", milliseconds(figures[1])]
            rows.append([name, method, ours[0], theirs[0], ours[1], theirs[1]])
    header = ["matrix", "method", "steps", "paper's steps", "ms", "paper's ms"]
    print_table(f"{title}, median of {trials} trials", header, rows)


def figure_1(trials, path, n_steps=3000, every=20):
    m, n = 400, 200
    exponents = {"0 (RaSK)": 0, "1": 1, "m/80": m / 80, "m/40": m / 40, "∞": math.inf}

    def trace(p, seed):
        A, b, x = planted((m, n), 25, 0.0, seed)
        points = [(1.0, 1.0)]

        def record(state):
            points.append((relative_error(A @ state.x, b), relative_error(state.x, x)))

        options = {"p": p, "sampling": "weighted", "tol": 0.0, "max_iter": n_steps}
        iterate(A, b, seed, callback=record, callback_every=every, **options)
        return np.pad(points, [(0, n_steps // every + 1 - len(points)), (0, 0)], mode="edge")

    figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
    for label, p in exponents.items():
        medians = np.median([trace(p, seed) for seed in range(trials)], axis=0)
        for ax, curve in zip(axes, medians.T, strict=True):
            ax.semilogy(np.arange(0, n_steps + 1, every), curve, label=f"p = {label}")
    for ax, title in zip(axes, ["Relative residual", "Relative error"], strict=True):
        ax.set(title=title, xlabel="Row steps", ylim=(1e-12, 2))
    axes[1].legend()
    figure.savefig(path, dpi=100)
    print(f"\nFigure 1 is in {path}")


def real_matrices(folder):
    matrices = {}
    if found := folder and sorted(Path(folder).rglob("WorldCities.mtx*")):
        matrices["WorldCities"] = sp.csr_array(scipy.io.mmread(found[0]), dtype=float)
    else:
        print(WORLD_CITIES_HELP)
    return matrices | {f"Trefethen_{n}": make_trefethen(n) for n in (300, 700)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--trials", type=int, default=60)
    parser.add_argument("--figure", default="paper_figure_1.png")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)  # Most runs are cut short on purpose.
    threadpool_limits(1)
    print_machine()
    real = {name: (matrix, 0.0) for name, matrix in real_matrices(arguments.folder).items()}
    figure_1(arguments.trials, arguments.figure)
    gaussian = {
        "2000×500": ((2000, 500), 0.0),
        "500×2000": ((500, 2000), 0.0),
        "1000×500, noisy": ((1000, 500), NOISE),
        "500×1000, noisy": ((500, 1000), NOISE),
    }
    table("Table 2", gaussian, arguments.trials)
    table("Table 3", real, arguments.trials)
