"""
Recovery under noise
====================

Cross-validated recovery under 10% noise.

The penalty shrinks the true coefficients, so the best predictor lets false ones in to make up
for it. `debias=True` scores least-squares refits instead, and can afford a smaller support.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_wrask import SparseKaczmarzRegressorCV
from sklearn_wrask.datasets import make_sparse_system
from sklearn_wrask.plot import HeatMapDisplay, PathDisplay, RecoveryDisplay

X, y, coef = make_sparse_system((200, 600), n_nonzero=12, noise=0.1, random_state=1)
figure, axes = plt.subplots(2, 2, figsize=(12, 7), layout="constrained")
for debias, ax in zip([False, True], axes[0], strict=True):
    model = SparseKaczmarzRegressorCV(debias=debias, random_state=0).fit(X, y)
    RecoveryDisplay.from_estimator(model, coef, ax=ax)
    ax.set_title(f"debias={debias}")
    error = np.linalg.norm(model.coef_ - coef) / np.linalg.norm(coef)
    print(f"debias={debias}: {np.count_nonzero(model.coef_)} non-zeros, error {error:.3f}")

PathDisplay.from_estimator(model, X, y, ax=axes[1, 0], linewidth=0.8)
axes[1, 0].set_title("The path, and where the debiased model takes its support")
HeatMapDisplay.from_estimator(model, "alpha", "lam", ax=axes[1, 1], vmin=5 * model.best_score_)
axes[1, 1].set_title("Held-out score of the debiased models")
figure.savefig("noisy_recovery.png")
