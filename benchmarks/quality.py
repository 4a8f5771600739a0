"""How good the default answers are, beside basis pursuit, OMP, LassoCV, RidgeCV and abess.

python benchmarks/quality.py [data folder] [--parts prediction ...]
"""

import argparse
import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from common import (
    REGRESSION_SETS,
    load_regression,
    print_machine,
    print_table,
    quietly,
    relative_error,
)
from kinds import KINDS, MISLEADING_KINDS, MISLEADING_REAL_KINDS, blurred_spikes
from scipy.optimize import linprog
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV, LassoLars, OrthogonalMatchingPursuit, RidgeCV
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV
from sklearn_wrask.datasets import make_sparse_system

RIDGES = np.logspace(-3, 6, 46)


def basis_pursuit(X, y):
    n = X.shape[1]
    parts = linprog(np.ones(2 * n), A_eq=np.hstack([X, -X]), b_eq=y, method="highs-ipm").x
    return parts[:n] - parts[n:]


def noiseless_recovery(arguments):
    trials = arguments.trials
    solvers = {
        "default": lambda X, y, k: SparseKaczmarzRegressor(random_state=0).fit(X, y).coef_,
        "no intercept": lambda X, y, k: (
            SparseKaczmarzRegressor(fit_intercept=False, random_state=0).fit(X, y).coef_
        ),
        "basis pursuit (LP)": lambda X, y, k: basis_pursuit(X, y),
        "LassoLars": lambda X, y, k: (
            quietly(LassoLars(1e-10, fit_intercept=False, max_iter=5000).fit, X, y).coef_
        ),
        "OMP": lambda X, y, k: (
            (
                quietly(OrthogonalMatchingPursuit(n_nonzero_coefs=k, fit_intercept=False).fit, X, y)
            ).coef_
        ),
    }
    cases = [((200, 800), k, True, trials) for k in (40, 45, 50, 55)]
    rows = []
    for shape, k, signs, n_trials in [*cases, ((500, 2000), 110, False, max(trials // 4, 1))]:
        wins = dict.fromkeys(solvers, 0)
        for seed in range(n_trials):
            X, _, w = make_sparse_system(shape, k, random_state=seed)
            w = np.sign(w) if signs else w
            for name, solve in solvers.items():
                wins[name] += relative_error(solve(X, X @ w, k), w) <= 1e-6
        kind = "±1" if signs else "Gaussian"
        rows.append([f"{shape[0]}×{shape[1]}, {k} {kind}", n_trials, *wins.values()])
    print_table("Noiseless recoveries, to error 1e-6", ["case", "trials", *solvers], rows)


def pooled_r2(X, y, n_shuffles, model):
    pipeline = make_pipeline(StandardScaler(), model)
    splits = (KFold(5, shuffle=True, random_state=seed) for seed in range(n_shuffles))
    return np.mean([r2_score(y, cross_val_predict(pipeline, X, y, cv=s)) for s in splits])


def held_out_scores(kind, n_draws, model):
    scores = []
    for seed in range(n_draws):
        X, y, weights = kind(np.random.default_rng(seed))
        if sp.issparse(X) and isinstance(model, RidgeCV):  # It is exact only on dense X.
            X = X.toarray()
        m = len(weights)
        scores.append(model.fit(X[:m], y[:m], sample_weight=weights).score(X[m:], y[m:]))
    return scores


def held_out_r2(kind, n_draws, model):
    return np.mean(held_out_scores(kind, n_draws, model))


def prediction(arguments):
    data = {"diabetes": load_diabetes(return_X_y=True)}
    if arguments.folder:
        data |= {name: load_regression(arguments.folder, name) for name in REGRESSION_SETS}
    judges = {name: partial(pooled_r2, X, y, arguments.shuffles) for name, (X, y) in data.items()}
    for kind in KINDS:
        judges[kind.__name__.replace("_", " ")] = partial(held_out_r2, kind, arguments.draws)
    store = arguments.peer_scores
    known = json.loads(store.read_text()) if store and store.exists() else {}
    scores = {}
    for name, judge in judges.items():
        key = f"{name}, {judge.args[-1]}"
        if key not in known:
            known[key] = [quietly(judge, peer) for peer in (LassoCV(), RidgeCV(RIDGES))]
        if store:
            store.write_text(json.dumps(known))
        ours = (SparseKaczmarzRegressor, SparseKaczmarzRegressorCV)
        scores[name] = [*known[key], *(judge(model(random_state=0)) for model in ours)]
    scores["mean"] = np.mean(list(scores.values()), axis=0)
    rows = [
        [name, *(f"{r2:.3f}" for r2 in (lasso, ridge, default)), f"{default - lasso:+.3f}",
         f"{cv:.3f}", f"{cv - max(lasso, ridge):+.3f}"]
        for name, (lasso, ridge, default, cv) in scores.items()
    ]  # fmt: skip
    header = ["data", "LassoCV", "RidgeCV", "default", "less LassoCV", "CV", "less the better peer"]
    print_table("Held-out R²", header, rows)


def misleading_rows(arguments, n_draws=20):
    kinds = {kind.__name__: kind for kind in MISLEADING_KINDS}
    if arguments.folder:
        kinds |= {kind.__name__: partial(kind, arguments.folder) for kind in MISLEADING_REAL_KINDS}
    # Its default grid takes minutes on some of these, and scores no better.
    peer = LassoCV(alphas=30, eps=3e-3, max_iter=300)
    ours = SparseKaczmarzRegressor(random_state=0), SparseKaczmarzRegressorCV(random_state=0)
    rows = []
    for name, kind in kinds.items():
        scores = [quietly(held_out_scores, kind, n_draws, peer)]
        scores += [held_out_scores(kind, n_draws, model) for model in ours]
        cells = (f"{np.mean(each):.2f} ({np.median(each):.2f})" for each in scores)
        rows.append([name.replace("_", " "), *cells])
    title = f"Mean (and median) held-out R² of {n_draws} draws"
    print_table(title, ["data", "LassoCV", "default", "CV"], rows)


def small_tables(_, n_draws=100):
    rows = []
    for m, n, k, noise in [
        (60, 60, 5, 1.5),
        (30, 30, 3, 1.0),
        (110, 120, 8, 2.0),
        (40, 200, 3, 1.0),
        (80, 300, 5, 1.5),
        (100, 100, 0, 1.0),
        (50, 200, 0, 1.0),
    ]:
        scores = []
        for seed in range(n_draws):
            rng = np.random.default_rng(seed)
            X = rng.standard_normal((m + 2000, n))
            y = X[:, :k].sum(axis=1) + noise * rng.standard_normal(len(X))
            models = SparseKaczmarzRegressor(random_state=0), LassoCV()
            scores.append([quietly(each.fit, X[:m], y[:m]).score(X[m:], y[m:]) for each in models])
        gains = np.subtract(*np.transpose(scores))
        case = f"{m}×{n}, " + (f"k={k}, noise {noise}" if k else "pure noise")
        counts = np.sum(gains < -0.1), np.sum(gains > 0.1)
        worst = (f"{r2:.2f}" for r2 in np.min(scores, axis=0))
        rows.append([case, f"{gains.mean():+.3f}", *counts, *worst])
    header = ["case", "mean gain", "losses", "gains", "our worst", "LassoCV's worst"]
    title = f"Held-out R² beside LassoCV in {n_draws} draws; losses and gains are over 0.1"
    print_table(title, header, rows)


def deconvolution(arguments):
    folds = KFold(5, shuffle=True, random_state=0)
    models = {
        "default": SparseKaczmarzRegressor(random_state=0),
        "debias=True": SparseKaczmarzRegressor(debias=True, random_state=0),
        "LassoCV": LassoCV(cv=folds, tol=1e-7, max_iter=20_000),
    }
    rows = []
    for width in (2, 3, 4):
        draws = [blurred_spikes(np.random.default_rng(s), 0.01, width=width) for s in range(8)]
        errors = [
            [relative_error(quietly(model.fit, X, y).coef_, w) for model in models.values()]
            for X, y, w in draws
        ]
        rows.append([width, *(f"{error:.3f}" for error in np.median(errors, axis=0))])
    print_table("Five blurred spikes, noise 0.01: median error of 8", ["width", *models], rows)


def exact_support(arguments):
    from abess import LinearRegression

    models = {"debias=True": SparseKaczmarzRegressor(debias=True), "abess": LinearRegression()}
    rows = []
    for m, n, k, noise in [(110, 230, 8, 0.5), (60, 300, 6, 0.3), (300, 50, 10, 2.0)]:
        wins = np.zeros(len(models), dtype=int)
        for seed in range(60):
            rng = np.random.default_rng(seed)
            X, _, w = make_sparse_system((m, n), k, random_state=rng)
            y = X @ np.sign(w) + noise * rng.standard_normal(m)
            wins += [np.array_equal(each.fit(X, y).coef_ != 0, w != 0) for each in models.values()]
        rows.append([f"{m}×{n}, {k} ±1, noise {noise}", *wins])
    print_table("Exact supports in 60 draws", ["case", *models], rows)


def noisy_recovery(arguments):
    trials = arguments.trials
    models = {
        "debias=True": SparseKaczmarzRegressor(debias=True, random_state=0),
        "default": SparseKaczmarzRegressor(random_state=0),
        "LassoCV": LassoCV(),
    }
    rows = []
    for shape in [(1000, 500), (500, 1000), (200, 1000)]:
        errors = []
        for seed in range(trials):
            X, y, w = make_sparse_system(shape, 20, noise=0.05, random_state=seed)
            oracle = np.zeros_like(w)
            oracle[w != 0] = np.linalg.lstsq(X[:, w != 0], y, rcond=None)[0]
            fits = [
                quietly(m.fit, X, y) if n == "LassoCV" else m.fit(X, y) for n, m in models.items()
            ]
            errors.append([relative_error(c, w) for c in (oracle, *(fit.coef_ for fit in fits))])
        best, *others = np.median(errors, axis=0)
        rows.append([f"{shape[0]}×{shape[1]}", *(f"{error / best:.2f}" for error in others)])
    title = f"Median error of {trials}, over that of least squares on the true support"
    print_table(title, ["case", *models], rows)


PARTS = {
    part.__name__: part
    for part in (
        prediction,
        misleading_rows,
        small_tables,
        deconvolution,
        exact_support,
        noisy_recovery,
        noiseless_recovery,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--shuffles", type=int, default=3, help="of each real set")
    parser.add_argument("--draws", type=int, default=8, help="of each synthetic kind")
    parser.add_argument("--peer-scores", type=Path, help="a JSON file that keeps them between runs")
    arguments = parser.parse_args()
    warnings.simplefilter("error", ConvergenceWarning)
    print_machine()
    for name in arguments.parts:
        PARTS[name](arguments)
