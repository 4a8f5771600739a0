"""The one optimality test.

w is the solution if there is a dual vector u that satisfies two equations:

    Xw + alpha·u = target        w = S(Xᵀu)

Dual methods take w from the second, primal ones take u from the first, and PDHG approaches both.
So the residual is the larger of their errors, each relative to its own size. The second counts
for at most 1, and in root mean square over the support.
"""

import math

import numpy as np

from .._types import Floats
from .problem import Problem, Solution, State, Status, norm

#: Of z, relative to itself. No method is asked for more.
FINEST = 1e-11
#: The default. What a looser tol must not change is solved to this.
TIGHT_TOL = 1e-8
_MOST_ROUNDING = 1e-6
_LOOSE = 1e-6


def evaluate(
    problem: Problem, state: State, alpha: float, misfit: float, equation_error: float | None = None
) -> Solution:
    """Test a state. `equation_error` is that of the first equation, unless u was taken from it."""
    tolerance, unit = problem.tolerance.at(state.w), problem.target_norm or 1.0
    square, size, largest = problem.penalty.compare(state.z, state.w)
    error, scale = math.sqrt(square), math.sqrt(size + 1) * _shrinkage_unit(problem, largest)
    if error > tolerance / unit * scale:
        error = _beyond_rounding(problem, state, alpha, error, largest)
    residual = unit * error / max(error, scale, 1e-300)
    if equation_error is not None and not equation_error <= residual:
        residual = equation_error
    status: Status = "converged" if residual <= tolerance else "stalled"
    is_primal = equation_error is None
    return Solution(problem, state, alpha, status, residual, misfit, size, tolerance, is_primal)


def evaluate_dual(problem: Problem, state: State, alpha: float, errors: Floats) -> Solution:
    """Test a state whose `errors` are Xw - target."""
    misfit = norm(errors)
    return evaluate(
        problem, state, alpha, misfit, norm(errors + alpha * state.u) if alpha else misfit
    )


def evaluate_primal(
    problem: Problem, w: Floats, alpha: float, residual: Floats, correlation: Floats
) -> Solution:
    """Test w, given target - Xw and the correlation of that with the columns."""
    return evaluate(problem, State(residual / alpha, correlation / alpha, w), alpha, norm(residual))


def shrinkage_allowance(problem: Problem, w: Floats) -> float:
    """The distance from S(z) to w that passes, in root mean square over the support."""
    largest = np.abs(w).max(initial=0.0)
    tol = problem.relative(problem.tolerance.requested)
    return max(tol * _shrinkage_unit(problem, largest), _z_rounding(problem, largest))


def _beyond_rounding(
    problem: Problem, state: State, alpha: float, error: float, largest: float
) -> float:
    """A tiny alpha or a huge lam leaves z fewer digits than tol asks for."""
    u, z, w = state
    fixed, per_norm = _z_rounding(problem, largest), problem.z_rounding(u)
    if 100 * (fixed * math.sqrt(len(w)) + per_norm * problem.frobenius_norm) < error < math.inf:
        return error
    rounding = fixed + per_norm * problem.column_norms
    if not alpha:  # Where there is no certificate, u grows until rounding would excuse anything.
        rounding = np.minimum(rounding, _MOST_ROUNDING * fixed / FINEST)
    return norm(np.maximum(np.abs(problem.penalty.shrink(z) - w) - rounding, 0.0))


def _shrinkage_unit(problem: Problem, largest: float) -> float:
    """The size of z on the support, up to ten times that of w. A loose tol allows a larger lam."""
    multiple = min(max(10.0, problem.tol / _LOOSE * 10), 1000.0)
    return min(largest + problem.penalty.typical_threshold, multiple * largest)


def _z_rounding(problem: Problem, largest: float) -> float:
    z_size = largest + problem.penalty.typical_threshold
    return max(FINEST, problem.rows.product_rounding) * z_size
