"""The solver as plain functions."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._alpha.path import GRID_LENGTH
from ._fit.budget import attempts
from ._fit.data import Data
from ._fit.fit import Outcome, linear_model, outcome_of
from ._fit.settings import Settings
from ._fit.targets import fit_targets
from ._penalty import MODERATE_MULTIPLE
from ._results import SparseKaczmarzPath, SparseKaczmarzResult
from ._rows.meter import OutOfWorkError
from ._solver.monitor import Callback, Monitor
from ._solver.plan import expect_solves
from ._solver.solve import solve
from ._solver.solver import Solver
from ._types import ByFeature, Floats, Matrix, Seed
from ._validation.data import check_data, require_some_weight
from ._validation.names import feature_names
from ._validation.options import check_guesses, check_together
from ._validation.parameters import check_alphas, check_settings
from ._warnings import noise_warner, warn_if_unconverged


def sparse_kaczmarz(
    A: Matrix,
    b: ArrayLike,
    *,
    lam: float | str = "auto",
    p: float | str = "auto",
    step: str = "exact",
    sampling: str = "auto",
    pool_size: int | None = None,
    alpha: float | str = 0.0,
    noise_level: float | None = None,
    penalty_factor: ByFeature = None,
    feature_groups: ByFeature = None,
    joint: bool = False,
    reweight: bool = False,
    max_features: int | None = None,
    loss: str = "squared_error",
    epsilon: float = 1.35,
    positive: bool = False,
    bounds: tuple[Any, Any] | None = None,
    finish: bool | str = "auto",
    tol: float = 1e-8,
    max_iter: int | None = None,
    max_passes: float | None = None,
    x0: ArrayLike | None = None,
    random_state: Seed = None,
    callback: Callback | None = None,
    callback_every: int | None = None,
    verbose: int = 0,
) -> SparseKaczmarzResult:
    """Minimise ``lam·‖x‖₁ + ½‖x‖²`` subject to ``Ax = b``.

    This is the solver behind :class:`SparseKaczmarzRegressor`, with no intercept. It also takes
    complex data, for which ``‖x‖₁`` sums the moduli and `positive` or `bounds` asks for real x.
    ``finish=False`` runs the paper's iteration and nothing else.

    Parameters
    ----------
    A : {array-like, sparse matrix, memmap, Dask array, operator, list of blocks}
        The matrix, of shape (m, n). Its rows need not be normalised. An operator is anything with
        ``shape``, ``dtype``, ``matvec`` and ``rmatvec``, as those of SciPy and PyLops are. Blocks
        are operators or matrices with the same columns, stacked by rows, and a row step then takes
        a whole block.
    b : array-like of shape (m,) or (m, k)
        One right-hand side, or several. One may also have the shape of an operator's output, or a
        row for each block.
    lam, p, step, sampling, pool_size, positive, finish, tol, max_iter, random_state, verbose
        As in :class:`SparseKaczmarzRegressor`.
    alpha : float or "auto", default=0.0
        Above zero, minimise ``½‖Ax - b‖² + alpha·(lam·‖x‖₁ + ½‖x‖²)`` instead. ``"auto"`` chooses
        it as the estimator does. At zero, data that looks noisy gets a warning,
        unless ``noise_level=0``.
    noise_level : float, default=None
        The standard deviation of the noise. Unless `alpha` is above zero, it is then the largest
        that keeps the root-mean-square of ``|Ax - b|`` within this level. With ``finish=False``, or
        on blocks that see an image, the averaged iteration stops at it instead.
    penalty_factor, feature_groups, joint, reweight, max_features, loss, epsilon, bounds
        As in :class:`SparseKaczmarzRegressor`.
    max_passes : float, default=None
        The budget of work for each right-hand side, as in :class:`SparseKaczmarzRegressor`.
    x0 : array-like of the shape of x, default=None
        A guess of the solution. It changes only the work.
    callback : callable, default=None
        Called by every method as ``callback(state)``, with a copy of the iterate in ``state.x``
        and the number of row projections in ``state.n_iter``. Returning True stops the solve.
    callback_every : int, default=None
        Row projections, or block steps, between calls. None calls it at each check of the residual.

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
    settings = check_settings(locals(), feature_names(A))
    if settings.alpha == 0 and noise_level:
        settings = replace(settings, alpha="auto")
    data = _checked(A, b, None, ("A", "b"), settings)
    if noise_level is None and settings.alpha == 0:
        settings = replace(settings, on_noise=noise_warner())
    guesses = check_guesses(x0, data)
    fits = [fit for fit, _ in fit_targets(data, settings, guesses, callback, callback_every)]
    warn_if_unconverged([fit.outcome for fit in fits], settings)

    def gather(values: list[Any]) -> Any:
        return values[0] if len(fits) == 1 or values[0] is None else np.array(values).T

    worst = max((fit.outcome for fit in fits), key=lambda o: (o.status != "converged", o.residual))
    return SparseKaczmarzResult(
        x=gather([fit.coef.T for fit in fits]),
        dual=gather([fit.dual.T for fit in fits]),
        lam=gather([fit.lam for fit in fits]),
        p=fits[0].p,
        n_iter=sum(fit.n_iter for fit in fits),
        n_newton_steps=sum(fit.n_newton_steps for fit in fits),
        n_support_steps=sum(fit.n_support_steps for fit in fits),
        converged=worst.status == "converged",
        status=worst.status,
        residual=worst.residual,
        history=fits[0].history if len(fits) == 1 else [fit.history for fit in fits],
        alpha=gather([fit.outcome.alpha for fit in fits]),
        alpha_criterion=gather([fit.criterion for fit in fits]),
        n_products=getattr(data.X, "n_products", 0),
        penalty_factor=gather([fit.factors for fit in fits]) if reweight else None,
        scale=gather([fit.scale for fit in fits]),
        outliers=gather([fit.outliers for fit in fits]),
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
    penalty_factor: ByFeature = None,
    feature_groups: ByFeature = None,
    positive: bool = False,
    bounds: tuple[Any, Any] | None = None,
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
    X : {array-like, sparse matrix, memmap, Dask array, operator, list of blocks}
        The data, real or complex, of shape (n_samples, n_features).
    y : array-like of shape (n_samples,)
        The target.
    alphas : int or array-like, default=30
        The values, in any order, or how many to space geometrically from the alpha at which all
        coefficients vanish down to a thousandth of it.
    lam, p, step, sampling, pool_size, positive, finish, tol, random_state, verbose
        As in :class:`SparseKaczmarzRegressor`.
    penalty_factor, feature_groups, bounds
        Likewise. The path then starts where only features with a factor of 0 are in the fit.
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
    settings = check_settings(locals(), feature_names(X))
    if settings.lam == "auto":  # As at any given alpha.
        settings = replace(settings, lam=f"{MODERATE_MULTIPLE}*max")
    grid = check_alphas(alphas)
    data = _checked(X, y, sample_weight, ("X", "y"), settings)
    if len(data.targets) > 1:
        raise ValueError(
            f"y must be one vector, got {len(data.targets)} columns. "
            "sparse_kaczmarz and SparseKaczmarzRegressor fit several targets."
        )
    with Monitor(verbose) as monitor, monitor.meter.running():
        for problem in attempts(data, settings, monitor):
            with suppress(OutOfWorkError):
                path, outcomes = _solve_path(settings.solver(problem, monitor), grid)
                break
    warn_if_unconverged(outcomes, settings)
    return replace(path, n_products=getattr(data.X, "n_products", 0))


def _solve_path(solver: Solver, grid: int | Floats) -> tuple[SparseKaczmarzPath, list[Outcome]]:
    if isinstance(grid, int):
        grid = solver.problem.largest_alpha * np.geomspace(1, GRID_LENGTH, grid)
    if grid[0] > 0:
        expect_solves(solver, len(grid))
    models, outcomes, counts, point = [], [], [0], solver.problem.origin()
    for alpha in grid.tolist():
        point = solve(solver, alpha, point, needs_dual=False)
        models.append(linear_model(point))
        outcomes.append(outcome_of(point))
        counts.append(solver.monitor.n_iter)
    path = SparseKaczmarzPath(
        alphas=grid,
        coefs=np.column_stack([coef for coef, _ in models]),
        intercepts=np.array([intercept for _, intercept in models]),
        lam=solver.problem.penalty.lam,
        n_iter=np.diff(counts),
        converged=np.array([outcome.status == "converged" for outcome in outcomes]),
        residuals=np.array([outcome.residual for outcome in outcomes]),
    )
    return path, outcomes


def _checked(
    X: Matrix, y: Any, sample_weight: Any, names: tuple[str, str], settings: Settings
) -> Data:
    data = check_data(X, y, sample_weight, names, real=False)
    require_some_weight(data)
    return check_together(data, settings)
