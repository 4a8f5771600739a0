"""What the two functions return."""

from dataclasses import dataclass, field
from typing import Any

from ._types import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class SparseKaczmarzResult:
    """The result of :func:`sparse_kaczmarz`.

    Attributes
    ----------
    x : ndarray of shape (n,)
        The solution.
    dual : ndarray of shape (m,)
        The dual vector: shrinking ``A.T @ dual`` by `lam` gives `x`. It may be zero if the
        solve stalled.
    lam, p : float
        The values used.
    n_iter : int
        Row projections taken.
    n_newton_steps, n_support_steps : int
        Block steps of each kind.
    converged : bool
        Whether `x` is the solution, with `residual` within the tolerance.
    status : str
        Why the solve ended: ``"converged"``, ``"least_squares"`` (there is no exact solution),
        ``"max_iter"``, ``"stalled"`` or ``"callback"``.
    residual : float
        ``‖A @ x + alpha * dual - b‖ / ‖b‖``.
    history : dict of ndarray
        ``"n_iter"``, ``"n_block_steps"``, ``"residual"``, ``"support_size"`` and ``"seconds"``
        at each check.
    """

    x: Floats
    dual: Floats = field(repr=False)
    lam: float
    p: float
    n_iter: int
    n_newton_steps: int
    n_support_steps: int
    converged: bool
    status: str
    residual: float
    history: dict[str, Any] = field(repr=False)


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
    """

    alphas: Floats
    coefs: Floats
    intercepts: Floats
    lam: float
    n_iter: Indices
    converged: Mask
    residuals: Floats
