"""What the two functions return."""

import math
from dataclasses import dataclass, field
from typing import Any

from ._types import Floats, Indices, Mask, Matrix


@dataclass(frozen=True, eq=False)
class SparseKaczmarzResult:
    """The result of :func:`sparse_kaczmarz`.

    Attributes
    ----------
    x : ndarray of shape (n,) or (n, k)
        The solution.
    dual : ndarray of shape (m,) or (m, k)
        The dual vector: shrinking ``A.conj().T @ dual`` by `lam` gives `x`. It may be zero if the
        solve stalled, and is zero after early stopping.
    lam, alpha, p : float
        The values used.
    n_iter : int
        Row projections taken.
    n_newton_steps, n_support_steps : int
        Block steps of each kind.
    converged : bool
        Whether `x` is the solution, with `residual` within the tolerance. After early stopping,
        whether it reached the noise level, or its held-out error had stopped falling.
    status : str
        Why the solve ended: ``"converged"``, ``"least_squares"`` (there is no exact solution),
        ``"max_iter"``, ``"max_passes"``, ``"stalled"`` or ``"callback"``.
    residual : float
        The larger of ``‖A @ x + alpha * dual - b‖ / ‖b‖`` and, unless `dual` is zero, the relative
        distance from `x` to the shrunken ``A.conj().T @ dual``. The manual defines it.
    history : dict of ndarray
        ``"method"``, ``"n_iter"``, ``"n_block_steps"``, ``"residual"``, ``"support_size"`` and
        ``"seconds"`` at each check. Early stopping adds ``"held_out_error"``.
    n_products : int
        Products with an operator and with its adjoint, checks included. It is 0 for a matrix.
        For a list of blocks, each product with any block counts as one.
    penalty_factor : ndarray of shape (n,) or None
        With ``reweight=True``, the factors of the last solve.
    scale : float or None
        With Huber's loss, the standard deviation of the noise: 0 if the other rows fit exactly.
    outliers : bool ndarray of shape (m,) or None
        With Huber's loss, the rows beyond its threshold.
    alpha_criterion : str
        What chose `alpha`, as in :class:`SparseKaczmarzRegressor`.

    Notes
    -----
    Several right-hand sides that are not joint are solved apart. Then `lam`, `alpha`,
    `alpha_criterion`, `penalty_factor`, `scale` and `outliers` have a last axis of length k, and
    `history` is a list. The counts are totals, and `status` and `residual` are those of the worst
    solve.
    """

    x: Matrix
    dual: Matrix = field(repr=False)
    lam: Any
    p: float
    n_iter: int
    n_newton_steps: int
    n_support_steps: int
    converged: bool
    status: str
    residual: float
    history: Any = field(repr=False)
    alpha: Any = math.nan  # The first release did not record it.
    n_products: int = 0
    penalty_factor: Floats | None = field(default=None, repr=False)
    scale: Any = None
    outliers: Mask | None = field(default=None, repr=False)
    alpha_criterion: Any = "unknown"  # Nor did the first two record this.


@dataclass(frozen=True, eq=False)
class SparseKaczmarzPath:
    """The result of :func:`sparse_kaczmarz_path`.

    Attributes
    ----------
    alphas : ndarray of shape (n_alphas,)
        From the largest to the smallest.
    coefs : ndarray of shape (n_features, n_alphas)
        One solution in each column, as in :func:`sklearn.linear_model.enet_path`.
    intercepts : ndarray of shape (n_alphas,)
        Zero unless ``fit_intercept=True``.
    lam : float
        The value used.
    n_iter : ndarray of shape (n_alphas,)
        Row projections taken at each alpha.
    converged : ndarray of shape (n_alphas,)
        Whether each residual is within the tolerance.
    residuals : ndarray of shape (n_alphas,)
        The relative residual of each solve.
    n_products : int
        Products with an operator and with its adjoint, checks included. It is 0 for a matrix.
    """

    alphas: Floats
    coefs: Matrix
    intercepts: Matrix
    lam: float
    n_iter: Indices
    converged: Mask
    residuals: Floats
    n_products: int = 0
