"""
Quick start
===========

Recover 20 non-zeros among 1,000 from 200 measurements, then tune p and lam in a Pipeline.
"""

import numpy as np
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_wrask import SparseKaczmarzRegressor
from sklearn_wrask.datasets import make_sparse_system
from sklearn_wrask.plot import RecoveryDisplay

print("The first run compiles the kernels, which takes some seconds.")
X, y, coef = make_sparse_system((200, 1000), n_nonzero=20, random_state=0)
model = SparseKaczmarzRegressor(random_state=0).fit(X, y)
error = np.linalg.norm(model.coef_ - coef) / np.linalg.norm(coef)
print(f"Recovered {np.count_nonzero(model.coef_)} non-zeros, with relative error {error:.0e}.")

pipeline = Pipeline([("scale", StandardScaler()), ("wrask", model)])
search = GridSearchCV(pipeline, {"wrask__p": [2, 20], "wrask__lam": [0.1, 1, 10]}).fit(X, y)
print(f"The search chose {search.best_params_}, with held-out R² {search.best_score_:.4f}.")

display = RecoveryDisplay.from_estimator(model, coef)
display.ax_.set_title("200 measurements of 1,000 unknowns")
display.figure_.set_size_inches(8, 3.4)
display.figure_.savefig("quick_start.png")
print("The picture is in quick_start.png.")
