"""
Denoising by patches
====================

Denoise a photograph by coding each of its patches with a few cosines: many targets on one X.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d, reconstruct_from_patches_2d

from sklearn_wrask import sparse_kaczmarz

NOISE, SIDE = 0.08, 8
clean = load_sample_image("china.jpg").mean(axis=2)[90:190, 130:250] / 255
noisy = clean + NOISE * np.random.default_rng(0).standard_normal(clean.shape)

cosines = np.cos(np.outer(np.arange(SIDE) + 0.5, np.arange(11)) * np.pi / 11)
dictionary = np.kron(cosines, cosines)
dictionary /= np.linalg.norm(dictionary, axis=0)

patches = extract_patches_2d(noisy, (SIDE, SIDE)).reshape(-1, SIDE**2).T
brightness = patches.mean(axis=0)
codes = sparse_kaczmarz(dictionary, patches - brightness, noise_level=0.9 * NOISE).x
coded = (dictionary @ codes + brightness).T.reshape(-1, SIDE, SIDE)
denoised = reconstruct_from_patches_2d(coded, clean.shape)
print(f"{codes.shape[1]} patches, with {np.count_nonzero(codes) / codes.shape[1]:.0f} cosines each")

figure, axes = plt.subplots(1, 3, figsize=(11, 3.5), layout="constrained")
pictures = {"Photograph": clean, "With noise": noisy, "Denoised": denoised}
for ax, (title, picture) in zip(axes, pictures.items(), strict=True):
    if picture is not clean:
        title += f", {-10 * np.log10(np.mean((picture - clean) ** 2)):.1f} dB"
    ax.imshow(picture, cmap="gray", vmin=0, vmax=1)
    ax.set(title=title, xticks=[], yticks=[])
figure.savefig("patch_denoising.png")
