"""Noisy measurements of an image, in blocks that each see much of it, as angles or shots do.

Filled objects are not sparse, and the Lasso draws them as spikes. The paper's iteration at a lam of
a few times the brightest pixel suits both them and outlines, and takes a few passes.
"""

import math
from contextlib import suppress
from itertools import islice

import numpy as np

from .._rows.meter import OutOfWorkError
from .._solver.kaczmarz.averaged import AveragedSteps
from .._solver.problem import Solution
from .._solver.solver import Solver
from .early_stopping import final_run, held_out_curve, mean_iterates, measured
from .exact import ExactSearch, certified
from .folds import N_FOLDS, Fold, split
from .path import Selected
from .samples import Samples

#: Of the largest value. From 4 to 10 do about as well.
PIXEL_MULTIPLE = 5.0


def with_lam_for_an_image(solver: Solver, samples: Samples) -> Solver:
    """Two passes at lam = 0 show the largest value.

    A regression on one column credits a pixel with all that its rays cross, and is far larger.
    """
    penalty, n_steps = solver.problem.penalty, 2 * len(solver.problem.rows.blocks)
    plain = solver.with_penalty(penalty.with_lam(0.0))
    steps = AveragedSteps(plain.with_options(step="inexact"), samples.rows, samples.weights)
    steps.mean_until(n_steps // 2)
    w = steps.mean_until(n_steps)
    return solver.with_penalty(penalty.with_lam(PIXEL_MULTIPLE * penalty.largest_relative_size(w)))


def _held_out_blocks(samples: Samples) -> list[Fold]:
    """Every fifth block, so that neighbouring angles stay in the fit."""
    rows = samples.problem.rows
    is_held = np.zeros(rows.shape[0], dtype=bool)
    blocks = [block for block in rows.blocks if block.has_weight]
    for block in blocks[min(N_FOLDS, len(blocks)) // 2 :: N_FOLDS]:
        is_held[block.rows] = True
    weights, is_held = samples.row_weights, is_held[:: rows.n_components]
    return [split(samples, weights * ~is_held, weights * is_held)]


def fit_image(solver: Solver, stepping: Solver, samples: Samples) -> Selected:
    """Stop by held-out blocks, unless there is an exact fit. A path would take too many passes."""
    # The image of the fold lacks some angles, so it stays out of the mean.
    curve = held_out_curve(stepping, samples, _held_out_blocks(samples))._replace(fits=[])
    averaged = None if curve.is_noiseless else final_run(stepping, samples, curve)
    try:
        if exact := ExactSearch(solver, samples).greedily(solver.problem.origin()):
            return Selected(certified(solver, exact), "exact_fit")
    except OutOfWorkError:
        if not averaged:
            raise
    return averaged or final_run(stepping, samples, curve)


def image_at_noise_level(stepping: Solver, samples: Samples, allowed: float) -> Solution:
    """Go on until all iterates in the mean are within the level, if the budget allows."""
    points, misfits = mean_iterates(stepping, samples), []
    for count, w in points:
        fit = measured(stepping, stepping.problem, w)
        misfits.append(fit.misfit)
        if fit.misfit <= allowed:
            break
        if count == stepping.options.max_iter:
            return fit._replace(status="max_iter")
        if _is_out_of_reach(allowed, misfits, stepping.options.max_iter / max(count, 1)):
            return fit._replace(status="stalled")
    with suppress(OutOfWorkError):
        for _, w in islice(points, 2):
            fit = measured(stepping, fit.problem, w)
    return fit._replace(status="converged")


def _is_out_of_reach(level: float, misfits: list[float], growth_left: float) -> bool:
    """Even if every doubling of the steps gained as much as the last, which took two checks."""
    if len(misfits) < 3 or misfits[-3] == misfits[0]:  # It takes z a while to reach lam.
        return False
    gain = math.log(misfits[-3] / misfits[-1])
    return gain * math.log2(growth_left) < math.log(misfits[-1] / level)
