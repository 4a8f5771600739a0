"""
Tomography
==========

Tomography from a list of operators, one for each angle, beside SPGL1, FISTA and SPDHG.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
import scipy.sparse as sp
import spgl1

from sklearn_wrask import sparse_kaczmarz

SIDE, N_ANGLES, N_PASSES = 96, 36, 60
across, down = np.meshgrid(*[np.arange(SIDE) - (SIDE - 1) / 2] * 2)


def projection(angle):
    """Share each pixel between the two detector cells nearest to its shadow."""
    shadow = (across * np.cos(angle) + down * np.sin(angle)).ravel() + SIDE
    cell, share = np.divmod(shadow, 1)
    where = (np.r_[cell, cell + 1].astype(int), np.tile(np.arange(SIDE**2), 2))
    return pylops.MatrixMult(sp.csr_array((np.r_[1 - share, share], where), (2 * SIDE, SIDE**2)))


def error(x):
    return np.linalg.norm(x - image.ravel()) / np.linalg.norm(image)


image = np.zeros((SIDE, SIDE))
for x0, y0, radius, density in [(0, 0, 40, 0.6), (-12, -9, 14, 1.0), (17, 14, 9, 0.8)]:
    image[np.abs(np.hypot(across - x0, down - y0) - radius) < 0.5] = density
angles = [projection(np.pi * k / N_ANGLES) for k in range(N_ANGLES)]
sinogram = np.array([angle @ image.ravel() for angle in angles])

result = sparse_kaczmarz(angles, sinogram, random_state=0)
passes = result.n_products / (2 * N_ANGLES)
print(f"Relative error {error(result.x):.0e} after {passes:.0f} passes, checks included")

# The same fit again, to note its error after each pass of steps.
ours = []
sparse_kaczmarz(angles, sinogram, random_state=0, callback=lambda state: ours.append(state))
overhead = passes - result.n_iter / N_ANGLES
curves = {"sparse Kaczmarz": [(s.n_iter / N_ANGLES + overhead, error(s.x)) for s in ours]}

# The peers have the steps and the threshold that do best here.
A, b = pylops.VStack(angles), sinogram.ravel()
curves["SPGL1"] = []
for count in range(5, N_PASSES, 5):
    x, _, _, info = spgl1.spg_bp(A, b, iter_lim=count)
    curves["SPGL1"].append(((info["nprodA"] + info["nprodAt"]) / 2, error(x)))

errors = []
pylops.optimization.sparsity.fista(
    A, b, niter=N_PASSES, eps=25.0, callback=lambda x: errors.append(error(x))
)
curves["FISTA"] = list(enumerate(errors, 1))

# SPDHG also takes one angle at a time. An angle's squared norm is about 1.5 times the side.
rng, dual_step = np.random.default_rng(0), 0.5
step = 1 / (dual_step * 1.5 * SIDE * N_ANGLES)
x = back_projection = ahead = np.zeros(SIDE**2)
curves["SPDHG"] = []
for count in range(1, N_PASSES + 1):
    for k in rng.integers(N_ANGLES, size=N_ANGLES):
        x = x - step * ahead
        x = x - x.clip(-step, step)
        change = angles[k].H @ (dual_step * (angles[k] @ x - sinogram[k]))
        back_projection = back_projection + change
        ahead = back_projection + N_ANGLES * change
    curves["SPDHG"].append((count, error(x)))

figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
axes[0].imshow(sinogram.T, cmap="gray_r", aspect="auto")
axes[0].set(title=f"{N_ANGLES} projections", xlabel="angle", ylabel="detector cell")
axes[1].imshow(result.x.reshape(SIDE, SIDE), cmap="gray_r")
axes[1].set(title=f"Recovered in {passes:.0f} passes", xticks=[], yticks=[])
for name, curve in curves.items():
    axes[2].semilogy(*np.transpose(curve), label=name)
axes[2].set(xlabel="passes over the data", ylabel="relative error", xlim=(0, N_PASSES))
axes[2].legend()
figure.savefig("tomography.png")
