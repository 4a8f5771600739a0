"""Operators: anything with `shape`, `dtype`, `matvec` and `rmatvec`."""

from typing import Any

import numpy as np

from .._rows.operators import Operator
from .._types import Matrix

# Relative. Far above the rounding of single precision, and below any wrong scale that matters.
_DOT_TEST = 1e-4


def as_operator(X: Any, name: str) -> Operator:
    if getattr(X, "dtype", None) is None:
        raise ValueError(f"The operator {name} needs a dtype, to say if it is real or complex.")
    return Operator(X, name)


def check_adjoint(X: Operator) -> None:
    """The dot test: ⟨Xv, u⟩ must be ⟨v, Xᴴu⟩."""
    rng, name = np.random.default_rng(0), X.name
    v, u = (_random(rng, size, X.dtype.kind == "c") for size in X.shape[::-1])
    image, is_tidy = _tried(X, "matvec", v)
    size = np.linalg.norm(image)
    # A part along the image shows a wrong scale, which a random u could miss by chance.
    u = np.copysign(1.0, np.vdot(image, u).real) * u + image / (size or 1.0)
    back_image, is_tidy_too = _tried(X, "rmatvec", u)
    forward, back = np.vdot(image, u).real, np.vdot(v, back_image).real
    if not abs(forward - back) <= _DOT_TEST * forward:
        raise ValueError(
            f"{name}.rmatvec is not the adjoint of {name}.matvec. In a dot test, <{name} v, u> is "
            f"{forward:.6g} but <v, {name}^H u> is {back:.6g}. Check its scale and its conjugation."
        )
    # Copies would take a quarter of the time of a fast transform.
    X.needs_copies = not (is_tidy and is_tidy_too)
    X.n_checks = X.n_products


def _tried(X: Operator, method: str, vector: Matrix) -> tuple[Matrix, bool]:
    """Return the product, and whether it left its argument alone and gave a new array."""
    X.needs_copies, given = False, vector.copy()
    first = _first_product(X, method, given)
    product, is_tidy = first.copy(), np.array_equal(given, vector) and first.flags.writeable
    second = getattr(X, method)(given)
    return product, is_tidy and not np.may_share_memory(first, second)


def _random(rng: np.random.Generator, size: int, is_complex: bool) -> Matrix:
    values = rng.random(size * (1 + is_complex)) - 0.5
    return values.view(complex) if is_complex else values


def _first_product(X: Operator, method: str, vector: Matrix) -> Matrix:
    missing = f"The operator {X.name} has no adjoint: it needs a working {method}."
    if not callable(getattr(X.given, method, None)):
        raise ValueError(missing)
    try:
        return getattr(X, method)(vector)
    except (NotImplementedError, AttributeError) as error:  # PyLops raises the second.
        if method == "matvec":
            raise
        raise ValueError(f"{missing} It raised: {error}") from error
    except ValueError as error:  # SciPy and PyLops reshape the output themselves.
        if "reshape" not in str(error):
            raise
        raise ValueError(
            f"{X.name}.{method} does not fit the operator's shape {X.shape}: {error}."
        ) from error
