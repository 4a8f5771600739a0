"""
Quick start
===========

The default fit recovers a sparse signal. Tuning p and λ then beats the Lasso on rounded readings.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LassoCV
from sklearn.metrics import root_mean_squared_error
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_wrask import SparseKaczmarzRegressor
from sklearn_wrask.datasets import make_sparse_system
from sklearn_wrask.plot import HeatMapDisplay, RecoveryDisplay

print("The first run compiles the kernels, which takes some seconds.")
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.6), layout="constrained")

X, y, coef = make_sparse_system((200, 1000), n_nonzero=20, random_state=0)
model = SparseKaczmarzRegressor(random_state=0).fit(X, y)
error = np.linalg.norm(model.coef_ - coef) / np.linalg.norm(coef)
print(f"Recovered {np.count_nonzero(model.coef_)} non-zeros, with relative error {error:.0e}.")
RecoveryDisplay.from_estimator(model, coef, ax=left)
left.set_title("The default: 200 measurements of 1,000 unknowns")

X, exact, coef = make_sparse_system((2000, 100), n_nonzero=10, random_state=0)
X_new = np.random.default_rng(1).standard_normal(X.shape)
rounded = 4 * np.round(exact / 4)
pipeline = Pipeline([("scale", StandardScaler()), ("wrask", model)])
grid = {"wrask__p": [0, 2, 8], "wrask__lam": ["0.1*max", "1*max", "10*max"]}
search = GridSearchCV(pipeline, grid, scoring="neg_mean_squared_error")
for name, each in {"LassoCV": LassoCV(), "The search": search}.items():
    predicted = each.fit(X, rounded).predict(X_new)
    print(f"{name} is off by {root_mean_squared_error(X_new @ coef, predicted):.2f} on new rows.")
print(f"It chose {search.best_params_}.")
HeatMapDisplay.from_estimator(search, "p", "lam", ax=right)
right.set_title("The paper's iteration, tuned on rounded readings")

figure.savefig("quick_start.png")
print("The picture is in quick_start.png.")
