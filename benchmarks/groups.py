"""Groups of features and joint targets, beside skglm, celer and, if it is installed, adelie.

python benchmarks/groups.py [--parts exact ...]
"""

from functools import partial
from importlib.util import find_spec

import celer
import numpy as np
import skglm
from celer.homotopy import mtl_path
from common import (
    milliseconds,
    print_table,
    quietly,
    relative_error,
    run_parts,
    timed,
    times_in_turn,
)

from sklearn_wrask import SparseKaczmarzRegressor, sparse_kaczmarz, sparse_kaczmarz_path


def system(shape, k, size=1, n_targets=1, noise=0.0, seed=0):
    """k groups of `size` adjacent columns are non-zero, in every target."""
    rng = np.random.default_rng(seed)
    X, W = rng.standard_normal(shape), np.zeros((shape[1] // size, size, n_targets))
    W[rng.permutation(len(W))[:k]] = rng.standard_normal((k, size, n_targets))
    W = W.reshape(shape[1], n_targets).squeeze()
    Y = X @ W
    return X, Y + noise * Y.std() * rng.standard_normal(Y.shape), W


def joint_recovery(_, trials=20):
    rows = []
    for k in (20, 30, 40, 50, 60):
        found = np.zeros(2, int)
        for seed in range(trials):
            X, Y, W = system((100, 400), k, n_targets=8, seed=seed)
            fits = [sparse_kaczmarz(X, Y, joint=on, noise_level=0) for on in (False, True)]
            found += [relative_error(fit.x, W) < 1e-6 for fit in fits]
        rows.append([k, *found])
    header = ["non-zero rows", "one target at a time", "joint=True"]
    print_table(f"Recovered of {trials}, on 100×400 with 8 targets", header, rows)


def with_estimator(kind, X, Y, alphas, tol):
    model = kind(tol=tol, fit_intercept=False, warm_start=True)
    for alpha in alphas:
        model.set_params(alpha=alpha).fit(X, Y)
    return model.coef_.T


def with_celer_path(X, Y, alphas, tol):
    """Its multi-task estimator does not run on today's scikit-learn."""
    return mtl_path(X, np.asfortranarray(Y), alphas=alphas, tol=tol)[1][..., -1].T


def best_setting(solve, X, Y, W):
    """The fastest warm path that reaches 1e-6, over its length and its tolerance."""
    largest, runs = np.linalg.norm((X.T @ Y).reshape(X.shape[1], -1), axis=1).max() / len(X), []
    for n_points in (6, 12, 24):
        alphas = largest * np.geomspace(1, 1e-7, n_points + 1)[1:]
        for tol in 10.0 ** -np.arange(6, 17):
            seconds, found = timed(run := partial(quietly, solve, X, Y, alphas, tol))
            if relative_error(found, W) < 1e-6:
                runs.append((seconds, run))
                break
    return min(runs, key=lambda pair: pair[0])[1]


def exact(_):
    rows = []
    for shape, k, size, n_targets in [
        ((500, 2000), 20, 5, 1),
        ((2000, 5000), 40, 10, 1),
        ((5000, 500), 10, 5, 1),
        ((200, 1000), 30, 1, 10),
        ((500, 4000), 80, 1, 30),
    ]:
        X, Y, W = system(shape, k, size, n_targets)
        labels = np.arange(shape[1]) // size
        model = SparseKaczmarzRegressor(feature_groups=labels, joint=True, fit_intercept=False)
        assert relative_error(model.fit(X, Y).coef_.T, W) < 1e-6
        solvers = [partial(with_estimator, skglm.MultiTaskLasso), with_celer_path]
        if n_targets == 1:
            kinds = [partial(peer.GroupLasso, groups=size) for peer in (skglm, celer)]
            solvers = [partial(with_estimator, kind) for kind in kinds]
        peers = [best_setting(solve, np.asfortranarray(X), Y, W) for solve in solvers]
        seconds = times_in_turn([partial(model.fit, X, Y), *peers], 3)
        kind = f"groups of {size}" if size > 1 else f"rows of {n_targets} targets"
        speed_up = f"{seconds[1:].min() / seconds[0]:.1f}×"
        rows.append([f"{shape[0]}×{shape[1]}, {k} {kind}", *map(milliseconds, seconds), speed_up])
    print_table("ms to error 1e-6", ["case", "ours", "skglm", "celer", "speed-up"], rows)


NOISY_CASES = [((200, 800), 10), ((1000, 4000), 30), ((5000, 500), 20)]


def loosest(solve, tols, reference, error):
    """The run with the loosest tolerance that comes within this error of the reference."""
    tol = next(tol for tol in tols if relative_error(solve(tol), reference) <= error)
    return partial(solve, tol)


def our_path(X, y, size, alphas, tol):
    labels = np.arange(X.shape[1]) // size
    return sparse_kaczmarz_path(X, y, feature_groups=labels, alphas=alphas, tol=tol).coefs


def adelie_path(X, y, size, alphas, lam, tol):
    """The same objective, in adelie's parameters."""
    import adelie

    threshold, starts = np.sqrt(size) * lam, np.arange(0, X.shape[1], size)
    state = adelie.grpnet(
        X,
        adelie.glm.gaussian(y),
        groups=starts,
        alpha=threshold / (1 + threshold),
        penalty=np.ones(len(starts)),
        lmda_path=alphas * (1 + threshold) / len(y),
        tol=tol,
        intercept=False,
        early_exit=False,
        progress_bar=False,
    )
    return state.betas.toarray().T


def noisy_paths(_, size=5, errors=(1e-2, 1e-3, 1e-4, 1e-6)):
    if not find_spec("adelie"):
        return
    rows = []
    for shape, k in NOISY_CASES:
        X, y, _ = system(shape, k, size, noise=0.3)
        top = sparse_kaczmarz_path(X, y, feature_groups=np.arange(shape[1]) // size, alphas=1)
        alphas = top.alphas[0] * np.geomspace(1, 0.01, 30)
        ours = partial(our_path, X, y, size, alphas)
        peer = partial(adelie_path, np.asfortranarray(X), y, size, alphas, top.lam)
        reference = ours(1e-11)
        rows.append([f"{shape[0]}×{shape[1]}"])
        for error in errors:
            runs = [
                loosest(ours, 10 ** -np.arange(1, 11, 0.5), reference, error),
                # Its tolerance is on a square.
                loosest(peer, 10.0 ** -np.arange(4, 24), reference, error),
            ]
            rows[-1].append(" / ".join(map(milliseconds, times_in_turn(runs, 3))))
    header = ["case", *(f"error {error:.0e}" for error in errors)]
    print_table(f"Our ms / adelie's, with groups of {size} and 30 alphas down to 1%", header, rows)


if __name__ == "__main__":
    run_parts(__doc__, (joint_recovery, exact, noisy_paths), "skglm", "celer")
