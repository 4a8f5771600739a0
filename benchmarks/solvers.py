"""The peers of `peers.py`, each set up to reach error 1e-6 as cheaply as it can.

A peer is a function of X, y and the true number of non-zeros k. It yields ways to solve, and
the benchmark keeps the fastest one that is accurate. Changes of memory order are not timed.
"""

from functools import partial

import celer
import numpy as np
import scipy.sparse as sp
import skglm
import spgl1
from scipy.sparse.linalg import lsqr
from sklearn import linear_model

from sklearn_wrask import SparseKaczmarzRegressor

# The Lasso's bias is about this share of the largest alpha, so the path must end this low.
PATH_END = 3e-8


def by_column(X):
    return sp.csc_matrix(X) if sp.issparse(X) else np.asfortranarray(X)


def coefficients(model, X, y):
    return model.fit(X, y).coef_


def path_alphas(X, y, n_points):
    return np.abs(X.T @ y).max() / len(y) * np.geomspace(PATH_END, 0.5, n_points)[::-1]


def ours(X, y, **options):
    model = SparseKaczmarzRegressor(fit_intercept=False, random_state=0, **options)
    return partial(coefficients, model, X, y)


def omp(X, y, k):
    if not sp.issparse(X):
        make = partial(
            linear_model.OrthogonalMatchingPursuit, fit_intercept=False, precompute=False
        )
        X = by_column(X)
        yield "told k", partial(coefficients, make(n_nonzero_coefs=k), X, y)
        yield "by residual", partial(coefficients, make(tol=1e-13 * (y @ y)), X, y)


def lasso_lars(X, y, k):
    if not sp.issparse(X):
        options = {"fit_intercept": False, "fit_path": False, "precompute": False}
        model = linear_model.LassoLars(1e-10, max_iter=20 * k, **options)
        yield "by row", partial(coefficients, model, X, y)
        yield "by column", partial(coefficients, model, by_column(X), y)


def lasso_path(X, y, k):
    X = by_column(X)

    def solve(alphas, tol):
        options = {"alphas": alphas, "tol": tol, "precompute": False, "copy_X": False}
        return linear_model.lasso_path(X, y, **options)[1][:, -1]

    for n_points, tol in [(15, 1e-13), (15, 1e-11), (8, 1e-13), (4, 1e-13), (30, 1e-13)]:
        yield f"{n_points} alphas, tol={tol}", partial(solve, path_alphas(X, y, n_points), tol)


def basis_pursuit(X, y, k):
    def solve(tol):
        tolerances = {"opt_tol": tol, "bp_tol": tol, "ls_tol": tol}
        return spgl1.spg_bp(X, y, iter_lim=2000, **tolerances)[0]

    for tol in (1e-5, 1e-6, 1e-7):
        yield f"tol={tol}", partial(solve, tol)


def celer_path(X, y, k):
    X = by_column(X)

    def solve(alphas, tol):
        # A signal cannot stop its compiled loop, so the caps stand in for the time limit.
        options = {"tol": tol, "p0": k, "prune": True, "max_iter": 10, "max_epochs": 500}
        return celer.celer_path(X, y, "lasso", alphas=alphas, **options)[1][:, -1]

    for n_points, tol in [(8, 1e-12), (4, 1e-10), (4, 1e-12), (3, 1e-12), (2, 1e-12), (1, 1e-12)]:
        yield f"{n_points} alphas, tol={tol}", partial(solve, path_alphas(X, y, n_points), tol)


def skglm_path(X, y, k):
    X = by_column(X)

    def solve(alphas, tol):
        model = skglm.Lasso(fit_intercept=False, warm_start=True, p0=k)
        for alpha in alphas:
            model.set_params(alpha=alpha, tol=tol * alpha).fit(X, y)
        return model.coef_

    for n_points, tol in [(8, 0.3), (4, 0.3), (2, 1.0), (1, 1.0), (15, 0.3)]:
        yield (
            f"{n_points} alphas, tol={tol}·alpha",
            partial(solve, path_alphas(X, y, n_points), tol),
        )


def least_squares(X, y, k):
    def solve(tol):
        return lsqr(X, y, atol=0, btol=tol)[0]

    if X.shape[0] > X.shape[1]:
        for tol in (9e-7, 5e-7, 2e-7, 1e-7):
            yield f"btol={tol}", partial(solve, tol)


PEERS = {
    "OMP": omp,
    "LassoLars": lasso_lars,
    "lasso_path": lasso_path,
    "spgl1": basis_pursuit,
    "celer": celer_path,
    "skglm": skglm_path,
    "lsqr": least_squares,
}
