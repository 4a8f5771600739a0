"""Options that have a value for each feature, and are given by the features' names."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .frames import with_names

_MOST_SHOWN = 5


def feature_names(X: Any) -> list[Any] | None:
    """Columns that are only numbered in order have no names."""
    if (frame := with_names(X)) is None:
        return None
    names = list(frame.column_names if hasattr(frame, "column_names") else frame.columns)
    return None if _are_positions(names) else names


def in_column_order(
    values: Any, option: str, names: list[Any] | None, neutral: Callable[[], Any]
) -> Any:
    """Call a callable, and match a dict or a pandas Series by name. The rest is left as it is."""
    if callable(values):
        values = values(np.array(_required(names, option, "a callable"), dtype=object))
    if hasattr(values, "iloc") and values.ndim == 1 and not _are_positions(list(values.index)):
        if values.index.has_duplicates:
            twice = list(values.index[values.index.duplicated()])
            raise ValueError(f"{option} names these features more than once: {_shown(twice)}.")
        values = dict(values.items())
    if not isinstance(values, Mapping):
        return values
    names = _required(names, option, "given by name")
    known = set(names)
    if unknown := [name for name in values if name not in known]:
        raise ValueError(
            f"{option} is matched with X by name, but these names in it are unknown: "
            f"{_shown(unknown)}. If the columns differ from fit to fit, as one-hot levels do, "
            "pass a callable that takes their names."
        )
    return [values[name] if name in values else neutral() for name in names]


def _required(names: list[Any] | None, option: str, kind: str) -> list[Any]:
    if names is None:
        raise ValueError(
            f"{option} is {kind}, but X has no column names. Pass X as a data frame, which "
            f'a Pipeline keeps with set_output(transform="pandas"), or pass {option} as a '
            "sequence in the order of the columns."
        )
    return names


def _are_positions(labels: list[Any]) -> bool:
    return labels == list(range(len(labels)))


def _shown(names: list[Any]) -> str:
    more = f" and {len(names) - _MOST_SHOWN} more" if len(names) > _MOST_SHOWN else ""
    return ", ".join(map(repr, names[:_MOST_SHOWN])) + more
