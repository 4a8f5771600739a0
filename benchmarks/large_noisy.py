"""Speed on large noisy data, beside the paths of other Lasso solvers.

python benchmarks/large_noisy.py [vader.npz] [--parts threads fits targets ...]

adelie pins NumPy 1 but runs on 2: `pip install --no-deps adelie`, then `pip install ipython`.
"""

import argparse
import tracemalloc
import warnings
from functools import partial

import celer
import numpy as np
import scipy.sparse as sp
import skglm
from common import print_machine, print_table, relative_error, timed, times_in_turn
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d
from sklearn.linear_model import Lasso, lasso_path, orthogonal_mp
from sklearn.metrics import r2_score
from sklearn.preprocessing import normalize
from threadpoolctl import threadpool_limits

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV, sparse_kaczmarz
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


def text(path):
    with np.load(path) as data:
        X = sp.csr_matrix((data["data"], data["indices"], data["indptr"]), data["shape"], float)
        order = np.random.default_rng(0).permutation(X.shape[0])
        train, test = np.split(order, [int(0.8 * len(order))])
        return X[train], data["y"][train].astype(float), X[test], data["y"][test].astype(float)


def cases(arguments):
    for m, n, k in SHAPES:
        yield f"{m}×{n}, k={k}", correlated(m, n, k)
    if arguments.vader:
        yield "vader", text(arguments.vader)


def peer_paths(X, y):
    """Each gets X in its preferred order, and dense X centred, for free."""
    import adelie  # It pins the process to one core, so the part on threads must come first.

    is_sparse, y = sp.issparse(X), y - y.mean()
    X = sp.csc_matrix(X) if is_sparse else np.asfortranarray(X - X.mean(axis=0))
    alphas = np.abs(X.T @ y).max() / len(y) * np.geomspace(1, PATH_END, N_POINTS)
    options = {"min_ratio": PATH_END, "lmda_path_size": N_POINTS, "progress_bar": False}
    matrix, glm = adelie.matrix.sparse(X) if is_sparse else X, adelie.glm.gaussian(y)
    return {
        "adelie": partial(adelie.grpnet, matrix, glm, early_exit=False, **options),
        "lasso_path": partial(lasso_path, X, y, alphas=alphas, copy_X=False),
        "celer": partial(celer.celer_path, X, y, "lasso", alphas=alphas),
        "skglm": partial(skglm.Lasso(fit_intercept=is_sparse).path, X, y, alphas),
        "adelie's CV": partial(adelie.cv_grpnet, matrix, glm, n_folds=5, seed=0, **options),
    }


def fits(arguments):
    rows, names = [], ["adelie", "lasso_path", "celer", "skglm", "adelie's CV"]
    names = names[:2] if arguments.quick else names
    for name, (X, y, X_test, y_test) in cases(arguments):
        model, peers = SparseKaczmarzRegressor(random_state=0), peer_paths(X, y)
        for peer in map(peer_paths(X[:200, :50], y[:200]).get, names):
            peer()
        assert model.fit(X, y).converged_
        seconds = {peer: timed(peers[peer])[0] for peer in names}
        best = min(seconds.keys() - {"adelie's CV"}, key=seconds.get)
        ours, seconds[best] = times_in_turn([partial(model.fit, X, y), peers[best]], 3)
        r2 = r2_score(y_test, model.predict(X_test))
        cells = [f"{value:.2f}" for value in (ours, *seconds.values(), ours / seconds[best])]
        rows.append([name, f"{r2:.3f}", *cells])
    header = ["data", "our held-out R²", "our fit", *names, "ours over the fastest path"]
    print_table("Seconds for our default fit, and for one path of each peer", header, rows)


def correlations(arguments):
    rows = []
    shapes = (3000, 3000, 300), (1500, 12_000, 150), (60_000, 600, 100)
    for shape, peer in zip(shapes, ("adelie", "adelie", "lasso_path"), strict=True):
        rows.append([f"{shape[0]}×{shape[1]}, k={shape[2]}", peer])
        for rho in (0, 0.3, 0.6, 0.9):
            X, y, _, _ = correlated(*shape, rho)
            fit = partial(SparseKaczmarzRegressor(random_state=0).fit, X, y)
            ours, theirs = times_in_turn([fit, peer_paths(X, y)[peer]], 3)
            rows[-1].append(f"{ours / theirs:.2f}")
    print_table("Our fit over one path", ["data", "peer", "0", "0.3", "0.6", "0.9"], rows)


def cv(arguments):
    if arguments.vader:
        X, y, _, _ = text(arguments.vader)
        (path,) = times_in_turn([peer_paths(X, y)["adelie"]], 3)
        ours = timed(SparseKaczmarzRegressorCV(random_state=0).fit, X, y)[0]
        print(f"\nThe CV estimator on vader: {ours:.1f} s, or {ours / path:.0f} paths of adelie")


def targets(arguments):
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


def patches(arguments):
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
            lambda: lasso.fit(D, Y).coef_.T,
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


def memory(arguments):
    rows = []
    for m, n, k in [(10_000, 500, 100), *SHAPES]:
        X, y, _, _ = correlated(m, n, k)
        fit = partial(SparseKaczmarzRegressor(random_state=0).fit, X, y)
        (seconds,) = times_in_turn([fit], 3)
        tracemalloc.start()
        fit()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append([f"{m}×{n}", f"{seconds:.2f}", f"{peak / 1e6:.0f}", f"{peak / X.nbytes:.0%}"])
    print_table("The default fit", ["data", "seconds", "peak MB", "share of X"], rows)


def threads(arguments):
    def fit(X, y, n_threads):
        with threadpool_limits(n_threads):
            SparseKaczmarzRegressor(random_state=0).fit(X, y)

    rows = []
    for m, n, k in SHAPES:
        X, y, _, _ = correlated(m, n, k)
        one, two = times_in_turn([partial(fit, X, y, n_threads) for n_threads in (1, 2)], 5)
        rows.append([f"{m}×{n}", f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}×"])
    print_table("The default fit, seconds", ["data", "one thread", "two", "speed-up"], rows)


PARTS = {
    part.__name__: part for part in (threads, fits, correlations, cv, targets, patches, memory)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("vader", nargs="?")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--quick", action="store_true", help="adelie and lasso_path alone")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # The peers often stop at their limits.
    threadpool_limits(1)
    print_machine("adelie", "celer", "skglm")
    for name in arguments.parts:
        PARTS[name](arguments)
