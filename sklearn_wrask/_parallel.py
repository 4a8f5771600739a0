"""Running the fits on one X at once."""

from typing import Any

from sklearn.utils.parallel import Parallel

from ._selection.data import Data


def parallel(n_jobs: int | None, data: Data, **options: Any) -> Parallel:
    """Use threads for X on disk or on Dask, whose handles do not survive the way to a process."""
    return Parallel(n_jobs, require=None if data.in_memory else "sharedmem", **options)
