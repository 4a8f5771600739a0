"""
Tuning λ and p
==============

What λ and p each do, seen through GridSearchCV.

λ changes the answer. p changes only the number of steps to it, and so changes the score only
when the steps are cut short.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_wrask import SparseKaczmarzRegressor
from sklearn_wrask.datasets import make_sparse_system
from sklearn_wrask.plot import ConvergenceDisplay, HeatMapDisplay

PS = [0, 1, 5, np.inf]
BUDGET = 60
X, y, _ = make_sparse_system((200, 400), n_nonzero=10, random_state=0)


def paper_method(**options):
    return SparseKaczmarzRegressor(alpha=0, sampling="weighted", random_state=0, **options)


def search(model):
    pipeline = Pipeline([("scale", StandardScaler()), ("wrask", model)])
    return GridSearchCV(pipeline, {"wrask__p": PS, "wrask__lambda": [0.01, 0.1, 1, 10]}).fit(X, y)


figure, axes = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")

HeatMapDisplay.from_estimator(search(paper_method()), "p", "lam", ax=axes[0], vmin=0, vmax=1)
axes[0].set_title("Converged: only λ matters")

with warnings.catch_warnings():
    warnings.simplefilter("ignore", ConvergenceWarning)  # These fits are cut short on purpose.
    hurried = search(paper_method(finish=False, max_iter=BUDGET))
HeatMapDisplay.from_estimator(hurried, "p", "lam", ax=axes[1], vmin=0, vmax=1)
axes[1].set_title(f"After {BUDGET} row steps: p matters too")

fits = {f"p = {p}": paper_method(lam=3, p=p, finish=False).fit(X, y) for p in PS}
ConvergenceDisplay.from_estimator(fits, ax=axes[2])
axes[2].set_title("p changes the number of steps")

print("Best within the budget:", hurried.best_params_)
print("Steps to converge:", {name: fit.n_iter_ for name, fit in fits.items()})
figure.savefig("tuning.png")
