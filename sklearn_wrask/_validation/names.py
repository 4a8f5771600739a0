"""Options that have a value for each feature, and are given by the features' names."""

from collections.abc import Mapping
from typing import Any

from .frames import with_names

_MOST_SHOWN = 5


def feature_names(X: Any) -> list[Any] | None:
    """Columns that are only numbered in order have no names."""
    if (frame := with_names(X)) is None:
        return None
    names = list(frame.column_names if hasattr(frame, "column_names") else frame.columns)
    return None if _are_positions(names) else names


def in_column_order(values: Any, option: str, names: list[Any] | None) -> Any:
    """Put a dict or a pandas Series in the order of the names. Anything else is left as it is."""
    if names is not None and hasattr(values, "iloc") and values.ndim == 1:
        if _are_positions(list(values.index)):
            return values
        if values.index.has_duplicates:
            twice = list(values.index[values.index.duplicated()])
            raise ValueError(f"{option} names these features more than once: {_shown(twice)}.")
        values = dict(values.items())
    if not isinstance(values, Mapping):
        return values
    if names is None:
        raise ValueError(
            f"{option} is a dict, but X has no column names to match it with. Pass X as a data "
            f"frame, or {option} as a sequence in the order of the columns."
        )
    known, faults = set(names), []
    if missing := [name for name in names if name not in values]:
        faults.append(f"these columns of X are missing from it: {_shown(missing)}")
    if unknown := [name for name in values if name not in known]:
        faults.append(f"these names in it are unknown: {_shown(unknown)}")
    if faults:
        raise ValueError(f"{option} is matched with X by name, but {', and '.join(faults)}.")
    return [values[name] for name in names]


def _are_positions(labels: list[Any]) -> bool:
    return labels == list(range(len(labels)))


def _shown(names: list[Any]) -> str:
    more = f" and {len(names) - _MOST_SHOWN} more" if len(names) > _MOST_SHOWN else ""
    return ", ".join(map(repr, names[:_MOST_SHOWN])) + more
