"""A measured micro-CT scan, beside SART and total variation. The error is on held-out angles.

python benchmarks/tooth.py <data folder>
"""

from itertools import product

import numpy as np
import scipy.sparse as sp
from common import print_table, relative_error, run_parts

from sklearn_wrask import sparse_kaczmarz

SIDE, BINNING, FIRST_CELL = 192, 2, 104
BUDGET, SEEDS = 25, range(5)
# Relative to the measurements. It is what the coarse pixels leave, and not only noise.
NOISE = 0.01


def projection(angle, axis):
    """Each pixel is shared between the two nearest cells of the detector."""
    offsets = np.arange(SIDE) - (SIDE - 1) / 2
    position = np.add.outer(-np.sin(angle) * offsets, np.cos(angle) * offsets).ravel() + axis
    below, pixels = np.floor(position).astype(int), np.tile(np.arange(SIDE**2), 2)
    cells, shares = np.r_[below, below + 1], np.r_[below + 1 - position, position - below]
    hits = (cells >= 0) & (cells < SIDE)
    return sp.csr_array((shares[hits], (cells[hits], pixels[hits])), (SIDE, SIDE**2))


def load(folder, which):
    """A block for each of these angles, and a row of measurements for each."""
    with np.load(folder / "tomography" / "tooth.npz") as data:
        cells = data["sinogram"][which, FIRST_CELL : FIRST_CELL + BINNING * SIDE].astype(float)
        axis = (float(data["centre"]) - FIRST_CELL + 0.5) / BINNING - 0.5
        blocks = [projection(angle, axis) for angle in data["angles"][which]]
    return blocks, cells.reshape(-1, SIDE, BINNING).mean(axis=2)


def sart(blocks, sinogram, seed):
    """Andersen and Kak (1984), with positivity."""
    rng, x = np.random.default_rng(seed), np.zeros(SIDE**2)
    sums = [[np.maximum(A.sum(axis=axis), 1e-9) for axis in (1, 0)] for A in blocks]
    for i in np.concatenate([rng.permutation(len(blocks)) for _ in range(BUDGET)]):
        A, (of_rows, of_columns) = blocks[i], sums[i]
        x = np.maximum(x + A.T @ ((sinogram[i] - A @ x) / of_rows) / of_columns, 0.0)
    return x


def total_variation(blocks, sinogram, weight, ratio):
    """By SPDHG, with positivity. Every other step is on the gradient, which counts as no work."""
    steps, identity = sp.eye_array(SIDE - 1, SIDE, k=1) - sp.eye_array(SIDE - 1, SIDE), sp.eye(SIDE)
    steps = sp.vstack([steps, sp.csr_array((1, SIDE))])
    norm = (1.5 * SIDE) ** 0.5  # Of a block. The gradient is scaled to the same.
    gradient = sp.vstack([sp.kron(steps, identity), sp.kron(identity, steps)], "csr")
    operators, count = [*blocks, norm / 8**0.5 * gradient], len(blocks)
    sigma, tau = 0.99 * ratio / norm, 0.99 / (2 * count * ratio * norm)
    rng, duals = np.random.default_rng(0), [np.zeros(A.shape[0]) for A in operators]
    x = z = ahead = np.zeros(SIDE**2)
    for i in np.minimum(rng.integers(2 * count, size=2 * count * BUDGET), count):
        x = np.maximum(x - tau * ahead, 0.0)
        dual = duals[i] + sigma * (operators[i] @ x)
        if i < count:
            dual = (dual - sigma * sinogram[i]) / (1 + sigma)
        else:
            dual /= np.tile(np.maximum(np.hypot(*dual.reshape(2, -1)) / weight, 1.0), 2)
        change, duals[i] = operators[i].T @ (dual - duals[i]), dual
        z = z + change
        ahead = z + (2 * count if i < count else 2) * change
    return x


def scan(folder, n_angles):
    taken = np.linspace(0, 180, n_angles, endpoint=False).round().astype(int)
    blocks, sinogram = load(folder, taken)
    held, measured = load(folder, np.setdiff1d(np.arange(3, 180, 9), taken))
    noise_level, held = NOISE * np.sqrt(np.mean(sinogram**2)), sp.vstack(held)

    def error(x):
        return relative_error(held @ x, measured.ravel())

    row = [n_angles]
    for options in {"noise_level": noise_level, "max_passes": BUDGET}, {"alpha": "auto"}:
        fits = [sparse_kaczmarz(blocks, sinogram, random_state=seed, **options) for seed in SEEDS]
        passes = max(fit.n_products for fit in fits) / (2 * n_angles)
        row.append(f"{max(error(fit.x) for fit in fits):.3f} ({passes:.0f})")
    row.append(f"{np.mean([error(sart(blocks, sinogram, seed)) for seed in SEEDS]):.3f}")
    settings = product(np.geomspace(0.002, 0.2, 5), np.geomspace(0.03, 3, 5))
    best = min(error(total_variation(blocks, sinogram, *each)) for each in settings)
    return [*row, f"{best:.3f}"]


def tooth(folder):
    header = ["angles", "noise_level", 'alpha="auto"', "SART", "total variation"]
    title = f"Our worst error of {len(SEEDS)} seeds (and passes). The peers get {BUDGET} passes"
    print_table(title, header, [scan(folder, n_angles) for n_angles in (10, 20, 45)])


if __name__ == "__main__":
    run_parts(__doc__, (tooth,))
