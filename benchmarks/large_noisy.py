"""Speed on large noisy data, beside the paths of other Lasso solvers.

python benchmarks/large_noisy.py [data folder] [--parts fits targets ...]

adelie pins NumPy 1 but runs on 2: `pip install --no-deps adelie`, then `pip install ipython`.
"""

from functools import partial

import celer
import numpy as np
import scipy.sparse as sp
import skglm
from common import (
    load_texts,
    peak_bytes,
    print_table,
    quietly,
    relative_error,
    run_parts,
    timed,
    times_in_turn,
)
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d
from sklearn.linear_model import Lasso, lasso_path, orthogonal_mp
from sklearn.preprocessing import normalize

from sklearn_wrask import SparseKaczmarzRegressor, sparse_kaczmarz
from sklearn_wrask.datasets import make_sparse_system

N_POINTS, PATH_END, N_HELD_OUT = 30, 0.01, 2000
SHAPES = [(100_000, 500, 100), (8000, 2000, 1000), (2000, 10_000, 200)]


def correlated(m, n, k, rho=0.7):
    """Neighbouring columns correlate by rho, and the noise is a third of the signal."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, m + N_HELD_OUT))
    for column in range(1, n):
        X[column] = rho * X[column - 1] + (1 - rho**2) ** 0.5 * X[column]
    X, y, _ = make_sparse_system(np.ascontiguousarray(X.T), k, random_state=rng)
    y += y.std() / 3 * rng.standard_normal(len(y))
    return X[:m], y[:m], X[m:], y[m:]


def text(folder):
    X, y = load_texts(folder)
    train, test = np.split(np.random.default_rng(0).permutation(len(y)), [int(0.8 * len(y))])
    return X[train], y[train], X[test], y[test]


def cases(folder):
    for m, n, k in SHAPES:
        yield f"{m}×{n}, k={k}", correlated(m, n, k)
    if folder:
        yield "vader", text(folder)


def peer_paths(X, y):
    """Each gets X in its preferred order, and dense X centred, for free."""
    import adelie  # It pins the process to one core.

    is_sparse, y = sp.issparse(X), y - y.mean()
    X = sp.csc_matrix(X) if is_sparse else np.asfortranarray(X - X.mean(axis=0))
    alphas = np.abs(X.T @ y).max() / len(y) * np.geomspace(1, PATH_END, N_POINTS)
    options = {"min_ratio": PATH_END, "lmda_path_size": N_POINTS, "progress_bar": False}
    matrix, glm = adelie.matrix.sparse(X) if is_sparse else X, adelie.glm.gaussian(y)
    paths = {
        "adelie": partial(adelie.grpnet, matrix, glm, early_exit=False, **options),
        "lasso_path": partial(lasso_path, X, y, alphas=alphas, copy_X=False),
        "celer": partial(celer.celer_path, X, y, "lasso", alphas=alphas),
        "skglm": partial(skglm.Lasso(fit_intercept=is_sparse).path, X, y, alphas),
        "adelie's CV": partial(adelie.cv_grpnet, matrix, glm, n_folds=5, seed=0, **options),
    }
    return {name: partial(quietly, path) for name, path in paths.items()}


def fits(folder):
    rows, names = [], ["adelie", "lasso_path", "celer", "skglm", "adelie's CV"]
    for name, (X, y, X_test, y_test) in cases(folder):
        model, peers = SparseKaczmarzRegressor(random_state=0), peer_paths(X, y)
        for peer in map(peer_paths(X[:200, :50], y[:200]).get, names):
            peer()
        assert model.fit(X, y).converged_
        seconds = {peer: timed(peers[peer])[0] for peer in names}
        best = min(seconds.keys() - {"adelie's CV"}, key=seconds.get)
        ours, seconds[best] = times_in_turn([partial(model.fit, X, y), peers[best]], 3)
        iterated = SparseKaczmarzRegressor(p=2, random_state=0)
        iterated.fit(X[:200, :50], y[:200])  # It may have to load or compile kernels.
        times = ours, timed(iterated.fit, X, y)[0], *seconds.values()
        scores = (f"{each.score(X_test, y_test):.3f}" for each in (model, iterated))
        rows.append([name, *(f"{time:.2f}" for time in times), *scores])
    header = ["data", "default", "p=2", *names, "held-out R², default", "p=2"]
    print_table("Seconds for our default fit, and for one path of each peer", header, rows)


def targets(_):
    rng, rows = np.random.default_rng(0), []
    X = rng.standard_normal((144, 576))
    X /= np.linalg.norm(X, axis=0)
    for k in (8, 12, 16, 24):
        W = np.array([make_sparse_system(X, k, random_state=rng)[2] for _ in range(800)])
        model, Y = SparseKaczmarzRegressor(fit_intercept=False, random_state=0), X @ W.T
        omp = partial(orthogonal_mp, X, Y, n_nonzero_coefs=k, precompute=True)
        found = [
            (np.abs(each - W).max(axis=1) < 1e-6).sum() for each in (model.fit(X, Y).coef_, omp().T)
        ]
        ours, theirs = times_in_turn([partial(model.fit, X, Y), omp], 3)
        rows.append([k, f"{ours:.2f}", f"{theirs:.2f}", f"{theirs / ours:.2f}×", *found])
    header = ["k", "ours", "OMP, told k", "speed-up", "we recover", "OMP recovers"]
    print_table("800 noiseless targets on 144×576, seconds", header, rows)


def patches(_):
    """1,000 patches of a photograph, with noise, under 256 cosines."""
    noise, image = 0.05, load_sample_image("flower.jpg").mean(axis=2)[100:330, 200:480] / 255
    clean = extract_patches_2d(image, (8, 8), max_patches=1000, random_state=0).reshape(-1, 64).T
    clean = clean - clean.mean(axis=0)
    Y = clean + noise * np.random.default_rng(0).standard_normal(clean.shape)
    cosines = np.cos(np.pi / 16 * np.outer(np.arange(0.5, 8), np.arange(16)))
    D = normalize(np.kron(cosines, cosines), axis=0)
    omp = partial(orthogonal_mp, D, Y, tol=64 * noise**2, precompute=True)
    lasso = Lasso(2 * noise / 64, precompute=True, fit_intercept=False)
    races = {
        "noise_level": ({"noise_level": noise}, "OMP", omp),
        "a given alpha": (
            {"lam": 100, "alpha": noise / 50},
            "Lasso",
            lambda: quietly(lasso.fit, D, Y).coef_.T,
        ),
        'alpha="auto"': ({"alpha": "auto"}, "OMP", omp),
    }
    rows = []
    for name, (options, peer, theirs) in races.items():
        ours = partial(sparse_kaczmarz, D, Y, **options)
        errors = [relative_error(D @ W, clean) for W in (ours().x, theirs())]
        seconds = times_in_turn([ours, theirs], 1 if "auto" in name else 3)
        cells = [f"{t:.2f} s, {e:.3f}" for t, e in zip(seconds, errors, strict=True)]
        rows.append([name, cells[0], peer, cells[1]])
    print_table("Time and error", ["we are given", "ours", "peer", "the peer's"], rows)


def scaling(_):
    """The time and memory of the paper's iteration, on ten times the entries."""
    rows = []
    for sizes in ((10_000, 500, 50), (100_000, 500, 50)), ((1000, 2000, 20), (1000, 20_000, 20)):
        costs = []
        for size in sizes:
            fit = partial(SparseKaczmarzRegressor(p=2, random_state=0).fit, *correlated(*size)[:2])
            costs.append([peak_bytes(fit), *times_in_turn([fit], 3)])
        growth = np.divide(costs[1], costs[0])
        rows.append([*(f"{m}×{n}" for m, n, _ in sizes), *(f"{each:.1f}×" for each in growth)])
    print_table("p=2", ["from", "to", "memory", "time"], rows)


def memory(_):
    rows = []
    for m, n, k in SHAPES:
        X, y, _, _ = correlated(m, n, k)
        peak = peak_bytes(partial(SparseKaczmarzRegressor(random_state=0).fit, X, y))
        rows.append([f"{m}×{n}", f"{peak / 1e6:.0f}", f"{peak / X.nbytes:.0%}"])
    print_table("The default fit", ["data", "peak MB", "share of X"], rows)


if __name__ == "__main__":
    run_parts(__doc__, (fits, targets, patches, scaling, memory), "adelie", "celer", "skglm")
