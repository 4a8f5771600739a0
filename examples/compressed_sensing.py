"""
Compressed sensing of a photograph
==================================

A patch of a photograph from 40% as many random measurements as it has pixels.

A photograph is compressible in the DCT basis, not sparse, so no method recovers it exactly.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
from scipy.fft import dctn, idctn
from sklearn.datasets import load_sample_image
from sklearn.linear_model import LassoCV, OrthogonalMatchingPursuitCV

from sklearn_wrask import SparseKaczmarzRegressor

SIDE = 40
petals = load_sample_image("flower.jpg")[270:350, 200:280] / 255
patch = petals.reshape(SIDE, 2, SIDE, 2, 3).mean(axis=(1, 3, 4))
masks = np.random.default_rng(0).standard_normal((int(0.4 * SIDE**2), SIDE, SIDE))
y = (masks * patch).sum(axis=(1, 2))
X = dctn(masks, axes=(1, 2), norm="ortho").reshape(len(masks), -1)

models = {
    "Sparse Kaczmarz": SparseKaczmarzRegressor(fit_intercept=False, random_state=0),
    "LassoCV": LassoCV(fit_intercept=False, max_iter=10_000),
    "OMP, cross-validated": OrthogonalMatchingPursuitCV(fit_intercept=False),
}
models["Sparse Kaczmarz"].fit(X, y)  # Loads the kernels, so that the timing is of the fit alone.
figure, axes = plt.subplots(1, 4, figsize=(12, 3.6), layout="constrained")
pictures = {"Original": patch}
for name, model in models.items():
    started = time.perf_counter()
    model.fit(X, y)
    seconds = time.perf_counter() - started
    picture = idctn(model.coef_.reshape(SIDE, SIDE), norm="ortho")
    psnr = -10 * np.log10(np.mean((picture - patch) ** 2))
    pictures[f"{name}\n{psnr:.1f} dB in {seconds:.2f} s"] = picture
    print(f"{name}: {psnr:.1f} dB in {seconds:.2f} s")
for ax, (title, picture) in zip(axes, pictures.items(), strict=True):
    ax.imshow(picture, cmap="gray", vmin=0, vmax=1)
    ax.set(title=title, xticks=[], yticks=[])
figure.savefig("compressed_sensing.png")
