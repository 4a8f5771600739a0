"""The quantities in the paper's analysis.

The theorems are for rows of unit length, so matrices are normalised here as the solver does.
"""

import math
from itertools import combinations

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.utils import assert_all_finite

from ._rows.operators import is_operator
from ._types import EPS, Floats, Matrix
from ._validation.data import check_matrix, check_vector
from ._validation.parameters import EXPONENT, SIZE, check, one_of

__all__ = ["bregman_distance", "convergence_factor", "noise_bound", "sampling_gain"]

_MOST_COLUMNS_FOR_SUBSETS = 14
_MOST_ENTRIES = 10**8


def bregman_distance(z: ArrayLike, solution: ArrayLike, lam: float) -> float:
    """The Bregman distance of ``f = lam·‖·‖₁ + ½‖·‖²`` from an iterate to a solution.

    Parameters
    ----------
    z : array-like of shape (n,)
        The paper's x*, which is ``A.T @ result.dual``. The iterate x is its soft shrinkage.
    solution : array-like of shape (n,)
        The point to measure to.
    lam : float
        The paper's λ.

    Returns
    -------
    distance : float
        ``f(solution) - f(x) - ⟨z, solution - x⟩``, which is at least ``½‖solution - x‖²``.

    Examples
    --------
    >>> from sklearn_wrask.diagnostics import bregman_distance
    >>> bregman_distance([0.0, 0.0], [2.0, 0.0], lam=1.0)
    4.0
    """
    check("lam", lam, SIZE)
    z = check_vector(z, "z")
    solution = _check_length(solution, "solution", len(z))
    subgradient = np.clip(z, -lam, lam)
    difference = solution - (z - subgradient)
    gap = np.sum(lam * np.abs(solution) - subgradient * solution)
    return float(0.5 * difference @ difference + gap)


def sampling_gain(residual: ArrayLike, p: float) -> float:
    """The expected share of ``‖r‖₂²`` in the row that the weighted rule draws.

    Parameters
    ----------
    residual : array-like of shape (m,)
        The residual r of the normalised rows. It must not be all zero.
    p : float
        The exponent of the rule, from 0 to ``inf``.

    Returns
    -------
    gain : float
        ``Σ|r|^(p+2) / (Σ|r|^p · Σr²)``. It is 1/m at ``p=0`` and grows with p.

    Examples
    --------
    >>> from sklearn_wrask.diagnostics import sampling_gain
    >>> [round(sampling_gain([1, 1, 1, 3], p), 3) for p in (0, 2, float("inf"))]
    [0.25, 0.583, 0.75]
    """
    check("p", p, EXPONENT)
    sizes = np.abs(check_vector(residual, "residual"))
    if not sizes.any():
        raise ValueError("The gain is undefined when the residual is all zero.")
    sizes /= sizes.max()
    return float(np.average(sizes**2, weights=sizes**p) / (sizes @ sizes))


def convergence_factor(A: Matrix, solution: ArrayLike, lam: float) -> float:
    """Theorem 1's factor q, by which each step reduces the expected Bregman distance.

    The theorem's infimum of the sampling gain is replaced by its lower bound 1/m, so this q is
    guaranteed for every p. After k steps the expected error is at most
    ``q**(k/2) * sqrt(2·lam·‖solution‖₁ + ‖solution‖₂²)``.

    Parameters
    ----------
    A : {array-like, sparse matrix} of shape (m, n)
        The matrix. Rows that are all zero are ignored.
    solution : array-like of shape (n,)
        The solution of the problem. It must not be all zero.
    lam : float
        The paper's λ.

    Returns
    -------
    q : float
        The factor, below 1.

    Raises
    ------
    ValueError
        If A has dependent columns and more than 14 of them: q then depends on the singular
        values of every subset of the columns.

    Examples
    --------
    >>> from sklearn_wrask.diagnostics import convergence_factor
    >>> convergence_factor([[1, 0], [0, 1]], [2, 0], lam=1.0)
    0.875
    """
    return 1.0 - _contraction(_normalised(A)[0], solution, lam)


