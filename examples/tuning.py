"""
Tuning p and λ
==============

GridSearchCV finds the p that suits the noise: large for rounding, and small for heavy tails.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_wrask import SparseKaczmarzRegressor
from sklearn_wrask.datasets import make_sparse_system
from sklearn_wrask.plot import ConvergenceDisplay, HeatMapDisplay

X, exact, _ = make_sparse_system((1000, 100), n_nonzero=10, random_state=0)
targets = {
    "Rounded readings": 4 * np.round(exact / 4),
    "Heavy tails": exact + np.random.default_rng(0).standard_t(2.5, len(exact)),
}
pipeline = Pipeline(
    [("scale", StandardScaler()), ("wrask", SparseKaczmarzRegressor(random_state=0))]
)
grid = {"wrask__p": [0, 2, 8], "wrask__lam": ["0.1*max", "1*max", "10*max"]}

figure, axes = plt.subplots(1, 3, figsize=(14, 3.8), layout="constrained")
for (name, y), ax in zip(targets.items(), axes, strict=False):
    search = GridSearchCV(pipeline, grid, scoring="neg_mean_squared_error").fit(X, y)
    HeatMapDisplay.from_estimator(search, "p", "lam", ax=ax)
    ax.set_title(name)
    print(f"{name}: {search.best_params_}")

fits = {
    f"p = {p}": SparseKaczmarzRegressor(lam="10*max", p=p, random_state=0).fit(X, y)
    for p in grid["wrask__p"]
}
ConvergenceDisplay.from_estimator(fits, ax=axes[2])
axes[2].set_title("Heavy tails: where runs stop")
figure.savefig("tuning.png")
