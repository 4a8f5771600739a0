"""Timing, tables and data that the benchmarks share."""

import argparse
import os
import platform
import statistics
import time
import tracemalloc
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

REGRESSION_SETS = (
    "eyedata", "gasoline", "riboflavin", "leukemia", "wheat", "topgear", "solubility", "ames",
    "california",
)  # fmt: skip


def timed(function, *args, **kwargs):
    started = time.perf_counter()
    result = function(*args, **kwargs)
    return time.perf_counter() - started, result


def quietly(function, *args, **kwargs):
    """For the peers. A warning from our estimators is an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*args, **kwargs)


def run_parts(description, parts, *packages):
    """Each part takes the folder with the data. Everything runs on one thread."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--parts", nargs="+", choices=by_name, default=by_name)
    arguments = parser.parse_args()
    warnings.simplefilter("error", ConvergenceWarning)
    print_machine(*packages)
    with threadpool_limits(1):
        for name in arguments.parts:
            by_name[name](arguments.folder)


def median_time(function, seconds=0.3, most=15):
    """Repeat a quick call, and take a slow one once."""
    times = [timed(function)[0]]
    while sum(times) < seconds and len(times) < most:
        times.append(timed(function)[0])
    return statistics.median(times)


def times_in_turn(functions, n_turns):
    """The median time of each. They take turns, so that a drift in speed falls on all of them."""
    return np.median([[median_time(f, seconds=0.05) for f in functions] for _ in range(n_turns)], 0)


def peak_bytes(function):
    function()  # Loading kernels is no cost of the fit.
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def milliseconds(seconds):
    value = 1000 * seconds
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def print_table(title, header, rows):
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def print_machine(*packages):
    names = ("numpy", "scipy", "scikit-learn", "numba", *packages)
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print(", ".join(f"{name} {version(name)}" for name in names))


def relative_error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def gaussian_csr(n_rows, n_columns, per_row, rng):
    columns = rng.integers(n_columns, size=n_rows * per_row, dtype=np.int32)
    starts = np.arange(0, len(columns) + 1, per_row, dtype=np.int32)
    X = sp.csr_array((rng.standard_normal(len(columns)), columns, starts), (n_rows, n_columns))
    X.sum_duplicates()
    return X


def load_regression(folder, name):
    with np.load(Path(folder) / "regression" / f"{name}.npz") as data:
        return data["X"].astype(float), data["y"].astype(float)


def load_texts(folder):
    with np.load(Path(folder) / "sparse" / "vader.npz") as data:
        X = sp.csr_matrix((data["data"], data["indices"], data["indptr"]), data["shape"], float)
        return X, data["y"].astype(float)
