"""Bounds on the coefficients."""

from typing import Any

import numpy as np

from .._fit.data import Data
from .._types import Floats
from .data import check_values
from .names import in_column_order

Limits = tuple[Floats | float, Floats | float]


def check_bounds(bounds: Any, names: list[Any] | None) -> Limits:
    is_pair = isinstance(bounds, tuple | list | np.ndarray) and np.iterable(bounds)
    if not is_pair or len(bounds) != 2:
        raise ValueError(
            "bounds must be a pair (lower, upper), each a number or one for each feature. "
            f"Got {bounds!r}."
        )
    return _checked(bounds[0], "lower", names), _checked(bounds[1], "upper", names)


def _checked(values: Any, side: str, names: list[Any] | None) -> Floats | float:
    name, sign = f"the {side} of the bounds", -1 if side == "lower" else 1
    if values is None:
        return sign * np.inf
    values = in_column_order(values, name, names, lambda: sign * np.inf)
    is_one = not np.iterable(values) or isinstance(values, str)
    limits = check_values([values] if is_one else values, name).astype(np.float64)
    if limits.ndim != 1:
        raise ValueError(f"Each of the bounds must be one-dimensional, got shape {limits.shape}.")
    if np.isnan(limits).any():
        raise ValueError(f"The {side} bounds contain NaN. Use {sign * np.inf} for no bound.")
    if len(wrong := np.flatnonzero(sign * limits < 0)):
        where = "" if is_one else f" of feature {wrong[0]}"
        raise ValueError(
            f"bounds must allow a coefficient of 0, but the {side} bound{where} is "
            f"{limits[wrong[0]]}, {'above' if side == 'lower' else 'below'} 0."
        )
    return float(limits[0]) if is_one else limits


def check_bounds_on(data: Data, bounds: Limits, has_groups: bool, joint: bool) -> None:
    for side, limits in zip(("lower", "upper"), bounds, strict=True):
        if np.ndim(limits) and np.size(limits) != data.X.shape[1]:
            raise ValueError(
                f"The {side} bounds have {np.size(limits)} entries, but {data.name} has "
                f"{data.X.shape[1]} features."
            )
        if (has_groups or joint) and np.any(np.isfinite(limits) & (limits != 0)):
            option = "feature_groups" if has_groups else "joint=True"
            raise ValueError(
                f"With {option}, bounds can only be 0 or infinite, since a group is shrunken as "
                f"a whole. But a {side} bound is finite and not 0."
            )
