"""
Reweighting
===========

Past the limit of basis pursuit: the share of signals recovered, against their sparsity.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import linprog

from sklearn_wrask import sparse_kaczmarz
from sklearn_wrask.datasets import make_sparse_system


def basis_pursuit(A, b):
    parts = linprog(np.ones(2 * A.shape[1]), A_eq=np.hstack([A, -A]), b_eq=b).x
    return np.subtract(*parts.reshape(2, -1))


solvers = {
    "basis pursuit (linear program)": basis_pursuit,
    "sparse_kaczmarz": lambda A, b: sparse_kaczmarz(A, b, noise_level=0).x,
    "reweight=True": lambda A, b: sparse_kaczmarz(A, b, noise_level=0, reweight=True).x,
}
sizes = range(8, 36, 3)
systems = [[make_sparse_system((60, 240), k, random_state=s) for s in range(12)] for k in sizes]
figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for (name, solve), style in zip(solvers.items(), ["s-", ".--", "o-"], strict=True):
    found = [[np.allclose(solve(A, b), x, atol=1e-6) for A, b, x in trials] for trials in systems]
    ax.plot(sizes, np.mean(found, axis=1), style, label=name)
ax.set(xlabel="Non-zeros among 240, from 60 measurements", ylabel="Share recovered exactly")
ax.legend()
figure.savefig("reweighting.png")
