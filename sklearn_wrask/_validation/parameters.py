"""Parameters, each with the values that it takes."""

import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_random_state

from .._fit.settings import Settings, multiple_in
from .._kernels.rules import RULES
from .._types import Floats
from .options import check_penalty


class Allowed(NamedTuple):
    words: str
    accepts: Callable[[Any], bool]

    def or_else(self, special: str | None) -> "Allowed":
        return Allowed(
            f"{self.words} or {special!r}",
            lambda value: (
                (isinstance(value, type(special)) and value == special) or self.accepts(value)
            ),
        )


def one_of(choices: Iterable[str]) -> Allowed:
    names = tuple(choices)
    words = "one of " + ", ".join(map(repr, names))
    return Allowed(words, lambda value: isinstance(value, str) and value in names)


def _is(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


SIZE = Allowed("a finite number >= 0", lambda value: _is(value, Real) and 0 <= value < math.inf)
EXPONENT = Allowed("a number from 0 to inf", lambda value: _is(value, Real) and value >= 0)
COUNT = Allowed("an integer >= 1", lambda value: _is(value, Integral) and value >= 1)
FLAG = Allowed("True or False", lambda value: isinstance(value, bool | np.bool_))
_POSITIVE = Allowed("a finite number > 0", lambda value: SIZE.accepts(value) and value > 0)
_SEED = Allowed(
    "an integer >= 0, a RandomState, a Generator",
    lambda value: (
        (_is(value, Integral) and value >= 0)
        or isinstance(value, np.random.RandomState | np.random.Generator)
    ),
)


def _is_lam(value: Any) -> bool:
    if not isinstance(value, str):
        return SIZE.accepts(value)
    try:
        return value == "auto" or SIZE.accepts(multiple_in(value))
    except ValueError:
        return False


LAM = Allowed(f"{SIZE.words}, 'auto' or a multiple such as '0.1*max'", _is_lam)

_ALLOWED = {
    "lam": LAM,
    "p": EXPONENT.or_else("auto"),
    "step": one_of(["exact", "inexact"]),
    "sampling": one_of(RULES),
    "pool_size": COUNT.or_else(None),
    "alpha": SIZE.or_else("auto"),
    "noise_level": SIZE.or_else(None),
    "debias": FLAG,
    "reweight": FLAG,
    "loss": one_of(["squared_error", "huber"]),
    "epsilon": _POSITIVE,
    "joint": FLAG,
    "positive": FLAG,
    "fit_intercept": FLAG,
    "finish": FLAG.or_else("auto"),
    "max_features": COUNT.or_else(None),
    "tol": SIZE,
    "max_iter": COUNT.or_else(None),
    "max_passes": _POSITIVE.or_else(None),
    "warm_start": FLAG,
    "one_standard_error": FLAG,
    "random_state": _SEED.or_else(None),
    "n_jobs": Allowed("a non-zero integer", lambda v: _is(v, Integral) and v != 0).or_else(None),
    "verbose": Allowed(
        "an integer >= 0", lambda v: isinstance(v, Integral | np.bool_) and int(v) >= 0
    ),
    "callback": Allowed("a function", callable).or_else(None),
    "callback_every": COUNT.or_else(None),
}


def check(name: str, value: Any, allowed: Allowed) -> None:
    if not allowed.accepts(value):
        raise ValueError(f"The {name!r} parameter must be {allowed.words}. Got {value!r}.")


def check_grid(name: str, values: Any, allowed: Allowed) -> list[Any]:
    """Return a non-empty list whose entries are all allowed."""
    grid = list(values) if np.iterable(values) and not isinstance(values, str) else []
    if not grid or not all(allowed.accepts(value) for value in grid):
        raise ValueError(
            f"The {name!r} parameter must be a non-empty sequence, each entry {allowed.words}. "
            f"Got {values!r}."
        )
    return grid


def check_settings(parameters: Mapping[str, Any], names: list[Any] | None) -> Settings:
    """Check the parameters that have a rule above, and gather those that a fit needs."""
    for name, value in parameters.items():
        if name in _ALLOWED:
            check(name, value, _ALLOWED[name])
    fields = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in parameters.items()
        if name in Settings.__dataclass_fields__
    }
    fields |= check_penalty(parameters, names)
    return Settings(**fields, seed=draw_seed(parameters["random_state"]))


def draw_seed(random_state: Any) -> int:
    check("random_state", random_state, _ALLOWED["random_state"])
    if isinstance(random_state, Integral):
        return int(random_state)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    return int(check_random_state(random_state).randint(2**31 - 1))


def check_alphas(alphas: Any) -> int | Floats:
    """Return a count, or the values from the largest to the smallest."""
    if COUNT.accepts(alphas):
        return int(alphas)
    return -np.sort(-np.array(check_grid("alphas", alphas, SIZE), dtype=np.float64))
