"""The options that describe features, and the combinations of options and data that are refused."""

from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._fit.data import Data
from .._fit.settings import Settings
from .._fit.warm import Guess
from .._rows.operators import Operator
from .._rows.stack import MatrixBlock, Stack
from .._types import Floats, Indices
from .bounds import check_bounds, check_bounds_on
from .data import check_values
from .names import in_column_order
from .sparse import canonical_csr


def check_penalty(parameters: Mapping[str, Any], names: list[Any] | None) -> dict[str, Any]:
    """Return the options as arrays of their own, with the groups numbered."""
    penalty_factor = in_column_order(
        parameters["penalty_factor"], "penalty_factor", names, lambda: 1
    )
    feature_groups = in_column_order(parameters["feature_groups"], "feature_groups", names, object)
    factors = None if penalty_factor is None else _check_factors(penalty_factor)
    labels = None if feature_groups is None else _numbered(feature_groups)
    if factors is not None and labels is not None and len(factors) == len(labels):
        first = np.unique(labels, return_index=True)[1][labels]
        if len(differing := np.flatnonzero(factors != factors[first])):
            j = differing[0]
            raise ValueError(
                "penalty_factor must be the same within each of the feature_groups, but features "
                f"{first[j]} and {j} share a group and have {factors[first[j]]} and {factors[j]}."
            )
    bounds = None if parameters["bounds"] is None else check_bounds(parameters["bounds"], names)
    return {"penalty_factor": factors, "feature_groups": labels, "bounds": bounds}


def _check_factors(values: Any) -> Floats:
    factors = check_values(values, "penalty_factor").astype(np.float64)
    if factors.ndim != 1:
        raise ValueError(f"penalty_factor must be one-dimensional, got shape {factors.shape}.")
    if len(bad := np.flatnonzero(~(factors >= 0))):
        fault = "NaN" if np.isnan(factors[bad[0]]) else f"negative ({factors[bad[0]]})"
        raise ValueError(
            f"penalty_factor must hold numbers from 0 to inf, but entry {bad[0]} is {fault}."
        )
    return factors


def _numbered(labels: Any) -> Indices:
    expected = "feature_groups must be a sequence with one hashable label for each feature"
    if not np.iterable(labels) or isinstance(labels, str | bytes | Set):
        raise ValueError(f"{expected}. Got {labels!r}.")
    if isinstance(labels, np.ndarray) and labels.dtype.kind in "iu":
        labels = labels.tolist()  # Python's integers are quicker to hash.
    numbers: dict[Any, int] = {}
    try:
        numbered = np.array([numbers.setdefault(label, len(numbers)) for label in labels], np.intp)
        is_missing = any(label != label for label in numbers)
    except TypeError as error:
        raise ValueError(f"{expected}: {error}.") from error
    if is_missing:
        raise ValueError(f"{expected}, but it holds NaN.")
    return numbered


def check_together(data: Data, settings: Settings, is_batch: bool = False) -> Data:
    """Return the data, with its targets joined if that was asked."""
    n_features, joint = data.X.shape[1], settings.joint and len(data.targets) > 1
    for name in ("penalty_factor", "feature_groups"):
        if (values := getattr(settings, name)) is not None and len(values) != n_features:
            raise ValueError(
                f"{name} has {len(values)} entries, but {data.name} has {n_features} features."
            )
    if settings.bounds is not None:
        check_bounds_on(data, settings.bounds, settings.feature_groups is not None, joint)
    if type(data.X) is Operator and not (settings.finish or is_batch):
        raise ValueError(
            f"finish=False takes row steps only, but {data.name} is an operator, which has no rows "
            "to step on. Leave finish=True, or pass a matrix or a list of blocks."
        )
    if joint and is_batch:
        raise ValueError("partial_fit updates each target alone, so it cannot have joint=True.")
    if joint and settings.loss == "huber":
        raise ValueError(
            "joint=True cannot be combined with loss='huber': each target has a scale of its own, "
            "but joint targets are one problem."
        )
    # Folds need the rows of a table, which a list of its chunks would hide.
    if (
        isinstance(data.X, Stack)
        and settings.alpha == "auto"
        and (table := data.X.as_table()) is not None
    ):
        data = replace(data, X=canonical_csr(table, data.name) if sp.issparse(table) else table)
    if isinstance(data.X, Operator):
        data = _without_missing_samples(data, settings)
    return replace(data, joint=True) if joint else data


def _without_missing_samples(data: Data, settings: Settings) -> Data:
    """A mask writes them as rows of zeros. But such rows measure an intercept, if y is not zero."""
    zero_rows = data.X.traits.zero_rows
    if settings.fit_intercept and isinstance(data.X, Stack):  # A matrix's zeros are data.
        blocks = data.X.blocks
        is_operator = [not isinstance(block, MatrixBlock) for block in blocks]
        zero_rows = zero_rows & np.repeat(is_operator, [block.shape[0] for block in blocks])
    if settings.fit_intercept and data.targets[:, zero_rows].any():
        return data
    return data.without(zero_rows)


def refuse_iterator(feature_groups: Any) -> None:
    """An estimator keeps its parameters, and reads them again at every fit."""
    if isinstance(feature_groups, Iterator):
        raise ValueError(
            "feature_groups is a generator or an iterator, which the first fit would use up. "
            "Pass list(feature_groups)."
        )


def check_guesses(x0: Any, data: Data) -> Sequence[Guess | None]:
    """Return one for each separate problem."""
    if x0 is None:
        return [None] * (1 if data.joint else len(data.targets))
    n_targets, n = len(data.targets), data.X.shape[1]
    is_image = not sp.issparse(x0) and np.size(x0) == n
    values = check_values(np.ravel(x0) if is_image else x0, "x0", real=False)
    shape = (n,) if n_targets == 1 else (n, n_targets)
    if values.shape not in (shape, (n, n_targets)):
        raise ValueError(f"x0 must have the shape of the solution, {shape}. Got {values.shape}.")
    if not np.isfinite(values).all():
        raise ValueError("x0 contains NaN or infinity.")
    is_real = "c" not in (data.X.dtype.kind, data.targets.dtype.kind)
    if is_real and values.imag.any():
        raise ValueError("x0 is complex, but A and b are real, and so is the solution.")
    by_target = values.reshape(n, n_targets).T
    return [Guess(by_target)] if data.joint else [Guess(row) for row in by_target]
