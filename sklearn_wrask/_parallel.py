"""Running the fits on one X at once."""

from sklearn.utils.parallel import Parallel

from ._fit.data import Data
from ._rows.operators import Operator


def jobs_for(data: Data, n_jobs: int | None) -> int | None:
    """An operator may keep a work buffer, so it must never be called from two threads."""
    return 1 if isinstance(data.X, Operator) else n_jobs


def parallel(n_jobs: int | None, data: Data) -> Parallel:
    """Use threads for X on disk or on Dask, whose handles do not survive the way to a process."""
    options = {} if data.in_memory else {"prefer": "threads", "require": "sharedmem"}
    return Parallel(jobs_for(data, n_jobs), **options)
