"""
Outliers
========

A sixth of the measurements are wrong. Huber's loss finds them, and fits the rest exactly.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_wrask import SparseKaczmarzRegressor
from sklearn_wrask.datasets import make_sparse_system
from sklearn_wrask.plot import RecoveryDisplay

X, y, coef = make_sparse_system((180, 300), n_nonzero=10, random_state=0)
rng = np.random.default_rng(1)
wrong = rng.choice(180, 30, replace=False)
y[wrong] += 5 * y.std() * rng.standard_normal(30)

figure, axes = plt.subplots(3, figsize=(9, 8), layout="constrained")
for loss, ax in zip(["squared_error", "huber"], axes, strict=False):
    model = SparseKaczmarzRegressor(loss=loss).fit(X, y)
    RecoveryDisplay.from_estimator(model, coef, ax=ax)
    ax.set_title(f'loss="{loss}"')

errors, marked = y - model.predict(X), np.flatnonzero(model.outliers_)
axes[2].plot(errors, ".", color="0.5", label="every row")
axes[2].plot(marked, errors[marked], "o", fillstyle="none", color="C3", label="outliers_")
axes[2].set(xlabel="Row", ylabel="y − prediction")
axes[2].legend()
figure.savefig("outliers.png")
print("Marked exactly the wrong rows:", set(marked) == set(wrong))
