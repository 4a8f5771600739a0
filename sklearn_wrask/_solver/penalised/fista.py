"""FISTA: accelerated proximal gradient steps on w (Beck and Teboulle, 2009).

It solves the problem at alpha > 0 with two products a step, so it goes first where X gives nothing
else. Its steps are scaled by the columns' norms, and restart when they turn back (O'Donoghue and
Candès, 2015). It stalls when progress stops, or once it has cost as much as Newton steps.
"""

import math

import numpy as np

from ..._types import EPS, Floats
from ..optimality import TIGHT_TOL, evaluate_primal
from ..problem import Problem, Solution, norm
from ..solver import Request, Solver
from .working_set import STEPS_TO_COME

_MAX_STEPS = 100_000
_MAX_BACKTRACKS = 50
# It has stalled after this many steps, if the error has not halved in the last two thirds of them.
_PATIENCE = 150
#: With no Newton steps to take over, the proximal point method would be slower still.
LONG_PATIENCE = 3000
# The step grows by this factor each time, and shrinks when it proves too long.
_GROWTH = 1.03
# Alpha moves by at most this factor a step, or falls by its square while there are over a hundred
# rows for each column in the fit.
_FASTEST = 1.5
# After so many steps, in which a well-conditioned fit comes down, it stays above this share of the
# alpha at which no further column would enter. Waiting at once doubles an MRI's error in 25 passes.
_FREE_STEPS, _LEAST_SHARE = 12, 0.5
# However loose the tolerance, the misfit comes within twice this share of one that is sought.
_WIDEST_BAND = 5e-3


def fista(solver: Solver, request: Request, start: Solution, newton_limit: float) -> Solution:
    """`newton_limit` is the largest support that Newton steps could take over."""
    problem, steps = solver.problem, _Steps(solver.problem, start)
    start_alpha = min(start.alpha, problem.largest_alpha)
    alpha = max(start_alpha / _FASTEST, request.alpha)
    if request.misfit is not None and start.size:
        alpha = start_alpha
    least_error, n_steps, halved_at = math.inf, 0, 0
    for _ in range(_MAX_STEPS):
        squared_move = steps.take(alpha)
        solver.monitor.n_newton_steps += 1
        found = evaluate_primal(problem, steps.w, alpha, steps.residual, steps.correlation)
        size = solver.monitor.record(found).size
        fastest_fall = _FASTEST**2 if 100 * size < problem.rows.n_present else _FASTEST
        if request.misfit is None and alpha > request.alpha:
            # Far fewer columns enter by mistake on the way down than after a jump.
            alpha = max(alpha / fastest_fall, request.alpha)
            continue

        overshoot, is_matched = _overshoot(found, request.misfit)
        if found.status == "converged" and is_matched:
            return found
        allowed = request.slack * found.misfit**2 / problem.rows.n_present * max(size / 100, 1.0)
        # While the misfit falls nearly as alpha does, the best point is far off.
        is_far_off = (
            found.misfit < (alpha / start_alpha) ** 0.65 * start.misfit and alpha < start_alpha
        )
        is_still = (1 if is_far_off else STEPS_TO_COME) * squared_move < allowed
        if is_still and _least_alpha(found) <= alpha:
            return found._replace(status="inexact")

        n_steps += 1
        error = max(problem.relative(found.residual), abs(overshoot))
        if error < 0.5 * least_error:
            least_error, halved_at = error, n_steps
        patience = _PATIENCE if size <= newton_limit else LONG_PATIENCE
        has_stalled = n_steps > max(patience, 3 * halved_at)
        # A column of the Gram matrix costs about as much as a step.
        has_paid_for_newton = size <= newton_limit and n_steps > _PATIENCE + size
        if request.misfit is not None:
            alpha *= min(max(math.exp(-overshoot), 1 / fastest_fall), _FASTEST)
            if n_steps > _FREE_STEPS and overshoot > 0:
                alpha = max(alpha, _least_alpha(found))
        is_out_of_reach = request.misfit is not None and alpha < EPS * problem.largest_alpha
        if has_stalled or has_paid_for_newton or is_out_of_reach:
            break
    return found._replace(status="stalled")


def _least_alpha(found: Solution) -> float:
    """On similar columns the misfit lags behind alpha, which must wait for the steps."""
    penalty = found.problem.penalty
    if not penalty.lam:
        return 0.0
    return (
        _LEAST_SHARE * found.alpha * penalty.dual_norm(found.state.z - found.state.w) / penalty.lam
    )


def _overshoot(found: Solution, sought: float | None) -> tuple[float, bool]:
    """How far the log of the misfit is above its aim, and whether it is just within `sought`."""
    if sought is None:
        return 0.0, True
    tol, rounding = found.problem.tol, found.problem.rows.product_rounding
    margin = max(min(tol, TIGHT_TOL), rounding)
    band = 2 * min(max(tol, rounding), _WIDEST_BAND)
    log_ratio = math.log(max(found.misfit / sought, EPS))
    return log_ratio + margin, -band <= log_ratio <= 0


def step_squares(problem: Problem) -> Floats | float:
    """The squared norms that steps are scaled by: one for each group, or one for all."""
    penalty, squares = problem.penalty, problem.statistics.column_squares
    if not np.ptp(squares):
        return float(squares[0]) or 1.0
    squares = (penalty.sizes(np.sqrt(squares)) / penalty.sizes(np.ones(len(squares)))) ** 2
    return np.where(squares > 0, squares, squares.max())


class _Steps:
    """The residual and its correlation are linear in w, so they are extrapolated with it."""

    def __init__(self, problem: Problem, start: Solution) -> None:
        self.problem, self.w = problem, start.state.w
        self._squares = step_squares(problem)
        self._length = 0.5
        self._age = 0  # Steps since the last restart.
        if not start.size:
            self.residual, self.correlation = problem.target, problem.statistics.correlation
        elif start.is_primal and start.problem.target is problem.target and len(start.state.u):
            self.residual, self.correlation = (start.alpha * each for each in start.state[:2])
        else:
            self.residual = -problem.errors(self.w)
            self.correlation = problem.rows.tdot(self.residual)
        self._before = self.w, self.residual, self.correlation

    def take(self, alpha: float) -> float:
        """Return a bound on the squared move of the fit."""
        problem, now = self.problem, (self.w, self.residual, self.correlation)
        momentum = self._age / (self._age + 3)
        pairs = zip(now, self._before, strict=True)
        ahead, residual, z = (new + momentum * (new - old) for new, old in pairs)
        z /= alpha
        rounding = (problem.rows.product_rounding * problem.target_norm) ** 2
        for _ in range(_MAX_BACKTRACKS):
            stride = self._length * alpha / self._squares
            moved_z = ahead / stride
            moved_z += z
            w = problem.penalty.shrink_and_scale(moved_z, stride / (1 + stride))
            self.residual = problem.target - problem.rows.dot(w)
            move = w - ahead
            scaled_move = np.divide(move, stride, out=moved_z)
            bound = alpha * float(move @ scaled_move)
            squared_move = norm(self.residual - residual) ** 2
            if not squared_move > bound + rounding:
                break
            self._length *= max(0.9 * bound / squared_move, 0.01)
        self._length = min(_GROWTH * self._length, 1.0)
        turns_back = scaled_move @ w < scaled_move @ self.w
        self._age = 0 if turns_back else self._age + 1
        self._before = now
        self.w = w
        self.correlation = problem.rows.tdot(self.residual)
        return bound
