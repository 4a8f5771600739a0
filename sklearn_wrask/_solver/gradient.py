"""Accelerated gradient steps on w: the cheapest way near a solution where sweeps do not apply.

They serve groups, and X that gives only products. As with sweeps, u is the misfit over alpha,
and is a proof once z shrinks to w.
"""

import math

import numpy as np

from .._types import EPS, Floats
from .method import Solver
from .problem import Problem, Solution, State, Status, norm

# They have stalled after this many, if the error has not halved in the last two thirds of them.
_PATIENCE = 150
# What a rough fit still lacks is taken to be this many times its last move, squared.
_STEPS_TO_COME = 10
# What Python adds to a step, in entries read.
_STEP_WORK = 200_000
# The step grows by this factor each time, and shrinks when it proves too long.
_GROWTH = 1.03
# In search of a misfit, alpha follows the ratio to it. It moves by at most this factor a step, or
# by its square while there are over a hundred rows for each column in the fit.
_FASTEST = 1.5
# However loose the tolerance, the misfit then comes within twice this share of the one sought.
_WIDEST_BAND = 5e-3


def step_squares(problem: Problem) -> Floats | float:
    """The squared norms that steps are scaled by: one for each group, or one for all."""
    penalty, squares = problem.penalty, problem.statistics.column_squares
    if not np.ptp(squares):
        return float(squares[0]) or 1.0
    squares = (penalty.sizes(np.sqrt(squares)) / penalty.sizes(np.ones(len(squares)))) ** 2
    return np.where(squares > 0, squares, squares.max())


class _Steps:
    """FISTA, scaled by the columns' norms, and restarted when it turns back."""

    def __init__(self, solver: Solver, w: Floats) -> None:
        self.problem, self.monitor = problem, _ = solver.problem, solver.monitor
        self._squares = step_squares(problem)
        self._length, self._age = 0.5, 0
        self.w, self.residual, self.correlation = w, problem.target, problem.statistics.correlation
        if w.any():
            self.residual = problem.target - problem.rows.dot(w)
            self.correlation = problem.rows.tdot(self.residual)
        self._before = self.w, self.residual, self.correlation

    def take(self, alpha: float) -> tuple[float, float]:
        """Return about how far z was from where it should be, and the squared move of the fit."""
        problem, now = self.problem, (self.w, self.residual, self.correlation)
        momentum = self._age / (self._age + 3)
        ahead, residual, z = (
            _beyond(a, b, momentum) for a, b in zip(now, self._before, strict=True)
        )
        z /= alpha
        while True:
            stride = self._length * alpha / self._squares
            w = problem.penalty.shrink(np.add(moved_z := ahead / stride, z, out=moved_z))
            w *= stride / (1 + stride)
            self.residual = problem.target - problem.rows.dot(w)
            move = w - ahead
            pull = np.divide(move, stride, out=moved_z)
            room, moved = alpha * float(move @ pull), norm(self.residual - residual) ** 2
            if not moved > room + (problem.rows.product_rounding * problem.target_norm) ** 2:
                break
            self._length *= max(0.9 * room / moved, 0.01)
        self._length = min(_GROWTH * self._length, 1.0)
        self._age = self._age + 1 if pull @ w >= pull @ self.w else 0
        self._before, self.w, self.correlation = now, w, problem.rows.tdot(self.residual)
        self.monitor.n_newton_steps += 1
        self.monitor.work += 2 * problem.rows.pass_work
        return norm(pull), room


def glide(
    solver: Solver, alpha: float, start: Solution, rough: float = 0.0, misfit: float | None = None
) -> Solution:
    """The status is "rough" or "converged" as asked, or "stalled" if Newton steps must go on.

    With a `misfit`, alpha moves on the way to where the solution is just within it.
    """
    problem, steps = solver.problem, _Steps(solver, start.state.w)
    band = min(max(problem.accuracy[0], problem.rows.product_rounding), _WIDEST_BAND)
    goal, alpha = alpha, max(min(start.alpha, problem.largest_alpha) / _FASTEST, alpha)
    least, halved, index, size = math.inf, 0, 0, start.size
    status: Status = "stalled"
    while misfit is None or alpha > EPS * problem.largest_alpha:
        affordable = math.inf if misfit else _newton_cost(problem, size)
        if index > min(max(_PATIENCE, 3 * halved), affordable):
            break
        index += 1
        error, moved = steps.take(alpha)
        w, reached = steps.w, norm(steps.residual)
        size = int(np.count_nonzero(w != 0))
        solver.monitor.record(problem.relative(math.sqrt(moved)), size)
        fastest = _FASTEST**2 if 100 * size < problem.rows.n_present else _FASTEST
        if alpha > goal and misfit is None:  # Far fewer columns enter by mistake on the way down.
            alpha, index = max(alpha / fastest, goal), 0
            continue
        noise = reached**2 / problem.rows.n_present
        if rough and _STEPS_TO_COME * moved <= rough * noise * max(size / 100, 1.0):
            status = "rough"
            break
        off = 0.0 if misfit is None else math.log(max(reached / misfit, EPS) / (1 - band))
        allowed = problem.z_accuracy(w) * math.sqrt(size + 1)
        distance = max(error / (3 * allowed), abs(off) / band)
        if distance <= 1 and norm(problem.penalty.shrink(steps.correlation / alpha) - w) <= allowed:
            status = "converged"
            break
        if distance < 0.5 * least:
            least, halved = distance, index
        alpha *= min(max(math.exp(-off), 1 / fastest), _FASTEST)
    state = State(steps.residual / alpha, steps.correlation / alpha, steps.w)
    residual = norm(steps.residual) * (EPS if status == "converged" else 1.0)
    return Solution(problem, state, alpha, status, residual)


def _newton_cost(problem: Problem, size: int) -> float:
    """That of the Gram matrix of the support and of a few factors of it, in these steps."""
    rows = problem.rows
    if size > rows.gram_limit:
        return math.inf
    if not rows.holds_columns:
        return _PATIENCE + size
    return 20 + size**2 * (size + rows.shape[0] / 20) / (2 * rows.pass_work + _STEP_WORK)


def _beyond(now: Floats, before: Floats, momentum: float) -> Floats:
    ahead = now - before
    ahead *= momentum
    ahead += now
    return ahead
