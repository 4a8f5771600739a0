"""Operators: anything with `shape`, `dtype`, `matvec` and `rmatvec`. Random products probe them."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._rows.operators import Operator, Traits, has_imaginary_part
from .._types import Matrix

# Relative. Far above the rounding of single precision, and below any wrong scale that matters.
_DOT_TEST = 1e-4
# Projectors and back-projectors that interpolate in different ways miss it by less than this.
_UNMATCHED = 0.05
# Products that repeat less closely than this were not computed in double precision.
_DOUBLE = 1e-10
_SINGLE = 8 * float(np.finfo(np.float32).eps)
# It is no power of two, so that a multiple is rounded afresh.
_MULTIPLE = 0.7
_NEEDS_COMPLEX_PARTS = (
    " It returns complex values, so every part of it needs a complex dtype, as in PyLops' "
    "Restriction(n, rows, dtype=complex) @ FFT(n)."
)


class _Probe(NamedTuple):
    vector: Matrix
    product: Matrix
    is_pure: bool  # Whether it left its argument alone, and gave an array of its own.
    returned: Matrix  # The array itself, which the next product may overwrite.


def as_operator(X: Any, name: str) -> Operator:
    if getattr(X, "dtype", None) is None:
        raise ValueError(f"The operator {name} needs a dtype, such as float or complex.")
    return Operator(X, name)


def refuse_sigpy(X: Any, name: str) -> None:
    if hasattr(X, "ishape") and hasattr(X, "oshape"):
        raise ValueError(
            f"{name} is a SigPy operator, which acts on images and not on vectors. Wrap it: "
            "scipy.sparse.linalg.LinearOperator((math.prod(A.oshape), math.prod(A.ishape)), "
            "lambda x: A(x.reshape(A.ishape)).ravel(), "
            "lambda u: A.H(u.reshape(A.oshape)).ravel(), dtype=complex)."
        )


def probe(X: Operator, y_is_complex: bool) -> None:
    """Find the operator's traits, and check its adjoint."""
    forward, back = _first_probes(X, y_is_complex)
    ignores = forward.vector.dtype.kind == "c" and not has_imaginary_part(back.product)
    if ignores:
        forward = _probed(X, "matvec", forward.vector.real.copy())
    complex_w, complex_y = (each.vector.dtype.kind == "c" for each in (forward, back))
    errors, pure = zip(_repeated(X, "matvec", forward), _repeated(X, "rmatvec", back), strict=True)
    rounding = max(_SINGLE, 4 * max(errors)) if max(errors) > _DOUBLE else 0.0

    there = complex(np.vdot(forward.product, back.vector))
    back_again = complex(np.vdot(forward.vector, back.product))
    gap = abs((there - back_again).real)
    if not gap <= _UNMATCHED * there.real:
        raise ValueError(
            f"{X.name}.rmatvec is not the adjoint of {X.name}.matvec. In a dot test, "
            f"<{X.name} v, u> is {there.real:.6g} but <v, {X.name}^H u> is {back_again.real:.6g}. "
            f"Check its scale and its conjugation.{_NEEDS_COMPLEX_PARTS * complex_y}"
        )
    # The imaginary parts agree too only if it is linear over the complex numbers.
    is_linear = complex_y and abs((there - back_again).imag) <= max(rounding, _DOUBLE) * there.real
    has_matrix = is_linear or not complex_w
    zero_rows = forward.product == 0
    if zero_rows.any():  # In single precision, one product could cancel by chance.
        other = _random(np.random.default_rng(1), X.shape[1], complex_w)
        zero_rows &= _probed(X, "matvec", other).product == 0
    row_square = float(np.mean(np.abs(forward.product) ** 2) / np.mean(np.abs(forward.vector) ** 2))
    X.traits = Traits(
        complex_w, complex_y, has_matrix, rounding, not all(pure), zero_rows, ignores, row_square
    )
    X.adjoint_gap = gap / there.real if gap > _DOT_TEST * there.real else 0.0
    X.probing_work = X.n_products * math.prod(X.shape)


def _first_probes(X: Operator, y_is_complex: bool) -> tuple[_Probe, _Probe]:
    """A side gets complex vectors only once the operator has returned some for that side."""
    rng, (n_rows, n_columns) = np.random.default_rng(0), X.shape
    complex_w = False
    for _ in range(2):
        forward = _probed(X, "matvec", _random(rng, n_columns, complex_w))
        complex_y = has_imaginary_part(forward.product)
        image = forward.product if complex_y else forward.product.real
        u = _random(rng, n_rows, complex_y)
        # A part along the image shows a wrong scale, which a random u could miss by chance.
        u = np.copysign(1.0, np.vdot(image, u).real) * u + image / (np.linalg.norm(image) or 1.0)
        back = _probed(X, "rmatvec", u)
        if complex_w:
            break
        # Real entries look the same to real vectors, whether or not it takes complex ones.
        may_take_complex = y_is_complex and not complex_y and np.dtype(X.given.dtype).kind == "c"
        complex_w = has_imaginary_part(back.product) or may_take_complex
        if not complex_w:
            break
    return forward, back


def _repeated(X: Operator, method: str, first: _Probe) -> tuple[float, bool]:
    """Return the relative error of a product, and whether the operator is pure."""
    second = _probed(X, method, _MULTIPLE * first.vector)
    size = np.abs(first.product).max() or 1.0
    difference = np.linalg.norm((second.product - _MULTIPLE * first.product) / size)
    error = float(difference / (np.linalg.norm(first.product / size) or 1.0))
    return error, first.is_pure and not np.may_share_memory(first.returned, second.returned)


def _random(rng: np.random.Generator, size: int, is_complex: bool) -> Matrix:
    values = rng.random(size * (1 + is_complex)) - 0.5
    return values.view(complex) if is_complex else values


def _probed(X: Operator, method: str, vector: Matrix) -> _Probe:
    given = vector.copy()
    returned = _explaining_errors(X, method, given)
    is_own = returned.flags.writeable and not np.may_share_memory(returned, given)
    product = returned.astype(np.result_type(returned, np.float64))
    return _Probe(vector, product, is_own and np.array_equal(given, vector), returned)


def _explaining_errors(X: Operator, method: str, vector: Matrix) -> Matrix:
    missing = f"The operator {X.name} has no adjoint: it needs a working {method}."
    if not callable(getattr(X.given, method, None)):
        raise ValueError(missing)
    try:
        return X.call(method, vector)
    except (NotImplementedError, AttributeError) as error:  # PyLops raises the second.
        if method == "matvec":
            raise
        raise ValueError(f"{missing} It raised: {error}") from error
    except TypeError as error:
        if "complex" not in str(error) and vector.dtype.kind != "c":
            raise
        cause = f"{X.name}.{method} fails on complex numbers: {error}."
        raise ValueError(cause + _NEEDS_COMPLEX_PARTS) from error
    except ValueError as error:  # SciPy and PyLops reshape the output themselves.
        if "reshape" not in str(error):
            raise
        raise ValueError(
            f"{X.name}.{method} does not fit the operator's shape {X.shape}: {error}."
        ) from error
