"""What a fit costs besides its time on the headline cases: memory, large supports and start-up.

python benchmarks/costs.py [memory support start_up]
"""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import solvers
from cases import CASES, Case
from common import milliseconds, peak_bytes, print_machine, print_table, timed
from race import Contestant
from threadpoolctl import threadpool_limits

from sklearn_wrask import SparseKaczmarzRegressor

SEEDS = range(5)
ADD_NOISE = "y += np.sin(np.arange(len(y)))"


def warmed_fit(X, y):
    """The default fit, run once already so that no timing includes compilation."""
    fit = solvers.ours(X, y)
    fit()
    return fit


def peak_of_a_fit(X, y, fit_intercept):
    model = SparseKaczmarzRegressor(fit_intercept=fit_intercept, random_state=0)
    return peak_bytes(partial(model.fit, X, y))


def memory():
    rows = []
    for case in (CASES[1], *CASES[4:]):
        X, y, _ = case.draw(0)
        shares = []
        for typed in (X, X.astype(np.float32)):
            arrays = (typed.data, typed.indices, typed.indptr) if case.per_row else (typed,)
            size = sum(array.nbytes for array in arrays)
            shares += [
                f"{peak_of_a_fit(typed, y, centred) / size:.0%}" for centred in (False, True)
            ]
        rows.append([case, *shares])
    header = ["case", "float64", "with intercept", "float32", "with intercept"]
    print_table("Peak allocation, as a share of X", header, rows)


def support():
    rows = []
    for k in (300, 500, 1000, 2000):
        default_fit, lsqr = Contestant(limit=10), Contestant(limit=10)
        for seed in SEEDS:
            X, y, truth = Case(20_000, 2000, k).draw(seed)
            default_fit.run([("defaults", warmed_fit(X, y))], truth)
            lsqr.run(solvers.least_squares(X, y, k), truth)
        ours, theirs = default_fit.seconds, lsqr.seconds
        rows.append([k, milliseconds(ours), milliseconds(theirs), f"{theirs / ours:.1f}×"])
    print_table("Dense 20000×2000 with more non-zeros, ms", ["k", "ours", "lsqr", "speed-up"], rows)


def run_python(code, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    options = {"check": True, "capture_output": True, "text": True, "env": environment}
    return subprocess.run([sys.executable, "-c", code], **options).stdout


def small_fit(module, name, change):
    return f"""
import numpy as np, scipy.sparse as sp
from {module} import {name}
X = np.random.default_rng(0).standard_normal((100, 200))
y = X[:, 0] + X[:, 1]
{change}
{name}().fit(X, y)
"""


def start_up():
    rows = []
    changes = {"exact": "", "noisy": ADD_NOISE, "noisy CSR": f"{ADD_NOISE}; X = sp.csr_array(X)"}
    for data, change in changes.items():
        ours = small_fit("sklearn_wrask", "SparseKaczmarzRegressor", change)
        lasso = small_fit("sklearn.linear_model", "Lasso", change)
        with tempfile.TemporaryDirectory() as cache:
            first = timed(run_python, ours, cache)[0]
            later = [[timed(run_python, code, cache)[0] for code in (ours, lasso)] for _ in SEEDS]
        rows.append([data, *(f"{seconds:.2f}" for seconds in (first, *np.median(later, axis=0)))])
    header = ["data", "first ever", "later", "Lasso"]
    print_table("Import and a small fit in a new process, seconds", header, rows)


PARTS = {part.__name__: part for part in (memory, support, start_up)}

if __name__ == "__main__":
    threadpool_limits(1)
    print_machine()
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
