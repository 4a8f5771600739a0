"""Type aliases shared by every layer."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[Any]
#: Kernels cast to one integer type, so that Numba compiles a helper once.
Integer: TypeAlias = int | np.int64
Mask: TypeAlias = NDArray[np.bool_]
#: A dense array, a SciPy sparse matrix or a Dask array.
Matrix: TypeAlias = Any
#: A value for each feature: in order, by name, or from a function of the names.
ByFeature: TypeAlias = Iterable[Any] | Callable[[NDArray[np.object_]], Iterable[Any]] | None
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None

EPS = float(np.finfo(np.float64).eps)
