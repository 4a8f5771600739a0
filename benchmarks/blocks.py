"""Lists of blocks, beside SPGL1, FISTA and SPDHG. Every product with any block is counted.

python benchmarks/blocks.py [data folder] [--parts tomography ...]
"""

import warnings
from functools import partial

import numpy as np
import pylops
import scipy.fft
import scipy.sparse as sp
import spgl1
from common import print_table, quietly, relative_error, run_parts, times_in_turn
from operators import Counted
from scipy.ndimage import binary_erosion, gaussian_filter
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigsh

from sklearn_wrask import sparse_kaczmarz

BUDGET = 25


class Blocks:
    """Counts passes, whether the blocks are used one at a time or stacked."""

    def __init__(self, blocks):
        self.list = [Counted(aslinearoperator(block)) for block in blocks]
        self.cuts = np.cumsum([block.shape[0] for block in blocks])
        shape, dtype = (self.cuts[-1], blocks[0].shape[1]), blocks[0].dtype
        self.stacked = LinearOperator(shape, self.forward, self.back, dtype=dtype)

    def forward(self, x):
        return np.concatenate([block.matvec(x) for block in self.list])

    def back(self, u):
        return sum(b.rmatvec(part) for b, part in zip(self.list, self.split(u), strict=True))

    def split(self, u):
        return np.split(u, self.cuts[:-1])

    def passes_of(self, solve):
        for block in self.list:
            block.count = 0
        x = solve()
        return x, sum(block.count * block.shape[0] for block in self.list) / (2 * self.cuts[-1])


