"""The default fit against every peer, on noiseless problems. Needs POSIX signals.

python benchmarks/peers.py [--threads 1 2] [--seeds 5] [--cases 0 2]
"""

import argparse
import logging
import math
import warnings
from functools import partial

import numpy as np
from cases import CASES, Case
from common import milliseconds, print_machine, print_table, times_in_turn
from race import Contestant
from solvers import PEERS, ours
from threadpoolctl import threadpool_limits

ROW_RULES = ("auto", "weighted", "partial", "uniform")
N_FINALISTS, N_TURNS = 3, 5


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
    """Find each solver's best setting, and its time."""
    contestants = {name: Contestant(limit) for name in SOLVERS}
    for seed in range(n_seeds):
        X, y, truth = case.draw(seed)
        for name, solver in SOLVERS.items():
            contestants[name].run(solver(X, y, case.k), truth)
    return contestants


def final(case, contestants, n_seeds):
    """Time one product with X, our fit and the fastest peers again, side by side.

    The race takes minutes, in which a shared machine can change its speed.
    """
    peers = sorted(PEERS, key=lambda peer: contestants[peer].seconds)[:N_FINALISTS]
    names = [name for name in ("ours", *peers) if contestants[name].seconds < math.inf]
    times = []
    for seed in range(n_seeds):
        X, y, _ = case.draw(seed)
        solves = [dict(SOLVERS[name](X, y, case.k))[contestants[name].setting] for name in names]
        product, *seconds = times_in_turn([partial(X.dot, np.ones(X.shape[1])), *solves], N_TURNS)
        missed = [contestants[name].missed(seed) for name in names]
        times.append([product, *np.where(missed, math.inf, seconds)])
    return dict(zip(["X @ w", *names], np.median(times, axis=0), strict=True))


def cell(contestant, seconds=None):
    if not contestant.times:
        return "–"
    if contestant.seconds == math.inf:
        return "miss"
    misses = f" ({contestant.n_missed} missed)" if contestant.n_missed else ""
    return milliseconds(seconds or contestant.seconds) + misses


def report(results, title):
    summary = []
    for case, (contestants, finals) in results.items():
        name = min(PEERS, key=lambda peer: finals.get(peer, math.inf))
        product, fit, rival = (finals.get(key, math.inf) for key in ("X @ w", "ours", name))
        times = milliseconds(product), cell(contestants["ours"], fit)
        best = f"{name} ({contestants[name].setting})", cell(contestants[name], rival)
        summary.append([case, *times, *best, f"{rival / fit:.1f}×"])
    print_table(title, ["case", "X @ w", "ours", "fastest peer", "its time", "speed-up"], summary)
    for heading, names in [("The race", ["ours", *PEERS]), ("finish=False", ROW_RULES)]:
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
            results = {}
            for case in (CASES[index] for index in arguments.cases):
                contestants = race(case, arguments.seeds, arguments.limit)
                results[case] = contestants, final(case, contestants, arguments.seeds)
        report(results, f"{n_threads} thread(s), median ms of {arguments.seeds} seeds")
