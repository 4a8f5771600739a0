"""Speed on noisy data, with the intercept, beside scikit-learn's cross-validated Lasso.

python benchmarks/noisy.py [data folder] [--parts real_sets shapes]
"""

from functools import partial

from common import (
    REGRESSION_SETS,
    load_regression,
    milliseconds,
    print_table,
    quietly,
    run_parts,
    times_in_turn,
)
from sklearn.linear_model import LassoCV, LassoLarsCV
from sklearn.preprocessing import scale

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV
from sklearn_wrask.datasets import make_sparse_system

OURS = {
    "default": SparseKaczmarzRegressor(random_state=0),
    "p=2": SparseKaczmarzRegressor(p=2, random_state=0),
    "CV estimator": SparseKaczmarzRegressorCV(random_state=0),
}


def race(title, sets, peers):
    """The speed-up is over the first peer."""
    rows = []
    for name, X, y in sets:
        fits = [partial(model.fit, X, y) for model in OURS.values()]
        for fit in fits:
            fit()  # It may have to load or compile kernels.
        fits += [partial(quietly, peer.fit, X, y) for peer in peers]
        seconds = times_in_turn(fits, 3)
        ours, theirs = seconds[: len(OURS)], seconds[len(OURS) :]
        cells = [f"{milliseconds(time)} ({theirs[0] / time:.1f}×)" for time in ours]
        rows.append([name, *map(milliseconds, theirs), *cells])
    header = ["data", *(type(peer).__name__ for peer in peers), *OURS]
    print_table(f"{title}, ms (speed-up)", header, rows)


def real_sets(folder):
    sets = ((name, *load_regression(folder, name)) for name in REGRESSION_SETS if folder)
    race("Real sets", ((name, scale(X), y) for name, X, y in sets), [LassoCV(), LassoLarsCV()])


def shapes(_):
    sets = (
        (f"{m}×{n}, k={k}", *make_sparse_system((m, n), k, noise=0.3, random_state=0)[:2])
        for m, n, k in [(300_000, 120, 20), (1000, 1000, 30), (300, 5000, 15)]
    )
    race("Gaussian X with 30% noise", sets, [LassoCV()])


if __name__ == "__main__":
    run_parts(__doc__, (real_sets, shapes))
