"""Starts from earlier solutions, and from guesses."""

import math

import numpy as np

from .._types import Floats
from .optimality import evaluate_dual, evaluate_primal
from .problem import Problem, Solution, State, norm
from .solver import Solver


def from_dual(problem: Problem, u: Floats, alpha: float) -> Solution:
    """For row steps, which need a w that z shrinks to. It is the origin if that is better."""
    u = problem.rows.balanced(u)
    with np.errstate(over="ignore", invalid="ignore"):
        z = problem.z_of(u)
        w = problem.penalty.shrink(z)
        dual_objective = 0.5 * (w @ w + alpha * (u @ u)) - problem.target @ u
    if not dual_objective < 0:
        return problem.origin()
    return evaluate_dual(problem, State(u, z, w), alpha, problem.errors(w))


def from_coefficients(problem: Problem, w: Floats, alpha: float) -> Solution:
    """For alpha > 0. It is the origin if that is better."""
    residual = -problem.errors(w)
    with np.errstate(over="ignore", invalid="ignore"):
        objective = 0.5 * (residual @ residual) + alpha * problem.penalty.value(w)
    if not objective < 0.5 * problem.target_norm**2:
        return problem.origin()
    return evaluate_primal(problem, w, alpha, residual, problem.rows.tdot(residual))


def at_its_own_alpha(problem: Problem, w: Floats) -> Solution:
    """At the alpha that w would be the solution for. It is the origin if w does not help."""
    residual, penalty = -problem.errors(w), problem.penalty
    with np.errstate(over="ignore", invalid="ignore"):
        if not (w.any() and norm(residual) < problem.target_norm):
            return problem.origin()
    correlation = problem.rows.tdot(residual)
    alpha = float(correlation @ w) / float(w @ (w + penalty.slope(w)))
    return (
        evaluate_primal(problem, w, alpha, residual, correlation) if alpha > 0 else problem.origin()
    )


def carried_over(solver: Solver, earlier: Solution) -> Solution:
    """A start from the solution of a problem on the same X, with another y, weights or penalty."""
    problem, rows, (u, z, w) = solver.problem, earlier.problem.rows, earlier.state
    if earlier.problem.target is problem.target and solver.options.finish:
        return earlier._replace(problem=problem, status="stalled")
    if not len(u):
        u = np.zeros(rows.shape[0])
    elif rows is not problem.rows:
        u = problem.rows.dual_from(rows, u)
    if not solver.options.finish:
        return from_dual(problem, u, earlier.alpha if earlier.alpha < math.inf else 0.0)
    return earlier._replace(
        problem=problem, state=State(u, z, w), status="stalled", is_primal=False
    )
