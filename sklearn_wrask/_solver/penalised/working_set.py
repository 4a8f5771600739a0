"""The working-set loop: minimise over some columns, then add those that violate optimality.

It serves X whose columns are at hand, at alpha > 0 and in proximal steps (Johnson and Guestrin,
2015). The method inside it returns a *change* in w, which is then taken off the residual. So each
round also corrects the rounding errors of the one before, as in iterative refinement.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._kernels.forward import TRACKED_FALL
from ..._rows.meter import charge
from ..._types import EPS, Floats, Indices, Mask
from ..optimality import evaluate, evaluate_primal, shrinkage_allowance
from ..problem import Problem, Solution, State, norm
from ..solver import Request, Solver
from ..systems import MAX_REFINEMENTS

#: The slack that is enough to rank the points of a path.
RANKING_SLACK = 0.1
#: What an inexact fit still lacks is taken to be this many times the gain of its last step.
STEPS_TO_COME = 10
# At that slack, a fit lacks at most this share of its columns, and of half the rows that are
# left over.
_MISSING = 0.02
#: A start must not be far off, so alpha falls by this factor at a time.
STRIDE, MAX_STRIDES = 0.3, 30
_MAX_ROUNDS = 100
# A round may double the working set, or add this many groups.
_FEWEST_CANDIDATES = 32
# Beyond this many it grows more slowly, since each column costs a row of the Gram matrix.
_MANY = 100


class Subproblem(NamedTuple):
    """Minimise ½‖target - Bw‖² + ridge·penalty(w) over the working set B."""

    target: Floats
    ridge: float
    w: Floats  # The start,
    correlation: Floats  # and Bᵀ(target - Bw) there.
    slack: float  # The fit Bw may be off by this much, squared.

    def allowance(self, problem: Problem) -> float:
        """The error in the correlations that the optimality test lets pass."""
        size = np.count_nonzero(self.w)
        return self.ridge * shrinkage_allowance(problem, self.w) * math.sqrt(size + 1)


#: Returns the change in w, and whether it reached the minimum.
Minimiser = Callable[[Solver, Subproblem], tuple[Floats, bool]]


class Stage(NamedTuple):
    """Xw + ridge·u = target: the problem at alpha, or a proximal step towards it."""

    alpha: float
    ridge: float
    target: Floats


class WorkingSet(NamedTuple):
    minimise: Minimiser
    #: It stalls on a larger support.
    max_support: float
    #: Whether a product with X costs more than any work on the working set.
    spares_products: bool
    #: Or whether each new column costs as much as such a product.
    spares_columns: bool = False

    def solve(self, solver: Solver, request: Request, found: Solution) -> Solution:
        """Go down from the alpha of the start to the one requested."""
        problem, alpha = solver.problem, request.alpha
        for strides_left in range(MAX_STRIDES, -1, -1):
            level = STRIDE * min(found.alpha, problem.largest_alpha) if strides_left else alpha
            if level <= alpha:
                break
            found = self.run(solver, Stage(level, level, problem.target), found, RANKING_SLACK)
            if found.status == "stalled":
                return found
        return self.run(
            solver, Stage(alpha, alpha, problem.target), found, request.slack, request.needs_dual
        )

    def run(
        self,
        solver: Solver,
        stage: Stage,
        start: Solution,
        slack: float = 0.0,
        needs_dual: bool = True,
    ) -> Solution:
        """The status is "inexact" if the slack is met, or if only a proximal step is solved."""
        problem, columns, found = solver.problem, solver.columns, start._replace(status="stalled")
        if start.size > self.max_support:
            return found
        self._choose_columns(solver, stage, start)
        residual, correlation = _at_the_start(solver, stage, start)
        w, goal, n_refinements = start.state.w, slack * _noise_variance(start), 0
        for _ in range(_MAX_ROUNDS):
            members = columns.indices
            subproblem = Subproblem(
                stage.target, stage.ridge, w[members], correlation[members], goal
            )
            change, is_minimum = self.minimise(solver, subproblem)
            if not is_minimum:
                solver.hints.stalled_at = stage.ridge * (problem.penalty.lam or 1.0)
            w = w.copy()
            w[members] = problem.penalty.bounds.snap(subproblem.w + change, subproblem.w, members)
            may_skip_x = columns.is_complete and (goal or not needs_dual)
            if may_skip_x and (known := _from_gram(solver, w, stage.alpha)):
                if not is_minimum:
                    return solver.monitor.record(known._replace(status="stalled"))
                if goal or (known.status == "converged" and _gram_is_accurate(known)):
                    return solver.monitor.record(known._replace(status="inexact"))

            if residual is None:
                residual, correlation = columns.misfit(w[members], stage.target)
            else:
                residual, correlation = columns.misfit(change, residual)
            if problem.anchor is not None:
                correlation += stage.ridge * problem.anchor
            on_stage = evaluate_primal(problem, w, stage.ridge, residual, correlation)
            found = solver.monitor.record(_at_alpha(stage, on_stage, residual))
            if not is_minimum or found.size > self.max_support:
                break

            u, z, _ = found.state
            outside, margins = violators(solver, z, problem.z_rounding(u))
            if not len(outside) and on_stage.status == "converged":
                return found if found.status == "converged" else found._replace(status="inexact")
            if goal and self._is_close(found, start, margins, slack):
                return found._replace(status="inexact")
            n_refinements += not len(outside)
            if n_refinements > MAX_REFINEMENTS:
                break
            grow(solver, w, z, outside, margins, self.spares_products)
        return found

    def _choose_columns(self, solver: Solver, stage: Stage, start: Solution) -> None:
        """The support, and the columns whose correlation at the start is beyond the threshold."""
        problem, columns, (_, z, w) = solver.problem, solver.columns, start.state
        if columns.is_complete:
            return
        columns.add(problem.penalty.whole_mask(columns.is_member | (w != 0)).nonzero()[0])
        if self.spares_columns:
            return
        if not len(columns):
            columns.add(problem.penalty.whole(solver.hints.seeds[: _MANY + _MANY // 2]))
        if start.alpha == math.inf and problem.anchor is None:
            z = problem.statistics.correlation / stage.ridge
        elif stage.ridge < start.alpha < math.inf:
            z = z * (start.alpha / stage.ridge)
        grow(solver, w, z, *violators(solver, z, 0.0), self.spares_products)

    def _is_close(self, found: Solution, start: Solution, margins: Floats, slack: float) -> bool:
        """Whether the columns that are still missing would hardly change the fit."""
        n_rows = found.problem.rows.n_present
        # While the misfit falls so fast, the best alpha is far off, and the point matters little.
        if self.spares_products and slack >= RANKING_SLACK and found.misfit < 0.85 * start.misfit:
            return True
        gains_little = (found.alpha * norm(margins)) ** 2 <= found.misfit**2 / n_rows
        n_spared = _MISSING * slack / RANKING_SLACK * min(found.size, abs(n_rows - found.size) / 2)
        return gains_little and len(margins) <= n_spared


def violators(solver: Solver, z: Floats, rounding: float) -> tuple[Indices, Floats]:
    """The columns outside the working set that should not be zero, and by how many norms."""
    problem, share = solver.problem, 1 + 100 * EPS
    norms, is_member = problem.column_norms, solver.columns.is_member
    return problem.penalty.violators(z, norms, is_member, share, 0.0, rounding)


def grow(
    solver: Solver, w: Floats, z: Floats, outside: Indices, margins: Floats, boldly: bool = False
) -> None:
    """Add the worst of the violators, and drop the idle members that are furthest from entering."""
    penalty, columns = solver.problem.penalty, solver.columns
    if columns.is_complete or not len(outside):
        return
    if boldly:  # Fetching any column takes a pass, so fetch the next ones with it.
        norms = solver.problem.column_norms
        outside, margins = penalty.violators(z, norms, columns.is_member, 0.0, 0.0, 0.0)
    members, fewest = columns.indices, _FEWEST_CANDIDATES * penalty.group_size
    is_active = penalty.sizes(w[members], members) != 0
    n_active, many = int(np.count_nonzero(is_active)), _MANY * penalty.group_size
    n_new = max(2 * n_active, many) if boldly else max(min(n_active, many + n_active // 4), fewest)
    n_idle = max(n_new // 2, 2 * fewest)
    if len(members) > n_active + 2 * n_idle:
        nearness = np.where(is_active, np.inf, penalty.excess(z[members], members))
        columns.keep(_among_the_largest(nearness, n_active + n_idle))
    if len(outside) > n_new:
        outside = outside[_among_the_largest(margins, n_new)]
    columns.add(outside if penalty.bounds.is_free else penalty.whole(outside))


def _among_the_largest(values: Floats, count: int) -> Mask:
    """Ties are all kept, so that no group is split."""
    return values >= np.partition(values, -count)[-count]


def _at_the_start(solver: Solver, stage: Stage, start: Solution) -> tuple[Floats | None, Floats]:
    """The residual, unless it would take a product, and its correlation with the working set."""
    problem, columns, (u, z, w) = solver.problem, solver.columns, start.state
    if stage.target is problem.target and problem.anchor is None:
        if not start.size:
            return problem.target, problem.statistics.correlation
        if start.is_primal and start.problem.target is problem.target:
            return start.alpha * u if len(u) else None, start.alpha * z
        if columns.is_complete:
            return None, _correlation_from_gram(solver, w)
    residual = stage.target - columns.dot(w[columns.indices])
    correlation = columns.expand(columns.tdot(residual))
    if problem.anchor is not None:
        correlation += stage.ridge * problem.anchor
    return residual, correlation


def _correlation_from_gram(solver: Solver, w: Floats) -> Floats:
    (support,) = w.nonzero()
    charge(len(support) * len(w))
    return solver.problem.statistics.correlation - w[support] @ solver.columns.gram()[support]


def _from_gram(solver: Solver, w: Floats, alpha: float) -> Solution | None:
    """Test w without reading X, unless rounding would hide the misfit. Its u is empty."""
    problem, correlation = solver.problem, _correlation_from_gram(solver, w)
    left = problem.target_norm**2 - w @ (problem.statistics.correlation + correlation)
    if not left > TRACKED_FALL * problem.target_norm**2:
        return None
    return evaluate(problem, State(np.empty(0), correlation / alpha, w), alpha, math.sqrt(left))


def _gram_is_accurate(found: Solution) -> bool:
    """Whether its rounding errors are too small to show in the optimality test."""
    norms, w = found.problem.column_norms, found.state.w
    rounding = 100 * EPS * norms.max() * (norms @ np.abs(w))
    return bool(rounding <= found.alpha * shrinkage_allowance(found.problem, w))


def _at_alpha(stage: Stage, on_stage: Solution, residual: Floats) -> Solution:
    """Test the result of a proximal step against the problem itself."""
    problem: Problem = on_stage.problem
    if stage.target is problem.target:
        return on_stage
    errors = stage.target - problem.target - residual
    equation_error = norm(errors + stage.alpha * on_stage.state.u)
    return evaluate(problem, on_stage.state, stage.alpha, norm(errors), equation_error)


def _noise_variance(fit: Solution) -> float:
    """The misfit understates the noise, by the share of the rows that the fit has used up."""
    n_rows = fit.problem.rows.n_present
    misfit = min(fit.misfit, fit.problem.target_norm)
    return (misfit / max(1 - fit.size / n_rows, 0.25)) ** 2 / n_rows
