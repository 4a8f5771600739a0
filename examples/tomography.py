"""Thin rings from seven X-ray projections: a sparse matrix, and `positive=True`."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

from sklearn_wrask import SparseKaczmarzRegressor

SIDE, N_ANGLES = 64, 7
across, down = np.meshgrid(*[np.arange(SIDE) - (SIDE - 1) / 2] * 2)


def projection(angle):
    """Share each pixel between the two detector cells nearest to its shadow."""
    shadow = (across * np.cos(angle) + down * np.sin(angle)).ravel() + SIDE
    cell, share = np.divmod(shadow, 1)
    where = (np.r_[cell, cell + 1].astype(int), np.tile(np.arange(SIDE**2), 2))
    return sp.csr_array((np.r_[1 - share, share], where), shape=(2 * SIDE, SIDE**2))


image = np.zeros((SIDE, SIDE))
for x0, y0, radius, density in [(0, 0, 24, 0.6), (-8, -6, 7, 1.0), (10, 8, 5, 0.8)]:
    image[np.abs(np.hypot(across - x0, down - y0) - radius) < 0.5] = density
X = sp.vstack([projection(angle) for angle in (np.arange(N_ANGLES) + 0.3) * np.pi / N_ANGLES])
y = X @ image.ravel()

pictures = {f"{np.count_nonzero(image)} of {SIDE**2} pixels are lit": image}
for name, options in {
    "Smallest 2-norm (lam=0)": {"lam": 0},
    "Sparse": {},
    "Sparse and positive": {"positive": True},
}.items():
    model = SparseKaczmarzRegressor(alpha=0, fit_intercept=False, random_state=0, **options)
    picture = model.fit(X, y).coef_.reshape(SIDE, SIDE)
    error = np.linalg.norm(picture - image) / np.linalg.norm(image)
    pictures[f"{name}\nerror {error:.1e}"] = picture
    print(f"{name}: relative error {error:.1e}")

figure, axes = plt.subplots(1, 4, figsize=(12, 3.6), layout="constrained")
for ax, (title, picture) in zip(axes, pictures.items(), strict=True):
    ax.imshow(picture, cmap="gray_r", vmin=0, vmax=1)
    ax.set(title=title, xticks=[], yticks=[])
figure.savefig("tomography.png")
