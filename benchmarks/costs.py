"""What a fit costs besides its time on the headline cases: rules, memory, scaling and start-up.

python benchmarks/costs.py [rules steps memory scaling support start_up compiling ...]
"""

import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import solvers
from cases import CASES, Case
from common import median_time, milliseconds, print_machine, print_table, timed
from race import Contestant
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import normalize
from threadpoolctl import threadpool_limits

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV, sparse_kaczmarz

NAMED_RULES = ("weighted", "partial", "greedy", "uniform", "norm", "cyclic")
SEEDS = range(5)
ADD_NOISE = "y += np.sin(np.arange(len(y)))"
DENSE_LOOPS = (
    "dense_scan", "dense_combine", "dense_dot", "take_steps", "_value_and_slope", "_centred_inner",
    "_subtract_four", "add_multiple",
)  # fmt: skip


def warmed_fit(X, y):
    """The default fit, run once already so that no timing includes compilation."""
    fit = solvers.ours(X, y)
    fit()
    return fit


def fit_time(X, y):
    return median_time(warmed_fit(X, y), seconds=0.15)


def times_by_rule(X, y):
    """The rules take turns, so that a drift in the machine's speed falls on all of them."""
    options = {"fit_intercept": False, "random_state": 0}
    models = [SparseKaczmarzRegressor(sampling=rule, **options) for rule in ("auto", *NAMED_RULES)]
    n_turns = 31 if X.size < 2e6 and isinstance(X, np.ndarray) else 3
    return np.median([[timed(m.fit, X, y)[0] for m in models] for _ in range(n_turns)], axis=0)


def rules():
    rows = []
    for case in CASES:
        times = [times_by_rule(*case.draw(seed)[:2]) for seed in SEEDS]
        auto, *named = np.median(times, axis=0)
        best = f"{NAMED_RULES[np.argmin(named)]}, {milliseconds(min(named))}"
        rows.append([case, milliseconds(auto), best, f"{auto / min(named):.2f}"])
    print_table("The default fit by rule, ms", ["case", "auto", "best named rule", "ratio"], rows)


def numpy_weighted_steps(A, b, n_steps, lam=1.0):
    """Algorithm 1 with the inexact step, on CSR rows of unit length."""
    rng, p = np.random.default_rng(0), A.shape[0] / 40
    z, x = np.zeros((2, A.shape[1]))
    for _ in range(n_steps):
        residual = A @ x - b
        weights = (np.abs(residual) / np.abs(residual).max()) ** p
        i = rng.choice(len(b), p=weights / weights.sum())
        row = slice(A.indptr[i], A.indptr[i + 1])
        z[A.indices[row]] -= residual[i] * A.data[row]
        x = np.sign(z) * np.maximum(np.abs(z) - lam, 0)


def run_steps(A, b, n_steps, sampling="weighted", **options):
    options |= {"lam": 1.0, "finish": False, "tol": 0, "random_state": 0}
    return sparse_kaczmarz(A, b, max_iter=n_steps, sampling=sampling, **options)


def step_times(A, b, n_steps, **options):
    """Seconds a step, without and with the set-up: a solve of one step. Checks count as steps."""
    taken = run_steps(A, b, n_steps, **options).n_iter
    set_up, whole = (median_time(partial(run_steps, A, b, n, **options)) for n in (1, n_steps))
    return (whole - set_up) / (taken - 1), whole / taken


def mean_support(A, b, n_steps):
    sizes = []
    run_steps(
        A, b, n_steps, callback=lambda s: sizes.append(np.count_nonzero(s.x)), callback_every=1
    )
    return np.mean(sizes)


def steps():
    rows = []
    for per_row in (5, 10, 20, 50):
        A, _, x = Case(20_000, 5000, 100, per_row).draw(0)
        A = normalize(A)
        ours = step_times(A, A @ x, 2000, step="inexact")
        plain = timed(numpy_weighted_steps, A, A @ x, 2000)[0] / 2000
        cells = [f"{1e6 * seconds:.1f} ({plain / seconds:.0f}×)" for seconds in ours]
        rows.append([per_row, f"{1e6 * plain:,.0f}", *cells])
    header = ["entries a row", "NumPy", "ours", "ours, with set-up"]
    print_table("The full weighted rule on CSR 20000×5000, µs a step", header, rows)
    rows = []
    for n_columns, k in [(2000, 10), (2000, 100), (20_000, 10), (20_000, 100)]:
        A, b, _ = Case(2000, n_columns, k).draw(0)
        size = mean_support(A, b, 1000)
        weighted, uniform = (
            1e6 * step_times(A, b, 1000, sampling=rule)[0] for rule in ("weighted", "uniform")
        )
        per_column = f"{(weighted - uniform) / size:.1f}"
        rows.append([n_columns, f"{size:.0f}", f"{weighted:.0f}", f"{uniform:.0f}", per_column])
    header = ["columns", "mean support", "weighted", "uniform", "difference per support column"]
    print_table("The same on 2000 dense rows", header, rows)


