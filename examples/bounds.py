"""
Bounds on the coefficients
==========================

Filled shapes are not sparse. Bounds on their density let six projections determine them.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

from sklearn_wrask import SparseKaczmarzRegressor

SIDE, N_ANGLES = 48, 6
down, across = np.indices((SIDE, SIDE)).reshape(2, -1) - SIDE / 2
image = 1.0 * (np.hypot(across, down) < 20)
image[np.hypot(across - 7, down + 4) < 6] = 0
image[(np.abs(across + 8) < 4) & (np.abs(down - 5) < 7)] = 0

# A row adds up the pixels in one strip of the image.
strips = [
    np.round(across * np.cos(angle) + down * np.sin(angle)).astype(int) + SIDE
    for angle in (np.arange(N_ANGLES) + 0.3) * np.pi / N_ANGLES
]
X = sp.vstack([sp.csr_array((np.ones(SIDE**2), (each, np.arange(SIDE**2)))) for each in strips])
y = X @ image

pictures = {"The object": image}
for name, options in {
    "positive=True": {"positive": True},
    "bounds=(0, 1)": {"bounds": (0, 1)},
}.items():
    model = SparseKaczmarzRegressor(alpha=0, fit_intercept=False, random_state=0, **options)
    error = np.linalg.norm(model.fit(X, y).coef_ - image) / np.linalg.norm(image)
    pictures[f"{name}\nerror {error:.1e}"] = model.coef_
    print(f"{name}: relative error {error:.1e}")

figure, axes = plt.subplots(1, 3, figsize=(9, 3.9), layout="constrained")
for ax, (title, picture) in zip(axes, pictures.items(), strict=True):
    ax.imshow(picture.reshape(SIDE, SIDE), cmap="gray_r", vmin=0, vmax=1.5)
    ax.set(title=title, xticks=[], yticks=[])
figure.savefig("bounds.png")