def projection(side, angle):
    """Each pixel is shared between the two nearest cells of the detector."""
    position = np.add.outer(*np.outer([np.sin(angle), np.cos(angle)], np.arange(side) - side / 2))
    position = position.ravel() + 0.75 * side
    cells, pixels = np.floor(position).astype(int), np.arange(side**2)
    where = np.r_[cells, cells + 1], np.r_[pixels, pixels]
    shares = np.r_[cells + 1 - position, position - cells]
    return sp.csr_array((shares, where), (3 * side // 2 + 2, side**2))


def outlines(side, seed, filled=False):
    blobs = (
        gaussian_filter(np.random.default_rng(seed).standard_normal((side, side)), side / 14) > 0
    )
    blobs &= np.hypot(*(np.indices(blobs.shape) - side / 2)) < 0.48 * side
    return (blobs if filled else blobs & ~binary_erosion(blobs)).ravel().astype(float)


def scan(side, angles, seed=0):
    if np.isscalar(angles):
        angles = np.arange(angles) * np.pi / angles
    return [projection(side, angle) for angle in angles], outlines(side, seed)


def ours(A, b, **options):
    with warnings.catch_warnings(action="ignore" if "max_passes" in options else "error"):
        return sparse_kaczmarz(A, b, random_state=0, **options).x


def with_spgl1(A, b, **options):
    return quietly(spgl1.spgl1, A, b, iscomplex=np.iscomplexobj(b), **options)[0]


def shrink(z, threshold):
    return z * np.maximum(1 - threshold / np.maximum(np.abs(z), 1e-300), 0)


def norm_of(A):
    return np.sqrt(eigsh(A.H @ A, 1, tol=1e-2)[0][0])


def fista(A, b, threshold, norm, n_passes):
    x = ahead = np.zeros(A.shape[1], b.dtype)
    for k in range(n_passes):
        x, last = shrink(ahead - A.rmatvec(A @ ahead - b) / norm**2, threshold / norm**2), x
        ahead = x + k / (k + 3) * (x - last)
    return x


def spdhg(blocks, b, threshold, norms, ratio, n_passes):
    """Chambolle, Ehrhardt, Richtárik and Schönlieb (2018), with blocks drawn uniformly."""
    rng, parts, count = np.random.default_rng(0), blocks.split(b), len(blocks.list)
    duals, tau = [np.zeros_like(part) for part in parts], 0.99 / (ratio * count * max(norms))
    x = z = ahead = np.zeros(blocks.stacked.shape[1], b.dtype)
    for i in rng.integers(count, size=n_passes * count):
        x, sigma = shrink(x - tau * ahead, tau * threshold), 0.99 * ratio / norms[i]
        dual = (duals[i] + sigma * (blocks.list[i] @ x - parts[i])) / (1 + sigma)
        change, duals[i] = blocks.list[i].rmatvec(dual - duals[i]), dual
        z = z + change
        ahead = z + count * change
    return x


def within_a_budget(blocks, b, noise, error_of):
    """The peers' norms are free, and their thresholds and steps are the best in hindsight."""
    A, sigma = blocks.stacked, noise * np.sqrt(len(b))
    norm, norms = norm_of(A), [norm_of(block) for block in blocks.list]
    thresholds = np.abs(A.rmatvec(b)).max() * np.geomspace(1e-4, 0.1, 7)
    by_spgl1 = (
        blocks.passes_of(partial(with_spgl1, A, b, sigma=sigma, iter_lim=count))
        for count in range(BUDGET // 2, BUDGET)
    )
    candidates = [
        [ours(blocks.list, b, noise_level=noise, max_passes=BUDGET)],
        [ours(A, b, noise_level=noise, max_passes=BUDGET)],
        (fista(A, b, threshold, norm, BUDGET) for threshold in thresholds),
        (x for x, passes in by_spgl1 if passes <= BUDGET),
        (
            spdhg(blocks, b, threshold, norms, ratio * max(norms), BUDGET)
            for threshold in thresholds
            for ratio in np.geomspace(0.003, 3, 7)
        ),
    ]
    return [f"{min(map(error_of, each), default=np.nan):.3f}" for each in candidates]


BUDGET_HEADER = ["case", "ours", "ours, stacked", "FISTA", "SPGL1", "SPDHG"]


def tomography(_):
    rows = []
    for side, n_angles in (64, 32), (96, 40), (128, 48), (128, 90), (192, 64), (64, 20):
        matrices, x = scan(side, n_angles, seed=side + n_angles)
        blocks, b = Blocks(matrices), sp.vstack(matrices) @ x
        found, passes = blocks.passes_of(partial(ours, blocks.list, b))
        for tol in 10.0 ** -np.arange(5, 11):
            options = {"opt_tol": tol, "bp_tol": tol, "ls_tol": tol, "iter_lim": 9000}
            theirs, their_passes = blocks.passes_of(
                partial(with_spgl1, blocks.stacked, b, **options)
            )
            if relative_error(theirs, x) < 1e-6:
                break
        # The matrix rounds differently, which can keep SPGL1 from stopping where it did above.
        options["iter_lim"] = min(round(their_passes), options["iter_lim"])
        solvers = partial(ours, matrices, b), partial(with_spgl1, sp.vstack(matrices), b, **options)
        solvers[0]()  # It may have to load or compile kernels.
        seconds = times_in_turn(solvers, 2)
        rows.append(
            [
                f"{side}×{side}, {n_angles} angles",
                f"{passes:.0f}, {seconds[0]:.2f} s, {relative_error(found, x):.0e}",
                f"{their_passes:,.0f}, {seconds[1]:.2f} s, {relative_error(theirs, x):.0e}",
                f"{seconds[1] / seconds[0]:.1f}×",
            ]
        )
    print_table("Passes, time and error", ["case", "ours", "SPGL1", "speed-up"], rows)


def with_noise(name, matrices, x):
    blocks = Blocks(matrices)
    clean = blocks.stacked @ x
    noise = 0.01 * clean.std()
    b = clean + noise * np.random.default_rng(1).standard_normal(len(clean))
    return [name, *within_a_budget(blocks, b, noise, partial(relative_error, truth=x))]


def noisy_tomography(_):
    rows = [
        with_noise(f"{side}×{side}, {n_angles} angles", *scan(side, n_angles, seed=side))
        for side, n_angles in ((64, 32), (128, 48))
    ]
    print_table(f"Error after {BUDGET} passes, with 1% noise", BUDGET_HEADER, rows)


def coils(folder):
    """SENSE under wavelets. A tenth of the samples outside the centre are held out."""
    if not folder:
        return
    kspace = np.load(folder / "complex" / "mri_brain_8coil.npz")["kspace"].astype(complex)
    shape, kspace = kspace.shape[1:], np.fft.ifftshift(kspace, axes=(1, 2))
    radius = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij"))
    # The fully sampled centre gives each coil's sensitivity.
    smooth = np.fft.fftshift(np.fft.ifft2(kspace * np.exp(-((radius / 0.03) ** 2))), axes=(1, 2))
    sensitivities = smooth / np.linalg.norm(smooth, axis=0)
    taken, radius = np.flatnonzero(kspace.any(axis=0)), radius.ravel()
    is_held = (np.random.default_rng(0).random(len(taken)) < 0.1) & (radius[taken] > 0.08)
    wavelets = pylops.signalprocessing.DWT2D(shape, wavelet="db4", level=3, dtype=complex)

    def coil(sensitivity, rows):
        def forward(x):
            image = sensitivity * wavelets.rmatvec(x).reshape(shape)
            return scipy.fft.fft2(np.fft.ifftshift(image), norm="ortho").ravel()[rows]

        def back(u):
            padded = np.zeros(radius.size, complex)
            padded[rows] = u
            image = np.fft.fftshift(scipy.fft.ifft2(padded.reshape(shape), norm="ortho"))
            return wavelets.matvec((sensitivity.conj() * image).ravel())

        return LinearOperator((len(rows), wavelets.shape[0]), forward, back, dtype=complex)

    samples, train, test = kspace.reshape(len(kspace), -1), taken[~is_held], taken[is_held]
    blocks, held = (Blocks([coil(each, rows) for each in sensitivities]) for rows in (train, test))
    outermost = samples[:, train[radius[train] > np.quantile(radius[train], 0.95)]]
    noise = np.sqrt(np.mean(np.abs(outermost) ** 2))

    def error_of(x):
        return relative_error(held.stacked @ x, samples[:, test].ravel())

    row = ["eight coils", *within_a_budget(blocks, samples[:, train].ravel(), noise, error_of)]
    print_table(f"Error on held-out samples after {BUDGET} passes", BUDGET_HEADER, [row])


def shots(_):
    """Kirchhoff modelling of scatterers, one source at a time."""
    z, x, t = 8.0 * np.arange(40), 8.0 * np.arange(60), 0.004 * np.arange(200)
    wavelet, _, centre = pylops.utils.wavelets.ricker(t[:31], f0=25)
    receivers = np.array([np.linspace(0, x[-1], 12), np.zeros(12)])
    model = partial(quietly, pylops.waveeqprocessing.Kirchhoff, mode="analytic", engine="numba")
    blocks = [
        model(z, x, t, np.array([[source], [0.0]]), receivers, 1500.0, wavelet, centre)
        for source in np.linspace(0, x[-1], 16)
    ]
    rng = np.random.default_rng(0)
    truth = rng.standard_normal(2400) * (rng.permutation(2400) < 60)
    rows = [with_noise("16 shots", blocks, truth)]
    print_table(f"Error after {BUDGET} passes, with 1% noise", BUDGET_HEADER, rows)


if __name__ == "__main__":
    parts = tomography, noisy_tomography, coils, shots
    run_parts(__doc__, parts, "spgl1", "pylops")