def peak_bytes(X, y, fit_intercept):
    model = SparseKaczmarzRegressor(fit_intercept=fit_intercept, random_state=0).fit(X, y)
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def memory():
    rows = []
    for case in (CASES[1], *CASES[4:]):
        X, y, _ = case.draw(0)
        shares = []
        for typed in (X, X.astype(np.float32)):
            arrays = (typed.data, typed.indices, typed.indptr) if case.per_row else (typed,)
            size = sum(array.nbytes for array in arrays)
            shares += [f"{peak_bytes(typed, y, centred) / size:.0%}" for centred in (False, True)]
        rows.append([case, *shares])
    header = ["case", "float64", "with intercept", "float32", "with intercept"]
    print_table("Peak allocation, as a share of X", header, rows)


def scaling():
    rows = []
    for small, large in [
        (Case(10_000, 1000, 50), Case(100_000, 1000, 50)),
        (Case(100_000, 20_000, 200, 20), Case(1_000_000, 20_000, 200, 20)),
        (Case(20_000, 100_000, 500, 100), Case(20_000, 100_000, 500, 1000)),
    ]:
        times = [[fit_time(*case.draw(seed)[:2]) for case in (small, large)] for seed in SEEDS]
        before, after = np.median(times, axis=0)
        rows.append([small, large, f"{after / before:.1f}×"])
    print_table("Ten times the data", ["from", "to", "time"], rows)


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


def run_python(code, cache, **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": cache} | variables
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


def compiling():
    """What each kind of fit adds to the wait, in one process that starts with an empty cache."""
    code = """
import time, numpy as np, scipy.sparse as sp
from sklearn_wrask import SparseKaczmarzRegressor
rng = np.random.default_rng(0)
X = rng.standard_normal((300, 1000))
thinned = sp.csr_array(X * (rng.random(X.shape) < 0.05))
for A, groups in (X, None), (thinned, None), (X, np.arange(1000) // 5):
    y, started = A[:, :20].sum(axis=1), time.perf_counter()
    y += 0.2 * y.std() * rng.standard_normal(300)
    SparseKaczmarzRegressor(feature_groups=groups).fit(A, y)
    print(f"{time.perf_counter() - started:.1f}")
"""
    with tempfile.TemporaryDirectory() as cache:
        seconds = run_python(code, cache).split()
    print_table("The first noisy fits, seconds", ["dense", "then CSR", "then groups"], [seconds])


def delay_of_interrupt(model, X, y, after):
    timer = threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT))
    started = time.perf_counter()
    try:
        timer.start()
        while True:
            model.fit(X, y)
    except KeyboardInterrupt:
        return time.perf_counter() - started - after


def interrupt():
    signal.signal(signal.SIGINT, signal.default_int_handler)
    rows, rng = [], np.random.default_rng(0)
    for case in (CASES[1], CASES[4], CASES[6]):
        X, y, _ = case.draw(0)
        y = y + 0.1 * y.std() * rng.standard_normal(len(y))
        row = [case]
        for model in (
            SparseKaczmarzRegressor(alpha=0, finish=False, sampling="weighted"),
            SparseKaczmarzRegressor(alpha=0),
            SparseKaczmarzRegressorCV(),
        ):
            delays = [delay_of_interrupt(model, X, y, after) for after in (1, 2, 3, 5)]
            row.append(f"{max(delays):.2f}")
        rows.append(row)
    header = ["case, with noise", "row steps", "block steps", "CV"]
    print_table("The longest wait after Ctrl-C, seconds", header, rows)


def vectors():
    """Count arithmetic on x86 vector registers, in each function that Numba compiles."""
    code = small_fit("sklearn_wrask", "SparseKaczmarzRegressor", ADD_NOISE)
    code += "SparseKaczmarzRegressor(alpha=10.0, finish=False).fit(X, y)"
    with tempfile.TemporaryDirectory() as cache:
        assembly = run_python(code, cache, NUMBA_DUMP_ASSEMBLY="1")
    counts = {}
    pattern = r"^_ZN13sklearn_wrask(\w+):$(.*?)^\.Lfunc_end"
    for symbol, body in re.findall(pattern, assembly, re.MULTILINE | re.DOTALL):
        if found := re.search("|".join(DENSE_LOOPS), symbol):
            counts[found[0]] = len(re.findall(r"v(?:f\w+|add|sub|mul)pd\s.*%[yz]mm", body))
    rows = [[name, counts[name]] for name in DENSE_LOOPS]
    print_table("Packed instructions of 256 bits or more", ["function", "count"], rows)


PARTS = {
    f.__name__: f
    for f in (rules, steps, memory, scaling, support, start_up, compiling, interrupt, vectors)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)  # Some runs are cut short on purpose.
    threadpool_limits(1)
    print_machine()
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
