"""What tuning p and lam in GridSearchCV gains, beside LassoCV.

python benchmarks/tuning.py [data folder] [--parts by_noise real_sets]
"""

from itertools import product

import numpy as np
from common import REGRESSION_SETS, load_regression, print_table, quietly, run_parts
from quality import pooled_r2
from sklearn.linear_model import LassoCV
from sklearn.model_selection import GridSearchCV, KFold

from sklearn_wrask import SparseKaczmarzRegressor

PS = 0, 2, 8
GRID = {"p": PS, "lam": ["0.1*max", "1*max", "10*max"]}
NOISES = {
    "rounding": lambda rng, y: 3.5 * np.round(y / 3.5),
    "normal": lambda rng, y: y + rng.standard_normal(len(y)),
    "heavy tails": lambda rng, y: y + rng.standard_t(2.5, len(y)),
}
COEFFICIENTS = {
    "±1": lambda rng: rng.choice([-1.0, 1.0], 10),
    "Gaussian": lambda rng: rng.standard_normal(10),
}


def search():
    folds = KFold(5, shuffle=True, random_state=0)
    return GridSearchCV(SparseKaczmarzRegressor(random_state=0), GRID, cv=folds)


def one_draw(rng, shape, add_noise, draw_coefficients):
    """The winner's p, and its error on new rows without noise over that of LassoCV."""
    X, X_new = rng.standard_normal(shape), rng.standard_normal((1000, shape[1]))
    w = np.zeros(shape[1])
    w[:10] = draw_coefficients(rng)
    y = add_noise(rng, X @ w)
    models = search().fit(X, y), quietly(LassoCV().fit, X, y)
    ours, theirs = (np.linalg.norm(model.predict(X_new) - X_new @ w) for model in models)
    return models[0].best_params_["p"], ours / theirs


def by_noise(_, n_draws=10):
    cases, rows = list(product([(1000, 100), (300, 600)], COEFFICIENTS)), []
    for noise, add_noise in NOISES.items():
        rows.append([noise])
        for shape, kind in cases:
            rngs = map(np.random.default_rng, range(n_draws))
            draws = [one_draw(rng, shape, add_noise, COEFFICIENTS[kind]) for rng in rngs]
            ps, ratios = np.transpose(draws)
            rows[-1].append(f"{ratios.mean():.2f} (p={np.bincount(ps.astype(int)).argmax()})")
    header = ["noise", *(f"{m}×{n}, {kind}" for (m, n), kind in cases)]
    print_table(f"Error over LassoCV's (and the commonest p), in {n_draws} draws", header, rows)


def real_sets(folder):
    if not folder:
        return
    models = [search(), *(SparseKaczmarzRegressor(p=p, random_state=0) for p in PS)]
    gains = {}
    for name in REGRESSION_SETS:
        X, y = load_regression(folder, name)
        peer = quietly(pooled_r2, X, y, 1, LassoCV())
        gains[name] = [pooled_r2(X, y, 1, model) - peer for model in models]
    gains["mean"] = np.mean(list(gains.values()), axis=0)
    rows = [[name, *(f"{gain:+.3f}" for gain in row)] for name, row in gains.items()]
    header = ["data", "the search", *(f"p={p}" for p in PS)]
    print_table("Held-out R² less LassoCV's, in nested validation", header, rows)


if __name__ == "__main__":
    run_parts(__doc__, (by_noise, real_sets))
