"""Sparse recovery by the weighted randomized sparse Kaczmarz method."""

from ._cv import SparseKaczmarzRegressorCV
from ._functions import sparse_kaczmarz, sparse_kaczmarz_path
from ._regressor import SparseKaczmarzRegressor
from ._results import SparseKaczmarzPath, SparseKaczmarzResult

__version__ = "0.1.0"

__all__ = [
    "SparseKaczmarzPath",
    "SparseKaczmarzRegressor",
    "SparseKaczmarzRegressorCV",
    "SparseKaczmarzResult",
    "sparse_kaczmarz",
    "sparse_kaczmarz_path",
]
