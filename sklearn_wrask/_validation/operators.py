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
    image = _first_product(X, "matvec", v)
    size = np.linalg.norm(image)
    # A part along the image shows a wrong scale, which a random u could miss by chance.
    u = np.copysign(1.0, np.vdot(image, u).real) * u + image / (size or 1.0)
    forward, back = np.vdot(image, u).real, np.vdot(v, _first_product(X, "rmatvec", u)).real
    if not abs(forward - back) <= _DOT_TEST * forward:
        raise ValueError(
            f"{name}.rmatvec is not the adjoint of {name}.matvec. In a dot test, <{name} v, u> is "
            f"{forward:.6g} but <v, {name}^H u> is {back:.6g}. Check its scale and its conjugation."
        )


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