def noise_bound(
    A: Matrix, solution: ArrayLike, noise: ArrayLike, lam: float, p: float, *, step: str = "exact"
) -> float:
    """Theorem 2's bound on the expected error that noise adds to that of Theorem 1.

    Parameters
    ----------
    A : {array-like, sparse matrix} of shape (m, n)
        The matrix, as for :func:`convergence_factor`.
    solution : array-like of shape (n,)
        The solution of the noiseless problem.
    noise : array-like of shape (m,)
        What was added to b. The theorem's δ is its (p+2)-norm, after normalising the rows.
    lam, p : float
        The paper's λ and the exponent of the rule.
    step : {"exact", "inexact"}, default="exact"
        The exact step has the larger bound.

    Returns
    -------
    bound : float
        ``δ·√(q/(1-q))``, times ``√(1 + 4·lam·‖A‖/δ)`` for the exact step, where ``‖A‖`` is the
        (p+2)-norm of the rows' 1-norms. The theorem's constant c is 1, as ``‖r‖ₚ₊₂ ≤ ‖r‖ₚ``.

    Examples
    --------
    >>> from sklearn_wrask.diagnostics import noise_bound
    >>> round(noise_bound([[1, 0], [0, 1]], [2, 0], [0.1, 0], lam=1.0, p=2, step="inexact"), 3)
    0.265
    """
    check("p", p, EXPONENT)
    check("step", step, one_of(["exact", "inexact"]))
    rows, norms = _normalised(A)
    noise = _check_length(noise, "noise", len(norms))
    delta = _norm(noise[norms > 0] / norms[norms > 0], p + 2)
    contraction = _contraction(rows, solution, lam)
    extra = 4 * lam * _norm(np.abs(rows).sum(axis=1), p + 2) if step == "exact" else 0.0
    return math.sqrt(delta * (delta + extra) * (1 - contraction) / contraction)


def _check_length(values: ArrayLike, name: str, length: int) -> Floats:
    vector = check_vector(values, name)
    if len(vector) != length:
        raise ValueError(f"{name} must have {length} entries, got {len(vector)}.")
    return vector


def _norm(vector: Floats, order: float) -> float:
    largest = np.abs(vector).max()
    return float(largest and largest * np.linalg.norm(vector / largest, order))


def _normalised(A: Matrix) -> tuple[Floats, Floats]:
    """Return the non-zero rows at unit length, and the norms of all rows."""
    if is_operator(A):
        raise ValueError(
            "A is an operator, but the bounds need its rows. Pass its matrix, such as "
            "A @ np.eye(A.shape[1])."
        )
    A = check_matrix(A, "A")
    if math.prod(A.shape) > _MOST_ENTRIES:
        raise ValueError(
            f"A, of shape {A.shape}, is too large for its singular values to be found."
        )
    A = np.asarray(A.toarray() if sp.issparse(A) else A, dtype=np.float64)
    assert_all_finite(A, input_name="A")
    norms = np.linalg.norm(A, axis=1)
    if not norms.any():
        raise ValueError("A is all zero.")
    return A[norms > 0] / norms[norms > 0, None], norms


def _contraction(rows: Floats, solution: ArrayLike, lam: float) -> float:
    """Return 1 - q, which q itself would round away."""
    check("lam", lam, SIZE)
    solution = _check_length(solution, "solution", rows.shape[1])
    if not solution.any():
        raise ValueError("Theorem 1 needs a solution that is not all zero.")
    smallest = float(np.abs(solution[solution != 0]).min())
    return 0.5 * _smallest_singular_value(rows) ** 2 * smallest / (smallest + 2 * lam) / len(rows)


def _smallest_singular_value(rows: Floats) -> float:
    """The smallest non-zero one over all subsets of the columns."""
    rows = rows[:, rows.any(axis=0)]
    n_columns = rows.shape[1]
    values = np.linalg.svd(rows, compute_uv=False)
    zero = EPS * max(rows.shape) * values[0]
    if np.count_nonzero(values > zero) == n_columns:
        return float(values[-1])  # Dropping a column never lowers it.
    if n_columns > _MOST_COLUMNS_FOR_SUBSETS:
        raise ValueError(
            "A does not have full column rank, so Theorem 1 needs the singular values of all "
            f"2**{n_columns} subsets of its columns. That can be done for at most "
            f"{_MOST_COLUMNS_FOR_SUBSETS} columns."
        )
    triangle = np.asarray(np.linalg.qr(rows, mode="r"))
    subsets = (s for size in range(n_columns) for s in combinations(range(n_columns), size + 1))
    blocks = (triangle.take(subset, axis=1) for subset in subsets)
    values = np.concatenate([np.linalg.svd(block, compute_uv=False) for block in blocks])
    return float(values[values > zero].min())
