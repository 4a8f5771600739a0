"""The paper's test problems."""

import math

import numpy as np
import scipy.sparse as sp

from ._types import Floats, Matrix, Seed
from ._validation.data import check_matrix
from ._validation.parameters import COUNT, SIZE, check, draw_seed

__all__ = ["make_sparse_system", "make_trefethen"]


def make_sparse_system(
    matrix: tuple[int, int] | Matrix,
    n_nonzero: int = 20,
    *,
    noise: float = 0.0,
    random_state: Seed = None,
) -> tuple[Matrix, Floats, Floats]:
    """Plant a sparse vector in a linear system, as the paper's experiments do.

    Parameters
    ----------
    matrix : tuple (m, n), or {array-like, sparse matrix} of shape (m, n)
        The shape of a standard Gaussian matrix to draw, or the matrix to use.
    n_nonzero : int, default=20
        How many entries of x are standard normal. The others are zero.
    noise : float, default=0.0
        The norm of the Gaussian noise in b, as a share of ``‖Ax‖``.
    random_state : int, RandomState or Generator, default=None
        Seeds everything that is drawn.

    Returns
    -------
    A : {ndarray, sparse array} of shape (m, n)
        The matrix.
    b : ndarray of shape (m,)
        ``A @ x`` plus the noise.
    x : ndarray of shape (n,)
        The planted vector.

    Examples
    --------
    >>> from sklearn_wrask.datasets import make_sparse_system
    >>> A, b, x = make_sparse_system((30, 50), n_nonzero=4, random_state=0)
    >>> A.shape, int((x != 0).sum())
    ((30, 50), 4)
    """
    check("n_nonzero", n_nonzero, COUNT)
    check("noise", noise, SIZE)
    rng = np.random.default_rng(draw_seed(random_state))
    if isinstance(matrix, tuple) and len(matrix) == 2 and np.ndim(matrix) == 1:
        for side in matrix:
            check("matrix", side, COUNT._replace(words="a matrix, or two integers >= 1"))
        A = rng.standard_normal(matrix)
    else:
        A = check_matrix(matrix, "matrix")
    n_rows, n_columns = A.shape
    if n_nonzero > n_columns:
        raise ValueError(f"n_nonzero={n_nonzero} exceeds the {n_columns} columns of the matrix.")
    x = np.zeros(n_columns)
    x[rng.choice(n_columns, n_nonzero, replace=False)] = rng.standard_normal(n_nonzero)
    b = np.asarray(A @ x)
    if noise:
        direction = rng.standard_normal(n_rows)
        b = b + noise * np.linalg.norm(b) / np.linalg.norm(direction) * direction
    return A, b, x


def make_trefethen(n: int) -> sp.csr_array:
    """Build Trefethen_n: the primes on the diagonal, and 1 where ``|i - j|`` is a power of two.

    Parameters
    ----------
    n : int
        The number of rows and of columns. The paper uses 300 and 700.

    Returns
    -------
    A : sparse array of shape (n, n)
        The matrix.

    Examples
    --------
    >>> from sklearn_wrask.datasets import make_trefethen
    >>> make_trefethen(4).toarray()
    array([[2., 1., 1., 0.],
           [1., 3., 1., 1.],
           [1., 1., 5., 1.],
           [0., 1., 1., 7.]])
    """
    check("n", n, COUNT)
    powers = [2**k for k in range(int(n - 1).bit_length())]
    offsets = [*powers, *(-power for power in powers)]
    bands = [np.ones(n - abs(offset)) for offset in offsets]
    return sp.diags_array([_first_primes(n), *bands], offsets=[0, *offsets], format="csr")


def _first_primes(count: int) -> Floats:
    # Rosser's bound on the count-th prime holds from the sixth on.
    limit = 12 if count < 6 else int(count * math.log(count * math.log(count))) + 1
    is_prime = np.arange(limit) >= 2
    for factor in range(2, math.isqrt(limit) + 1):
        is_prime[factor * factor :: factor] = False
    return np.flatnonzero(is_prime)[:count].astype(np.float64)
