"""
Streams and Dask
================

Rows that are never all in memory: as a stream of batches, and as a Dask array.
"""

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np

from sklearn_wrask import SparseKaczmarzRegressor

N_ROWS, N_FEATURES, BATCH = 10_000, 1000, 100
rng = np.random.default_rng(0)
coef = np.zeros(N_FEATURES)
coef[rng.choice(N_FEATURES, 40, replace=False)] = rng.standard_normal(40)
# With a `distributed.Client`, the same lines keep the chunks on its workers.
X = da.random.default_rng(0).standard_normal((N_ROWS, N_FEATURES), chunks=(2500, -1)).persist()
signal = (X @ coef).compute() + 3.0


def error(model):
    return np.linalg.norm(model.coef_ - coef) / np.linalg.norm(coef)


figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for noise, ax in zip([0.0, 0.05], axes, strict=True):
    y = signal + noise * np.linalg.norm(coef) * rng.standard_normal(N_ROWS)

    streamed, errors = SparseKaczmarzRegressor(random_state=0), []
    ends = range(BATCH, N_ROWS + 1, BATCH)
    for end in ends:
        streamed.partial_fit(X[end - BATCH : end].compute(), y[end - BATCH : end])
        errors.append(error(streamed))

    whole = SparseKaczmarzRegressor(random_state=0).fit(X, y)

    ax.semilogy(ends, errors, label=f"partial_fit, {BATCH} rows at a time")
    ax.semilogy(N_ROWS, error(whole), "o", label="fit on the Dask array")
    ax.set(title=f"{noise:.0%} noise", xlabel="Rows", ylabel="Relative error")
    ax.legend()
    print(f"{noise:.0%} noise: error {errors[-1]:.1e} streamed, {error(whole):.1e} on Dask")
figure.savefig("streaming_and_dask.png")
