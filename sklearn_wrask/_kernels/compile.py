"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import is_jitted, overload, register_jitable

from .._interrupts import interrupts_postponed

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the runtime there is no reference counting, which would cost more than a sparse step.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
# Enough to vectorise a sum. The rest of fastmath would assume away inf and NaN.
_REORDER = {"reassoc", "contract", "nsz"}


def _source_digest() -> str:
    """Key the cache on all kernel files: Numba watches only the one that defines the entry."""
    digest = hashlib.sha256(str(numba.config.BOUNDSCHECK).encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:8]


_DIGEST = _source_digest()


def kernel(function: Function, **options: Any) -> Function:
    """Compile an entry point on first use, without the GIL, cached on disk if possible."""
    function.__qualname__ = f"{function.__name__}_{_DIGEST}"
    try:
        entry = numba.njit(function, cache=True, nogil=True, **OPTIONS, **options)
    except RuntimeError:  # No folder is writable, so every process compiles for itself.
        entry = numba.njit(function, nogil=True, **OPTIONS, **options)
    if is_jitted(entry):  # Not under NUMBA_DISABLE_JIT.
        # An interrupt while Numba compiles or loads code can break it for the rest of the process.
        entry.compile = interrupts_postponed()(entry.compile)
    return entry


def summing_kernel(function: Function) -> Function:
    """Compile an entry point whose sums may be reordered."""
    return kernel(function, fastmath=_REORDER)


def helper(function: Function) -> Function:
    """Let kernels call a function, with strict floating-point arithmetic."""
    return register_jitable(fastmath=False, forceinline=True, **OPTIONS)(function)


def summing_helper(function: Function) -> Function:
    """Let kernels call a function whose sums may be reordered."""
    return register_jitable(fastmath=_REORDER, **OPTIONS)(function)


def dispatched(pick: Callable[[Any], Callable[..., Any]]) -> Callable[..., Any]:
    """Make a function that compiles to the helper `pick(type of its first argument)`."""

    def call(key: Any, *args: Any) -> Any:
        raise TypeError("This function exists only inside compiled kernels.")

    @overload(call, strict=False, jit_options={"forceinline": True, **OPTIONS})
    def _resolve(key: Any, *args: Any) -> Callable[..., Any]:
        chosen = pick(key)
        return lambda key, *args: chosen(key, *args)

    return call
