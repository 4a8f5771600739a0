"""The limits on a fit's work, and what it returns when it is cut short."""

import math
from collections.abc import Callable, Iterator

from .._alpha.dense_signals import CROWDED
from .._alpha.exact import FLATTERY
from .._alpha.noise_level import allowed_misfit
from .._alpha.path import Selected
from .._robust.final import noise_scale
from .._robust.huber import error_sizes, winsorised
from .._rows.operators import Operator
from .._solver.monitor import Monitor
from .._solver.optimality import evaluate_primal
from .._solver.problem import Problem, Solution, Status, norm
from .data import Data
from .settings import Settings
from .stages import Stages

# Reading an operator may take this share of a budget.
_READING_SHARE = 0.25
# Steps can approach a noise level from above.
_AT_THE_LEVEL = 1.01


def attempts(data: Data, settings: Settings, monitor: Monitor) -> Iterator[Problem]:
    """Yield the problem with the meter's limit set, and ask for more if the work runs out.

    A small operator is first given as many products as it would take to read its matrix. The next
    attempt is on that matrix. So it costs at most twice the better of the two ways.
    """
    meter, problem, X = monitor.meter, settings.problem(data), data.X
    if isinstance(X, Operator):
        meter.work += X.probing_work
        reading = X.n_reading_products * math.prod(X.shape)
        if (
            settings.finish
            and X.is_readable
            and reading <= _READING_SHARE * work_allowed(problem, settings)
        ):
            meter.limit = meter.work + reading
            yield problem
            meter.limit = math.inf
            data = data.with_operator_read()
            n_products, before = meter.work / problem.rows.pass_work, meter.work
            problem = settings.problem(data)
            meter.work += n_products * problem.rows.pass_work - before
    meter.limit = work_allowed(problem, settings)
    yield problem
    meter.limit = math.inf


def work_allowed(problem: Problem, settings: Settings) -> float:
    """`max_passes`, less what it may take to measure the fit that is returned."""
    if settings.max_passes is None:
        return math.inf
    kept_back = 3 if settings.loss == "huber" else 1
    return 2 * (settings.max_passes - kept_back) * problem.rows.pass_work


def ranking(problem: Problem, settings: Settings) -> Callable[[Solution], float]:
    """Order iterates by what the fit seeks, without any product. The latest wins a tie."""

    def rank(solution: Solution) -> float:
        if settings.loss == "huber":  # Its iterates each have a target of their own.
            return 0.0
        misfit = solution.problem.relative(solution.misfit) * problem.target_norm
        mean_square = misfit**2 / problem.rows.total_weight
        if settings.chooses_freely and problem.rows.blocks and solution.alpha == 0:
            return mean_square  # Steps on blocks use up few rows, even for an image with no zeros.
        if solution.problem.rows.n_present < problem.rows.n_present:
            return math.inf
        if not isinstance(settings.alpha, str):
            return misfit**2 / 2 + settings.alpha * problem.penalty.value(solution.state.w)
        if settings.noise_level is not None:
            return max(misfit, _AT_THE_LEVEL * allowed_misfit(problem, settings.noise_level))
        # GCV competes with the folds' errors. It cannot judge a crowded fit.
        left_over = 1 - solution.size / (problem.n_equations + 1)
        if not solution.size or left_over <= (1 - CROWDED if solution.alpha else CROWDED):
            return math.inf
        return mean_square / left_over ** (2 if solution.alpha else 2 * FLATTERY)

    return rank


def cut_short(problem: Problem, found: Solution, settings: Settings, status: Status) -> Stages:
    """Measure an iterate, which may be of a related problem, against the one that was posed."""
    w, scale = found.state.w, None
    problem = problem.with_penalty(found.problem.penalty)
    is_free = isinstance(settings.alpha, str) and found.alpha < math.inf
    alpha = found.alpha if is_free else settings.first_alpha
    if settings.loss == "huber":
        fitted = found.fitted
        sizes = error_sizes(problem.rows, problem.y - fitted)
        scale = settings.noise_level or noise_scale(found, sizes, problem.rows.n_present)
        problem = winsorised(problem, fitted, settings.epsilon * scale) if scale else problem
    if found.problem.target is not problem.target or found.alpha != alpha or not len(found.state.u):
        residual = -problem.errors(w)
        found = problem.without_dual(w, norm(residual))
        if alpha:
            found = evaluate_primal(problem, w, alpha, residual, problem.rows.tdot(residual))
    if status == "max_passes" and is_free and _has_reached_the_level(found, settings):
        found = problem.without_dual(w, found.misfit)._replace(alpha=alpha, status="converged")
        return Stages(Selected(found, "noise_level"), found, scale)
    found = found._replace(status=status)
    return Stages(Selected(found, "none" if is_free else "given"), found, scale)


def _has_reached_the_level(found: Solution, settings: Settings) -> bool:
    """On a list of blocks that is a success, whichever method was running."""
    if not (found.problem.rows.blocks and settings.noise_level):
        return False
    if settings.loss == "huber" or settings.asks_for_few_features:  # Later stages are missing.
        return False
    return found.misfit <= _AT_THE_LEVEL * allowed_misfit(found.problem, settings.noise_level)
