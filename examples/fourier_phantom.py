"""
Fourier imaging with PyLops
===========================

A phantom from a quarter of its Fourier coefficients, through PyLops operators.

It needs `pip install pylops PyWavelets`. The matrix would take a gigabyte, and is never formed.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops

from sklearn_wrask import sparse_kaczmarz

SIDE, NOISE = 128, 0.002
# The centre, the half axes and the brightness of each ellipse.
ELLIPSES = [
    (0, 0, 0.85, 0.7, 1.0),
    (0, 0, 0.78, 0.63, -0.7),
    (-0.1, 0.25, 0.35, 0.13, 0.3),
    (-0.1, -0.25, 0.3, 0.15, -0.2),
    (0.5, 0, 0.1, 0.2, 0.5),
]
down, across = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
phantom = sum(v * (np.hypot((down - y) / a, (across - x) / b) < 1) for y, x, a, b, v in ELLIPSES)

# Low frequencies are sampled most densely, as in MRI.
rng, frequencies = np.random.default_rng(0), np.fft.fftfreq(SIDE)
density = 1 / (np.hypot(frequencies[:, None], frequencies) + 0.01) ** 1.5
taken = rng.choice(SIDE**2, SIDE**2 // 4, replace=False, p=density.ravel() / density.sum())
fourier = pylops.signalprocessing.FFT2D(phantom.shape, norm="ortho")
scanner = pylops.Restriction(SIDE**2, taken, dtype=complex) @ fourier
wavelets = pylops.signalprocessing.DWT2D(phantom.shape, wavelet="haar", level=4, dtype=complex)
noise = NOISE / np.sqrt(2) * rng.standard_normal((len(taken), 2)) @ [1, 1j]
b = scanner.matvec(phantom.ravel()) + noise

result = sparse_kaczmarz(scanner @ wavelets.H, b, noise_level=NOISE, tol=1e-3)
images = {
    "Phantom": phantom,
    "Zero filling": scanner.rmatvec(b),
    f"{result.n_products} products": wavelets.rmatvec(result.x),
}
figure, axes = plt.subplots(1, 3, figsize=(11, 4), layout="constrained")
for (title, image), ax in zip(images.items(), axes, strict=True):
    image = np.abs(image).reshape(phantom.shape)
    error = np.linalg.norm(image - phantom) / np.linalg.norm(phantom)
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set(
        title=title if title == "Phantom" else f"{title}: error {error:.1%}", xticks=[], yticks=[]
    )
figure.savefig("fourier_phantom.png")
