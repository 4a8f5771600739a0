"""Speed on noisy data, with the intercept, against scikit-learn's cross-validated models.

python benchmarks/noisy.py [folder with the regression sets] [--threads 1]
"""

import argparse
import warnings

import numpy as np
from common import (
    SMALL_WIDE_SETS,
    load_regression,
    median_time,
    milliseconds,
    print_machine,
    print_table,
)
from sklearn.linear_model import ElasticNetCV, LassoCV, LassoLarsCV
from sklearn.model_selection import KFold
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

from sklearn_wrask import SparseKaczmarzRegressor, SparseKaczmarzRegressorCV
from sklearn_wrask.datasets import make_sparse_system

FOLDS = KFold(5, shuffle=True, random_state=0)


def seconds(X, y, *models):
    return sum(median_time(lambda model=model: model.fit(X, y), seconds=1.0) for model in models)


def versus(ours, theirs):
    return f"{milliseconds(theirs)} ({theirs / ours:.1f}×)"


def default_row(X, y):
    ours = seconds(X, y, SparseKaczmarzRegressor(random_state=0))
    return [
        milliseconds(ours),
        *(versus(ours, seconds(X, y, m)) for m in (LassoCV(), LassoLarsCV())),
    ]


def elastic_nets(results, n_training_rows, tol):
    """One search for each lam, since ElasticNetCV cannot give each l1_ratio its own alphas."""
    for lam in np.unique(results["param_lam"]):
        alphas = np.unique(results["param_alpha"][results["param_lam"] == lam])
        alphas = alphas * (lam + 1) / n_training_rows
        yield ElasticNetCV(l1_ratio=lam / (lam + 1), alphas=alphas, cv=FOLDS, tol=tol)


def cv_row(X, y):
    model = SparseKaczmarzRegressorCV(cv=FOLDS, random_state=0)
    ours, n_training_rows = seconds(X, y, model), 0.8 * len(y)
    peers = (elastic_nets(model.cv_results_, n_training_rows, tol) for tol in (1e-4, 1e-8))
    return [milliseconds(ours), *(versus(ours, seconds(X, y, *models)) for models in peers)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", module="sklearn")  # The peers often stop at their max_iter.
    threadpool_limits(arguments.threads)
    print_machine()
    sets = {}
    for name in SMALL_WIDE_SETS if arguments.folder else ():
        X, y = load_regression(arguments.folder, name)
        sets[name] = scale(X), y
    sets["Gaussian 500×1000"] = make_sparse_system((500, 1000), noise=0.05, random_state=0)[:2]
    SparseKaczmarzRegressorCV().fit(*sets["Gaussian 500×1000"])
    print_table(
        "The default fit, ms (speed-up)",
        ["data", "ours", "LassoCV", "LassoLarsCV"],
        [[name, *default_row(*data)] for name, data in sets.items()],
    )
    print_table(
        "The CV estimator on the same grid and folds, ms (speed-up)",
        ["data", "ours", "ElasticNetCV", "ElasticNetCV, tol=1e-8"],
        [[name, *cv_row(*data)] for name, data in sets.items()],
    )
