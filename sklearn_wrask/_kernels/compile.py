"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import overload

from .._interrupts import interrupts_postponed

Function = TypeVar("Function", bound=Callable[..., Any])


# Reference counting costs more than a sparse step. And a wrapper for callers in C, of which there
# are none, would have every helper compiled twice.
_SWITCHES = {"_nrt": False, "no_cfunc_wrapper": True}


def _known(switches: dict[str, bool]) -> dict[str, bool]:
    """Those that Numba still has. They are undocumented, and only save time."""
    try:
        known = numba.njit(lambda: 0).targetdescr.options
    except AttributeError:
        return {}
    return {name: value for name, value in switches.items() if hasattr(known, name)}


OPTIONS: dict[str, Any] = {"error_model": "numpy", **_known(_SWITCHES)}
_HELPER_OPTIONS = OPTIONS | _known({"no_cpython_wrapper": True})
# Enough to vectorise a sum. The rest of fastmath would assume away inf and NaN.
_REORDER = {"reassoc", "contract", "nsz"}


def _source_digest() -> str:
    """Key the cache on all that kernels may import: Numba watches only the entry's own file."""
    digest = hashlib.sha256(repr((numba.config.BOUNDSCHECK, OPTIONS)).encode())
    package = files(__name__.partition(".")[0])
    for path in [*sorted((package / "_kernels").iterdir(), key=str), package / "_types.py"]:
        if path.name.endswith(".py"):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:8]


_DIGEST = _source_digest()


def kernel(function: Function, **options: Any) -> Function:
    """Compile an entry point on first use, without the GIL, cached on disk if possible."""
    if numba.config.DISABLE_JIT:  # Kernels count on silent overflow and division by zero.
        return np.errstate(all="ignore")(function)
    function.__qualname__ = f"{function.__name__}_{_DIGEST}"
    try:
        entry = numba.njit(function, cache=True, nogil=True, **OPTIONS, **options)
    except RuntimeError:  # No folder is writable, so every process compiles for itself.
        entry = numba.njit(function, nogil=True, **OPTIONS, **options)
    # An interrupt while Numba compiles or loads code can break it for the rest of the process.
    # There is no public hook for one dispatcher, so do without if this one goes.
    with suppress(AttributeError):
        entry.compile = interrupts_postponed()(entry.compile)
    return entry


def summing_kernel(function: Function) -> Function:
    """Compile an entry point whose sums may be reordered."""
    return kernel(function, fastmath=_REORDER)


def helper(function: Function) -> Function:
    """A function that only kernels may call, with strict floating-point arithmetic."""
    return numba.njit(function, fastmath=False, forceinline=True, **_HELPER_OPTIONS)


def summing_helper(function: Function) -> Function:
    """The same, with sums that may be reordered."""
    return numba.njit(function, fastmath=_REORDER, **_HELPER_OPTIONS)


def dispatched(pick: Callable[[type], Callable[..., Any]]) -> Callable[..., Any]:
    """Make a function that compiles to the helper `pick(class of its first argument)`."""

    def call(key: Any, *args: Any) -> Any:
        return pick(type(key))(key, *args)

    @overload(call, strict=False, jit_options={"forceinline": True, **OPTIONS})
    def _resolve(key: Any, *args: Any) -> Callable[..., Any]:
        chosen = pick(key.instance_class)
        return lambda key, *args: chosen(key, *args)

    return call
