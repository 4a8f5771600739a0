"""The default fit against every peer, on noiseless problems. Needs POSIX signals.

python benchmarks/peers.py [--threads 1 2] [--seeds 5] [--cases 0 2]
"""

import argparse
import logging
import math
import statistics
import warnings

import numpy as np
from cases import CASES, Case
from common import median_time, milliseconds, print_machine, print_table
from race import Contestant
from solvers import PEERS, ours
from threadpoolctl import threadpool_limits

ROW_RULES = ("auto", "weighted", "partial", "uniform")


def default_fit(X, y, k):
    yield "defaults", ours(X, y)


def row_steps_alone(sampling):
    def settings(X, y, k):
        yield "tol=3e-7", ours(X, y, alpha=0, finish=False, sampling=sampling, tol=3e-7)

    return settings


SOLVERS = {"ours": default_fit, **PEERS, **{rule: row_steps_alone(rule) for rule in ROW_RULES}}


def warm_up():
    for case in (Case(300, 60, 3), Case(300, 60, 3, per_row=10)):
        X, y, _ = case.draw(0)
        for solver in SOLVERS.values():
            for _, solve in solver(X, y, case.k):
                solve()


def race(case, n_seeds, limit):
    """Return the contestants, and the time of one product with X."""
    contestants, products = {name: Contestant(limit) for name in SOLVERS}, []
    for seed in range(n_seeds):
        X, y, truth = case.draw(seed)
        products.append(median_time(lambda X=X: X @ np.ones(X.shape[1])))
        for name, solver in SOLVERS.items():
            contestants[name].run(solver(X, y, case.k), truth)
    return contestants, statistics.median(products)


def cell(contestant):
    if not contestant.times:
        return "–"
    if contestant.seconds == math.inf:
        return "miss"
    misses = f" ({contestant.n_missed} missed)" if contestant.n_missed else ""
    return milliseconds(contestant.seconds) + misses


def report(results, title):
    summary = []
    for case, (contestants, product) in results.items():
        name = min(PEERS, key=lambda peer: contestants[peer].seconds)
        rival, fit = contestants[name], contestants["ours"]
        ratio = f"{rival.seconds / fit.seconds:.1f}×"
        best = f"{name} ({rival.setting})"
        summary.append([case, milliseconds(product), cell(fit), best, cell(rival), ratio])
    print_table(title, ["case", "X @ w", "ours", "fastest peer", "its time", "speed-up"], summary)
    for heading, names in [("Every peer", PEERS), ("finish=False", ROW_RULES)]:
        rows = [[case, *(cell(r[0][name]) for name in names)] for case, r in results.items()]
        print_table(f"{heading}: {title}", ["case", *names], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--cases", type=int, nargs="+", default=range(len(CASES)))
    parser.add_argument("--limit", type=float, default=5.0, help="seconds for one solve")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # The error against the truth is the judge.
    logging.disable()
    print_machine("spgl1", "celer", "skglm")
    warm_up()
    for n_threads in arguments.threads:
        with threadpool_limits(n_threads):
            cases = [CASES[index] for index in arguments.cases]
            results = {case: race(case, arguments.seeds, arguments.limit) for case in cases}
        report(results, f"{n_threads} thread(s), median ms of {arguments.seeds} seeds")
