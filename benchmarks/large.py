"""What a fit costs on a file that is mapped from disk, and on a Dask cluster.

python benchmarks/large.py disk [--gigabytes 4] [--folder where the file is written]
python benchmarks/large.py dask
"""

import argparse
import tempfile
import tracemalloc
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import dask.array as da
import numpy as np
import psutil
from common import print_machine, print_table, relative_error, timed
from distributed import Client, LocalCluster, get_task_stream, wait

from sklearn_wrask import SparseKaczmarzRegressor
from sklearn_wrask._rows.dask_source import DaskSource
from sklearn_wrask._rows.sources import LocalSource

N_COLUMNS, N_NONZERO, NOISES = 1000, 20, (0.0, 0.05)
CHUNK_ROWS = 10_000


def planted(X, noise):
    rng = np.random.default_rng(0)
    coef = np.zeros(N_COLUMNS)
    coef[rng.choice(N_COLUMNS, N_NONZERO, replace=False)] = rng.standard_normal(N_NONZERO)
    errors = noise * np.linalg.norm(coef) * rng.standard_normal(X.shape[0])
    return np.asarray(X @ coef) + 3.0 + errors, coef


@contextmanager
def counting_passes(source_class):
    """Yield a list that gains the share of the blocks that each pass reads from storage."""
    passes, reduce = [], source_class.reduce

    def counted(source, task, by_row, shared, only=None):
        if source.resident is None:
            passes.append(len(source.blocks_with(only)) / len(source.blocks))
        return reduce(source, task, by_row, shared, only)

    with patch.object(source_class, "reduce", counted):
        yield passes


def fit(X, y):
    return SparseKaczmarzRegressor(random_state=0).fit(X, y)


def write_file(path, n_rows):
    X = np.lib.format.open_memmap(path, "w+", np.float64, (n_rows, N_COLUMNS))
    rng = np.random.default_rng(0)
    for start in range(0, n_rows, CHUNK_ROWS):
        rng.standard_normal(out=X[start : start + CHUNK_ROWS])
    X.flush()
    return np.load(path, mmap_mode="r")


def disk(gigabytes, folder):
    rows = []
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        X = write_file(Path(scratch) / "X.npy", int(gigabytes * 1e9) // (8 * N_COLUMNS))
        for noise in NOISES:
            y, coef = planted(X, noise)
            fit(X[:2000], y[:2000])
            tracemalloc.start()
            with counting_passes(LocalSource) as passes:
                seconds, model = timed(fit, X, y)
            model.predict(X)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            error = relative_error(model.coef_, coef)
            rows.append(
                [noise, f"{sum(passes):.1f}", f"{peak / 1e6:.0f}", f"{seconds:.1f}", f"{error:.0e}"]
            )
    header = ["noise", "passes", "peak MB allocated", "seconds", "error"]
    print_table(f"{X.shape[0]:,}×{N_COLUMNS}, {X.nbytes / 1e9:.1f} GB on disk", header, rows)


def loopback_bytes():
    """All traffic between the client, the scheduler and the workers, headers included."""
    counters = psutil.net_io_counters(pernic=True)
    return sum(count.bytes_sent for name, count in counters.items() if name in ("lo", "lo0"))


def on_cluster(n_rows, noise):
    shape = (n_rows, N_COLUMNS)
    X = da.random.default_rng(0).standard_normal(shape, chunks=(CHUNK_ROWS, -1)).persist()
    wait(X)
    y, coef = planted(X, noise)
    before = loopback_bytes()
    with counting_passes(DaskSource) as passes, get_task_stream() as stream:
        seconds, model = timed(fit, X, y)
        moved = loopback_bytes() - before
    sizes = [f"{size / 1e6:,.1f}" for size in (X.nbytes, moved)]
    figures = [f"{seconds:.1f}", f"{relative_error(model.coef_, coef):.0e}"]
    return [f"{n_rows:,}", noise, f"{sum(passes):.1f}", len(stream.data), *sizes, *figures]


def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as workers, Client(workers):
        on_cluster(2 * CHUNK_ROWS, NOISES[-1])  # The workers load their kernels.
        rows = [on_cluster(n_rows, noise) for noise in NOISES for n_rows in (40_000, 400_000)]
    header = ["rows", "noise", "passes", "tasks", "MB of X", "MB moved", "seconds", "error"]
    print_table(f"Two workers, {N_COLUMNS} columns, chunks of {CHUNK_ROWS:,} rows", header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("storage", choices=["disk", "dask"])
    parser.add_argument("--gigabytes", type=float, default=4.0)
    parser.add_argument("--folder")
    arguments = parser.parse_args()
    print_machine("dask")
    if arguments.storage == "disk":
        disk(arguments.gigabytes, arguments.folder)
    else:
        cluster()
