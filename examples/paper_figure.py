"""
The paper's figure
==================

The paper's Figure 1, beside the rate that its Theorem 1 guarantees for every p.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import normalize

from sklearn_wrask import sparse_kaczmarz
from sklearn_wrask.datasets import make_sparse_system
from sklearn_wrask.diagnostics import convergence_factor

M, N, LAM, TRIALS = 400, 200, 1.0, 15
EXPONENTS = {"0": 0, "1": 1, "m/80": M / 80, "m/40": M / 40, "∞": np.inf}
STEPS = np.arange(0, 3001, 20)
warnings.simplefilter("ignore", ConvergenceWarning)  # Every run uses up its steps.


def errors(A, b, x, p):
    iterates = [np.zeros(N)]
    sparse_kaczmarz(
        A, b, lam=LAM, p=p, sampling="weighted", finish=False, random_state=0,
        tol=0, max_iter=STEPS[-1],
        callback=lambda state: iterates.append(state.x), callback_every=STEPS[1],
    )  # fmt: skip
    curve = np.linalg.norm(iterates - x, axis=1) / np.linalg.norm(x)
    return np.pad(curve, (0, len(STEPS) - len(curve)), mode="edge")


rng = np.random.default_rng(0)
systems = [
    make_sparse_system(normalize(rng.standard_normal((M, N))), 25, random_state=rng)
    for _ in range(TRIALS)
]
figure, (measured, guaranteed) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for label, p in EXPONENTS.items():
    median = np.median([errors(*system, p) for system in systems], axis=0)
    measured.semilogy(STEPS, median, label=f"p = {label}")
    guaranteed.loglog(STEPS[1:], median[1:])

q = np.median([convergence_factor(A, x, LAM) for A, _, x in systems])
start = np.median([np.sqrt(1 + 2 * LAM * np.abs(x).sum() / (x @ x)) for _, _, x in systems])
far = np.geomspace(STEPS[1], 60 / (1 - q), 200)
guaranteed.loglog(far, start * q ** (far / 2), "k--", label=f"Theorem 1, q = 1 − {1 - q:.1e}")
for ax, title in [(measured, f"Median of {TRIALS} trials"), (guaranteed, "The guarantee")]:
    ax.set(title=title, xlabel="Row steps", ylabel="Relative error", ylim=(1e-12, 1e3))
    ax.legend(loc="upper right")
print(f"Theorem 1 guarantees a factor of {q:.8f} a step.")
figure.savefig("paper_figure.png")
