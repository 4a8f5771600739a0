"""The one loop that runs a plan."""

from typing import Any

import numpy as np

from .optimality import evaluate_dual
from .plan import expect_support, plan
from .problem import Solution
from .solver import Request, Solver


def solve(solver: Solver, alpha: float, start: Solution, **wishes: Any) -> Solution:
    """Solve at one alpha. The wishes are the other fields of a `Request`."""
    problem, request = solver.problem, Request(alpha, start, **wishes)
    if problem.target_norm == 0 and problem.anchor is None:
        solver.monitor.method = solver.monitor.method or "none"
        return problem.origin()._replace(alpha=alpha, status="converged")
    if alpha > 0:
        expect_support(solver, start.size)
    elif solver.options.finish and (found := _on_equilibrated_rows(solver, request)):
        return found
    return _run_plan(solver, request)


def _run_plan(solver: Solver, request: Request) -> Solution:
    found = request.start
    if not (request.is_searched and found.status == "uncertified"):
        found = found._replace(status="stalled")
    for method in plan(solver, request):
        if found.status in method.follows:
            solver.monitor.begin(method.name, found)
            found = method.run(solver, request, found)
        elif found.status in ("converged", "inexact"):
            break
    return found


def _on_equilibrated_rows(solver: Solver, request: Request) -> Solution | None:
    """Scaling the rows changes no exact fit, and lets the methods see the short ones."""
    problem, even = solver.problem, solver.problem.equilibrated
    if even is None:
        return None
    start = even.origin()
    if request.start.size:
        start = even.without_dual(request.start.state.w, np.inf)
    found = _run_plan(solver.on(even), request._replace(start=start))
    if found.status != "converged":
        return None
    state = found.state._replace(u=problem.rows.dual_from(even.rows, found.state.u))
    found = evaluate_dual(problem, state, 0.0, problem.errors(state.w))
    return found if found.status == "converged" else None
