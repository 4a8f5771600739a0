"""How good the default answers are, beside basis pursuit, OMP and LassoCV.

python benchmarks/quality.py [folder with eyedata.npz, gasoline.npz and riboflavin.npz]
"""

import argparse
import warnings

import numpy as np
from common import REGRESSION_SETS, load_regression, print_machine, print_table, relative_error
from scipy.optimize import linprog
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV, LassoLars, OrthogonalMatchingPursuit
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV
from sklearn_wrask.datasets import make_sparse_system


def quietly(function, *args, **kwargs):
    """For the peers. A warning from our estimators is an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*args, **kwargs)


def basis_pursuit(X, y):
    n = X.shape[1]
    parts = linprog(np.ones(2 * n), A_eq=np.hstack([X, -X]), b_eq=y, method="highs-ipm").x
    return parts[:n] - parts[n:]


def noiseless_recovery(trials):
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


def prediction(folder, shuffles):
    data = {"diabetes": load_diabetes(return_X_y=True)}
    if folder:
        data |= {name: load_regression(folder, name) for name in REGRESSION_SETS}
    rows = []
    for name, (X, y) in data.items():

        def pooled_r2(model, X=X, y=y):
            pipeline = make_pipeline(StandardScaler(), model)
            splits = (KFold(5, shuffle=True, random_state=seed) for seed in range(shuffles))
            return np.array([r2_score(y, cross_val_predict(pipeline, X, y, cv=s)) for s in splits])

        peer = quietly(pooled_r2, LassoCV())
        row = [name, f"{peer.mean():.3f}"]
        for model in (SparseKaczmarzRegressor, SparseKaczmarzRegressorCV):
            ours = pooled_r2(model(random_state=0))
            row += [f"{ours.mean():.3f}", f"{(ours - peer).min():+.3f}"]
        rows.append(row)
    header = ["data", "LassoCV", "default", "worst gap", "CV estimator", "worst gap"]
    print_table(f"Pooled held-out R², mean of {shuffles} shuffles into five folds", header, rows)


def noisy_recovery(trials):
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--shuffles", type=int, default=5)
    arguments = parser.parse_args()
    warnings.simplefilter("error", ConvergenceWarning)
    print_machine()
    prediction(arguments.folder, arguments.shuffles)
    noisy_recovery(arguments.trials)
    noiseless_recovery(arguments.trials)
