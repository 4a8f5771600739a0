"""The plan: which methods a solve runs, and in what order.

It goes by what X and the penalty declare that they can do, and names no kind of either.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from .._rows.meter import allowed_passes
from .exact import greedy
from .exact.block_kaczmarz import block_kaczmarz, first_block_size
from .exact.certificates import least_squares_certificate
from .exact.forward_selection import forward_selection
from .exact.pdhg import pdhg
from .exact.stepwise import stepwise_selection
from .exact.support import Support
from .kaczmarz import row_steps
from .kaczmarz.ordered_subsets import near_a_misfit, ordered_subsets, overlap
from .penalised.active_set import SMALL_SUPPORT, active_set_newton
from .penalised.block_descent import block_coordinate_descent
from .penalised.coordinate_descent import coordinate_descent
from .penalised.dual_newton import dual_newton
from .penalised.fista import fista
from .penalised.group_newton import group_newton
from .penalised.proximal_point import least_penalty, proximal_point
from .penalised.working_set import WorkingSet
from .problem import Problem, Solution, Status
from .solver import Request, Solver

#: About how many points the automatic alpha takes.
PATH_POINTS = 13
# A point of a path takes about this many products with X.
_PRODUCTS_PER_POINT = 2.5
# Up to this support, Newton steps cost little even if there are fewer rows.
_MODERATE_SUPPORT = 300
# With less, a pass over the blocks gains little on a gradient step, and lacks its momentum. Under
# noise the steps hover as well: on eight MRI coils, whose overlap is 3, they lose to FISTA.
_LEAST_OVERLAP, _LEAST_NOISY_OVERLAP = 2.0, 4.0


class Method(NamedTuple):
    name: str
    #: Takes the result of the method before it, or else the start.
    run: Callable[[Solver, Request, Solution], Solution]
    #: It is skipped unless that result has one of these statuses.
    follows: tuple[Status, ...] = ("stalled",)


def plan(solver: Solver, request: Request) -> list[Method]:
    problem = solver.problem
    if request.misfit is not None:
        return [*_on_blocks(solver, request), *_to_match_a_misfit(solver)]
    if not solver.options.finish:
        return [Method("Kaczmarz", row_steps.solve)]
    opening = _on_blocks(solver, request)
    is_first = not (opening or solver.hints.has_opened or request.start.size)
    if problem.rows.takes_row_steps and is_first:
        opening = [Method("Kaczmarz", row_steps.find_seeds)]
    if problem.anchor is not None:
        return [*opening, _proximal_point(problem)]
    if request.alpha > 0:
        return [*opening, *_for_a_penalised_fit(solver, request), _proximal_point(problem)]
    if request.is_searched:
        return [_stepwise(problem)] if request.is_quick else _to_solve_exactly(problem)
    search = _to_search_for_an_exact_fit(solver, request)
    return opening + search + ([] if request.is_quick else _to_solve_exactly(problem))


def _on_blocks(solver: Solver, request: Request) -> list[Method]:
    """Only the first solve of a fit. Under noise, a warm start is already what they would give."""
    problem = solver.problem
    if not (problem.rows.blocks and solver.options.finish) or solver.hints.has_opened:
        return []
    is_warm = request.alpha > 0 and request.start.size
    is_zero = request.misfit is None and request.alpha >= problem.largest_alpha
    least_overlap = _LEAST_NOISY_OVERLAP if request.alpha else _LEAST_OVERLAP
    if is_warm or is_zero or overlap(problem) < least_overlap:
        return []
    return [Method("Kaczmarz", ordered_subsets if request.misfit is None else near_a_misfit)]


def sees_an_image(solver: Solver) -> bool:
    """Whether X is a list of wide blocks that say much the same, as the angles of a scan do."""
    rows = solver.problem.rows
    n_blocks, (n_rows, n_columns) = len(rows.blocks), rows.shape
    if n_rows >= n_blocks * n_columns:
        return False
    # Random blocks overlap too, once they have more rows than columns in all.
    by_chance = (n_columns + n_rows) / (n_columns + n_rows / n_blocks)
    return overlap(solver.problem) >= _LEAST_NOISY_OVERLAP * by_chance


def _for_a_penalised_fit(solver: Solver, request: Request) -> list[Method]:
    """Cheap steps go first, and Newton steps take over where those are slow."""
    problem, rows, newton = solver.problem, solver.problem.rows, _newton(solver.problem)
    by_newton = Method(_newton_name(problem), newton.solve)
    if not rows.holds_columns:
        newton = _newton_by_products(problem)
        by_newton = by_newton._replace(run=newton.solve)
        # Where steps were slow enough to pay for a Gram matrix, they would be again.
        first = [by_newton] if solver.columns.has_gram else []
        return [*first, _fista_before(newton), by_newton]
    # Where descent stalled at a stronger penalty, it would again.
    strength = request.alpha * (problem.penalty.lam or 1.0)
    first = [by_newton] if strength <= solver.hints.stalled_at else []
    if not problem.penalty.is_separable:
        descent = WorkingSet(block_coordinate_descent, math.inf, newton.spares_products)
        by_descent = Method("block coordinate descent", descent.solve)
        return [*first, by_descent, by_newton, _fista_before(newton)]
    if not first and request.start.size <= SMALL_SUPPORT:
        limit = min(SMALL_SUPPORT, newton.max_support)
        small = WorkingSet(active_set_newton, limit, newton.spares_products)
        first = [Method(by_newton.name, small.solve)]
    # With several columns in the fit for each of few rows, dual Newton steps are the cheaper.
    has_few_rows = 4 * problem.n_equations <= rows.gram_limit and not rows.is_out_of_core
    most = max(4 * problem.n_equations, _MODERATE_SUPPORT) if has_few_rows else math.inf
    descent = WorkingSet(coordinate_descent, most, newton.spares_products)
    return [*first, Method("coordinate descent", descent.solve), by_newton]


def _fista_before(newton: WorkingSet) -> Method:
    return Method("FISTA", partial(fista, newton_limit=newton.max_support))


def _to_match_a_misfit(solver: Solver) -> list[Method]:
    """Only FISTA can move alpha as it goes. Elsewhere the caller finds alpha by many solves."""
    rows = solver.problem.rows
    if not solver.options.finish or (rows.holds_columns and not rows.form.complex_X):
        return []
    if rows.holds_columns:
        return [_fista_before(_newton(solver.problem))]
    newton = _newton_by_products(solver.problem)
    return [] if solver.columns.has_gram else [_fista_before(newton)]


def _to_search_for_an_exact_fit(solver: Solver, request: Request) -> list[Method]:
    problem, rows = solver.problem, solver.problem.rows
    effort = greedy.ON_STORED_COLUMNS if rows.holds_columns else greedy.BY_PRODUCTS
    support, has_gram = Support(solver, effort), solver.columns.is_complete
    on_gram = Method("forward selection", partial(forward_selection, support))
    methods = [on_gram] if has_gram else []
    most_rows = min(rows.n_present // 3, rows.most_rows)  # A larger block would spare too little.
    if first_block_size(problem) <= most_rows:
        by_blocks = partial(block_kaczmarz, support, most_rows=most_rows)
        methods.append(Method("block Kaczmarz", by_blocks))
        # The path that follows a failure would need the Gram matrix too, and it spares the passes.
        if not has_gram and _gram_pays(problem, PATH_POINTS):
            methods.append(on_gram)
    return [
        *methods,
        Method("greedy search", partial(greedy.greedy_search, support)),
        Method("dual certificate", partial(least_squares_certificate, support), ("uncertified",)),
    ]


def _to_solve_exactly(problem: Problem) -> list[Method]:
    rows, newton = problem.rows, _newton(problem)
    by_steps = partial(least_penalty, steps=(newton, dual_newton))
    methods = [
        _proximal_point(problem)._replace(follows=("stalled", "inconsistent")),
        _stepwise(problem),
        Method("proximal point", by_steps, ("uncertified", "least_squares")),
    ]
    if not newton.max_support < problem.n_equations < rows.shape[1]:
        return methods
    # The support may outgrow a factor, and dual Newton steps then stall at a large lam.
    if not (rows.holds_columns and problem.penalty.is_separable):
        return [Method("PDHG", pdhg, ("stalled", "uncertified")), *methods]
    # A working set is cheaper, so it goes first. PDHG follows only if there is no exact fit yet:
    # from a sparse one, it can take thousands of passes to reach a dense one of smaller penalty.
    return [
        Method("proximal point", partial(proximal_point, steps=(newton, None))),
        _stepwise(problem)._replace(follows=("converged",)),
        Method("PDHG", pdhg),
        *methods,
    ]


def _stepwise(problem: Problem) -> Method:
    rows = problem.rows
    run = partial(
        stepwise_selection,
        gram_limit=rows.gram_limit if problem.penalty.is_separable else 0,
        effort=greedy.ON_STORED_COLUMNS if rows.holds_columns else greedy.BY_PRODUCTS,
    )
    any_fit: tuple[Status, ...] = "stalled", "uncertified", "least_squares", "converged"
    return Method("stepwise selection", run, any_fit)


def _proximal_point(problem: Problem) -> Method:
    return Method("proximal point", partial(proximal_point, steps=(_newton(problem), dual_newton)))


def _newton(problem: Problem) -> WorkingSet:
    rows = problem.rows
    if not problem.penalty.is_separable:
        return WorkingSet(group_newton, rows.group_gram_limit, rows.is_out_of_core)
    # Well beyond the number of rows, the dual Newton system is the smaller one.
    limit = min(rows.gram_limit, max(5 * problem.n_equations // 4, _MODERATE_SUPPORT))
    return WorkingSet(active_set_newton, limit, rows.is_out_of_core)


def _newton_by_products(problem: Problem) -> WorkingSet:
    """For X that gives only products. Its Gram matrix is costly, but serves a whole path."""
    newton = _newton(problem)._replace(spares_columns=True)
    if not problem.penalty.is_separable:
        return newton
    return newton._replace(
        max_support=max(newton.max_support, min(problem.rows.path_gram_limit, problem.n_equations))
    )


def _newton_name(problem: Problem) -> str:
    return "active-set Newton" if problem.penalty.is_separable else "group Newton"


def expect_solves(solver: Solver, n_solves: int) -> None:
    """Take all columns into the working set, if their Gram matrix costs less than it spares."""
    if solver.options.finish and _gram_pays(solver.problem, n_solves):
        solver.columns.complete()


def subtracts_gram(solver: Solver) -> bool:
    """Whether the Gram matrix without some rows is best found as a difference."""
    rows = solver.problem.rows
    is_at_hand = solver.columns.is_complete or _gram_pays(solver.problem, PATH_POINTS)
    return is_at_hand and rows.n_present > rows.shape[1]


def solves_together(solver: Solver, n_targets: int) -> bool:
    """Whether many targets can begin in `many_targets.py`, on the Gram matrix of all columns."""
    problem, penalty = solver.problem, solver.problem.penalty
    if not (problem.rows.form.is_plain and penalty.is_separable) or penalty.bounds.has_box:
        return False
    expect_solves(solver, n_targets)
    return solver.columns.is_complete


def expect_support(solver: Solver, size: int) -> None:
    """The same on tall X, once the working set would grow to most columns anyway."""
    n_rows, n_columns = solver.problem.rows.shape
    if 10 * size > n_columns and n_rows > n_columns:
        expect_solves(solver, n_columns)


def _gram_pays(problem: Problem, n_solves: int) -> bool:
    rows = problem.rows
    affordable = min(_PRODUCTS_PER_POINT * n_solves, allowed_passes())
    return rows.shape[1] <= rows.gram_limit and rows.gram_passes <= affordable
