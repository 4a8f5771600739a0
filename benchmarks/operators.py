"""Operators and complex data, beside SPGL1 and PyLops' FISTA.

python benchmarks/operators.py [data folder] [--parts exact ...]
"""

from functools import partial

import numpy as np
import pylops
import scipy.fft
import spgl1
from common import peak_bytes, print_table, quietly, relative_error, run_parts, timed, times_in_turn
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator
from sklearn.datasets import load_sample_image

from sklearn_wrask import sparse_kaczmarz


class Counted(LinearOperator):
    def __init__(self, A):
        super().__init__(A.dtype, A.shape)
        self.A, self.count = A, 0

    def _matvec(self, x):
        self.count += 1
        return self.A.matvec(x.ravel())

    def _rmatvec(self, u):
        self.count += 1
        return self.A.rmatvec(u.ravel())


def some_rows_of(forward, back, n, rows, dtype=float):
    """Of an orthonormal transform from `scipy.fft`."""

    def adjoint(u):
        padded = np.zeros(n, dtype)
        padded[rows] = u
        return back(padded, norm="ortho")

    shape = len(rows), n
    return LinearOperator(shape, lambda x: forward(x, norm="ortho")[rows], adjoint, dtype=dtype)


def sparse_under_a_transform(n, k, dtype):
    rng, fft = np.random.default_rng(0), scipy.fft
    pair = (fft.dct, fft.idct) if dtype is float else (fft.fft, fft.ifft)
    A, x = some_rows_of(*pair, n, rng.permutation(n)[: n // 4], dtype), np.zeros(n, dtype)
    phases = 1 if dtype is float else np.exp(2j * np.pi * rng.random(k))
    x[rng.permutation(n)[:k]] = rng.standard_normal(k) * phases
    return A, A @ x, x


def cheapest(solvers, A, is_good):
    """The first of the solvers whose answer is good, or else the last, and its products."""
    for solve in solvers:
        if is_good(x := solve(counted := Counted(A))):
            break
    return partial(solve, A), counted.count, x


def race(entries, truth):
    seconds = times_in_turn([solve for solve, _, _ in entries], 5)
    cells = zip(seconds, entries, strict=True)
    return seconds, [f"{s:.2f} s, {n}, {relative_error(x, truth):.3g}" for s, (_, n, x) in cells]


def ours(b, **options):
    return lambda A: sparse_kaczmarz(A, b, **options).x


def with_spgl1(b, **options):
    return lambda A: quietly(spgl1.spgl1, A, b, iscomplex=np.iscomplexobj(b), **options)[0]


def exact(_):
    rows = []
    for dtype in (float, complex):
        for k in (1000, 3000):
            A, b, x = sparse_under_a_transform(65536, k, dtype)
            is_good = partial(lambda x, found: relative_error(found, x) < 1e-6, x)
            tols = 10.0 ** -np.arange(4, 11)
            peers = [with_spgl1(b, opt_tol=tol, bp_tol=tol, ls_tol=tol) for tol in tols]
            entries = [cheapest(each, A, is_good) for each in ([ours(b)], peers)]
            seconds, cells = race(entries, x)
            rows.append([f"{dtype.__name__}, k={k}", *cells, f"{seconds[1] / seconds[0]:.1f}×"])
    print_table("Time, products and error", ["case", "ours", "SPGL1", "speed-up"], rows)


def a_million_unknowns(_):
    n, k = 2**20, 20_000
    A, b, x = sparse_under_a_transform(n, k, float)
    seconds, result = timed(sparse_kaczmarz, A, b)
    vectors = peak_bytes(partial(sparse_kaczmarz, A, b)) / x.nbytes
    row = [
        f"{seconds:.1f}",
        result.n_products,
        f"{relative_error(result.x, x):.0e}",
        f"{vectors:.0f}",
    ]
    print_table(f"n={n}, k={k}", ["seconds", "products", "error", "peak memory, in vectors"], [row])


def compressible_signals(folder):
    rng = np.random.default_rng(0)
    if folder:
        ecg = np.load(folder / "signals" / "ecg_mitbih208.npz")["signal"][:65536].astype(float)
        rows = np.sort(rng.permutation(len(ecg))[: int(0.4 * len(ecg))])
        A = some_rows_of(scipy.fft.idct, scipy.fft.dct, len(ecg), rows)
        yield "ECG, 40% of it", A, scipy.fft.dct((ecg - ecg.mean()) / ecg.std(), norm="ortho")
    image = load_sample_image("china.jpg").mean(axis=2)[100:356, 200:456] / 255
    wavelets = pylops.signalprocessing.DWT2D(image.shape, wavelet="db4", level=4)
    pixels = pylops.Restriction(image.size, np.sort(rng.permutation(image.size)[: image.size // 2]))
    yield "image, half of it", pixels @ wavelets.H, wavelets.matvec(image.ravel())


def with_fista(b, threshold, n_iter):
    """It is told the threshold that gives the noise level, and the best step."""
    fista = partial(pylops.optimization.sparsity.fista, eps=2 * threshold, alpha=1.0, tol=0)
    return lambda A: fista(pylops.aslinearoperator(A), b, niter=n_iter)[0]


def compressible(folder):
    """Each takes the least work that leaves its error and misfit within 1% of the solution's."""
    rows, tols = [], (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
    for name, A, x in compressible_signals(folder):
        for noise in (0.02, 0.1):
            b = A @ x + noise * np.random.default_rng(1).standard_normal(A.shape[0])
            best, sigma = sparse_kaczmarz(A, b, noise_level=noise), noise * np.sqrt(len(b))

            def is_good(found, A=A, b=b, x=x, best=best, sigma=sigma):
                is_close = relative_error(found, x) <= 1.01 * relative_error(best.x, x)
                return is_close and np.linalg.norm(A @ found - b) <= 1.01 * sigma

            ladders = [
                [ours(b, noise_level=noise, tol=tol) for tol in tols],
                [with_spgl1(b, sigma=sigma, opt_tol=tol) for tol in tols],
                [with_fista(b, best.alpha * best.lam, int(1.15**i)) for i in range(15, 45)],
                [ours(b, noise_level=noise)],
            ]
            _, cells = race([cheapest(ladder, A, is_good) for ladder in ladders], x)
            rows.append([f"{name}, noise {noise}", *cells])
    header = ["case", "ours", "SPGL1", "FISTA", "ours, tol=1e-8"]
    print_table("Time, products and error", header, rows)


def spikes_under_a_blur(seed):
    rng = np.random.default_rng(seed)

    def blur(v):
        return gaussian_filter(v.reshape(128, 128), 1.5, mode="wrap").ravel()

    wavelet, _, centre = pylops.utils.wavelets.ricker(0.004 * np.arange(41), f0=15)
    operators = {
        "150 points, blurred, 128×128": (
            LinearOperator((128**2,) * 2, blur, blur, dtype=float),
            150,
        ),
        "60 spikes, Ricker wavelet, 4,000": (
            pylops.signalprocessing.Convolve1D(4000, wavelet, centre),
            60,
        ),
    }
    for name, (A, k) in operators.items():
        x = np.zeros(A.shape[1])
        x[rng.permutation(len(x))[:k]] = rng.uniform(0.3, 1, k)
        noise = 0.02 * np.std(A @ x)
        yield name, A, A @ x + noise * rng.standard_normal(len(x)), x, noise


def deconvolution(_):
    """The median products and error of five draws, with 2% noise."""
    found = {}
    for seed in range(10, 15):
        for name, A, b, x, noise in spikes_under_a_blur(seed):
            choices = {"noise_level": noise}, {"alpha": "auto"}, {"noise_level": noise, "tol": 1e-2}
            fits = [sparse_kaczmarz(A, b, **options) for options in choices]
            found.setdefault(name, []).append(
                [(f.n_products, relative_error(f.x, x)) for f in fits]
            )
    rows = [
        [name, *(f"{n:,.0f}, {error:.3f}" for n, error in np.median(draws, axis=0))]
        for name, draws in found.items()
    ]
    print_table(
        "Deconvolution", ["case", "noise_level", 'alpha="auto"', "noise_level, tol=1e-2"], rows
    )


if __name__ == "__main__":
    run_parts(__doc__, (exact, a_million_unknowns, compressible, deconvolution), "spgl1", "pylops")
