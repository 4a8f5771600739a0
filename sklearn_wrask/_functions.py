"""The solver as plain functions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._results import SparseKaczmarzPath, SparseKaczmarzResult
from ._selection.data import Data
from ._selection.fit import fit_target, outcome_of
from ._selection.path import follow
from ._solver.monitor import Callback, Monitor
from ._types import Matrix, Seed
from ._validation.data import check_data, require_some_weight
from ._validation.parameters import SIZE, check, check_alphas, check_settings
from ._warnings import warn_if_unconverged

_PATH_LENGTH = 1e-3


def sparse_kaczmarz(
    A: Matrix,
    b: ArrayLike,
    *,
    lam: float | str = "auto",
    p: float | str = "auto",
    step: str = "exact",
    sampling: str = "auto",
    pool_size: int | None = None,
    alpha: float = 0.0,
    positive: bool = False,
    finish: bool = True,
    tol: float = 1e-8,
    max_iter: int | None = None,
    random_state: Seed = None,
    callback: Callback | None = None,
    callback_every: int | None = None,
    verbose: int = 0,
) -> SparseKaczmarzResult:
    """Minimise ``lam·‖x‖₁ + ½‖x‖²`` subject to ``Ax = b``.

    This is the solver behind :class:`SparseKaczmarzRegressor`, with no intercept and no model
    selection. ``finish=False`` runs the paper's iteration and nothing else.

    Parameters
    ----------
    A : {array-like, sparse matrix, memmap, Dask array} of shape (m, n)
        The matrix. Its rows need not be normalised.
    b : array-like of shape (m,)
        The right-hand side.
    lam, p, step, sampling, pool_size, positive, finish, tol, max_iter, random_state, verbose
        As in :class:`SparseKaczmarzRegressor`.
    alpha : float, default=0.0
        Above zero, minimise ``½‖Ax - b‖² + alpha·(lam·‖x‖₁ + ½‖x‖²)`` instead.
    callback : callable, default=None
        Called during row steps as ``callback(state)``, with a copy of the iterate in ``state.x``
        and the number of projections in ``state.n_iter``. Returning True stops the solve.
    callback_every : int, default=None
        Projections between calls. None calls it at each check of the residual.

    Returns
    -------
    result : SparseKaczmarzResult
        The solution is ``result.x``.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_wrask import sparse_kaczmarz
    >>> from sklearn_wrask.datasets import make_sparse_system
    >>> A, b, x = make_sparse_system((60, 200), n_nonzero=5, random_state=0)
    >>> result = sparse_kaczmarz(A, b, random_state=0)
    >>> result.converged, np.allclose(result.x, x)
    (True, True)
    """
    settings = check_settings(locals())
    check("alpha", alpha, SIZE)
    data = _one_target(A, b, None, ("A", "b"))
    fit, _ = fit_target(data, settings, callback=callback, callback_every=callback_every)
    warn_if_unconverged([fit.outcome], settings)
    return SparseKaczmarzResult(
        x=fit.coef,
        dual=fit.dual,
        lam=fit.lam,
        p=fit.p,
        n_iter=fit.n_iter,
        n_newton_steps=fit.n_newton_steps,
        n_support_steps=fit.n_support_steps,
        converged=fit.outcome.status == "converged",
        status=fit.outcome.status,
        residual=fit.outcome.residual,
        history=fit.history,
    )


def sparse_kaczmarz_path(
    X: Matrix,
    y: ArrayLike,
    *,
    alphas: int | ArrayLike = 30,
    lam: float | str = "auto",
    p: float | str = "auto",
    step: str = "exact",
    sampling: str = "auto",
    pool_size: int | None = None,
    positive: bool = False,
    fit_intercept: bool = False,
    sample_weight: ArrayLike | None = None,
    finish: bool = True,
    tol: float = 1e-8,
    max_iter: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
) -> SparseKaczmarzPath:
    """Solve for many values of alpha, each from the solution before it.

    Parameters
    ----------
    X : {array-like, sparse matrix, memmap, Dask array} of shape (n_samples, n_features)
        The data.
    y : array-like of shape (n_samples,)
        The target.
    alphas : int or array-like, default=30
        The values, in any order, or how many to space geometrically from the alpha at which all
        coefficients vanish down to a thousandth of it.
    lam, p, step, sampling, pool_size, positive, finish, tol, random_state, verbose
        As in :class:`SparseKaczmarzRegressor`.
    fit_intercept : bool, default=False
        Whether to fit an unpenalised intercept.
    sample_weight : array-like of shape (n_samples,), default=None
        Non-negative weights of the squared errors.
    max_iter : int, default=None
        Most row projections at each alpha.

    Returns
    -------
    path : SparseKaczmarzPath
        The alphas from the largest to the smallest, and the solution at each.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_wrask import sparse_kaczmarz_path
    >>> X, y = load_diabetes(return_X_y=True)
    >>> path = sparse_kaczmarz_path(X, y, alphas=4, fit_intercept=True)
    >>> (path.coefs != 0).sum(axis=0).tolist()
    [0, 5, 8, 10]
    """
    settings = check_settings(locals())
    grid = check_alphas(alphas)
    data = _one_target(X, y, sample_weight, ("X", "y"))
    problem = settings.problem(data)
    if isinstance(grid, int):
        grid = problem.largest_alpha * np.geomspace(1, _PATH_LENGTH, grid)
    coefs, outcomes, counts = [], [], [0]
    with Monitor(verbose) as monitor:
        solver = settings.opened_solver(problem, monitor, grid[0])
        for solution in follow(solver, grid):
            coefs.append(solution.state.w + 0.0)
            outcomes.append(outcome_of(solution))
            counts.append(monitor.n_iter)
    warn_if_unconverged(outcomes, settings)
    return SparseKaczmarzPath(
        alphas=grid,
        coefs=np.column_stack(coefs),
        intercepts=np.array([problem.intercept(w) for w in coefs]),
        lam=problem.penalty.lam,
        n_iter=np.diff(counts),
        converged=np.array([outcome.status == "converged" for outcome in outcomes]),
        residuals=np.array([outcome.residual for outcome in outcomes]),
    )


def _one_target(X: Matrix, y: Any, sample_weight: Any, names: tuple[str, str]) -> Data:
    data = check_data(X, y, sample_weight, names)
    require_some_weight(data)
    if len(data.targets) > 1:
        raise ValueError(
            f"{names[1]} must be one vector, got {len(data.targets)} columns. "
            "SparseKaczmarzRegressor fits several targets."
        )
    return data
