"""The scale and the alpha of Huber's loss.

They depend on each other. So each round leaves out the rows with gross errors, chooses alpha on
the others as usual, solves on all rows, and measures the errors again.
"""

import math
from dataclasses import replace

from .._solver.degrees_of_freedom import degrees_of_freedom
from .._solver.huber import clipped, error_sizes, minimise, solve_huber, winsorised
from .._solver.problem import Problem, Solution, norm
from .._solver.solve import solve
from .._solver.solver import Solver
from .._types import Mask
from .choice import Selected, choose
from .debias import refit
from .huber_path import HuberPath, Measured
from .noiseless import Evidence
from .path import completed
from .samples import Samples
from .scale import RobustScale
from .settings import Settings
from .trimming import fit_most_rows, hides_a_rare_column, off_an_exact_fit

_MAX_ROUNDS = 20
# A smaller change in the scale is less than its standard error on a few hundred rows.
_SETTLED = 0.05
# Where the other rows need no penalty, alpha is this share of the one that keeps w at zero.
_WEAK = 1e-3
# The share of the remaining row steps that a stage may take.
_STAGE = 0.2


def choose_under_loss(
    solver: Solver, near: Selected, settings: Settings, evidence: Evidence
) -> Selected:
    """`near` has a scale if it comes from an earlier choice on this data."""
    if settings.loss != "huber":
        return choose(solver, near, settings, evidence)
    problem, level, robust_scale = solver.problem, settings.noise_level, RobustScale(solver.problem)
    if not robust_scale.of(problem.y - robust_scale.median):
        return choose(solver, near, settings, evidence)._replace(scale=level or 0.0)
    rounds = _Rounds(solver, settings, HuberPath(robust_scale, evidence.samples), near)
    if rounds.may_be_exact and solver.options.finish and not near.scale:
        found = solve(solver, 0.0, near.solution, is_quick=True)  # No row is an outlier if all fit.
        if evidence.is_sparse_fit(found):
            plain = choose(solver, Selected(found), settings, evidence)
            if plain.solution.alpha == 0:
                return plain._replace(scale=0.0)
    if exact := rounds.settle():
        return Selected(exact, scale=0.0)
    if settings.seeks_exact_fit:
        plain = choose(solver.with_share(0.5), Selected(problem.origin()), settings, evidence)
        if plain.solution.fits:
            return plain._replace(scale=0.0)
    return rounds.finish()


def resumed(solver: Solver, selected: Selected, settings: Settings) -> Selected:
    """Go on with a solve for which its share of the row steps was not enough."""
    solution, scale = selected.solution, selected.scale
    if scale and solution.status == "max_iter":
        solver = solver.with_penalty(solution.problem.penalty)
        solution = solve_huber(solver, settings.epsilon * scale, solution.alpha, solution)
        return selected._replace(solution=solution)
    return selected._replace(solution=completed(solver, solution))


class _Rounds:
    """`point` is the latest solution on all rows, and `scale` the one that it was solved at."""

    def __init__(self, solver: Solver, settings: Settings, path: HuberPath, near: Selected) -> None:
        self.solver, self.settings, self.path, self.robust_scale = (
            solver,
            settings,
            path,
            path.robust_scale,
        )
        self.is_automatic = settings.alpha == "auto" or settings.alpha == 0
        self.may_be_exact = self.is_automatic and not settings.noise_level
        self._is_warm = bool(near.scale)
        start = near.solution if near.scale else self.robust_scale.at_the_median()
        self.point = path.measure(solver, start, settings.epsilon * (near.scale or 0.0))
        self.scale = near.scale or self.point.scale

    def settle(self) -> Solution | None:
        """Go on until the scale stays. Return a fit that is exact on most rows, if one turns up."""
        solver, settings, problem = self.solver, self.settings, self.solver.problem
        if settings.noise_level and not self.is_automatic and settings.lam != "auto":
            return None
        automatic, exact = replace(settings, alpha="auto", noise_level=None, debias=False), None
        root_total = math.sqrt(problem.rows.total_weight)
        for index in range(_MAX_ROUNDS):
            before, fit = self.point, None
            if self.may_be_exact:
                fit = fit_most_rows(solver, self.robust_scale, before.solution, settings)
            if self.is_automatic:
                fit = fit or self._on_trimmed(automatic).solution
            if fit and not fit.alpha and fit.fits and self.may_be_exact:
                exact = fit
                if not hides_a_rare_column(problem, exact):
                    break
                fit = self._on_trimmed(automatic).solution
            scale = min(before.scale, self._noise_of(fit)) if fit and fit.alpha else before.scale
            point = self._solved(fit, settings.epsilon * scale)
            least = point.solution.problem.tolerance.at(point.solution.state.w) / root_total
            self.scale, earlier = scale, self.scale
            self.point = point._replace(scale=max(point.scale, least))
            is_settled = abs(math.log(self.scale / earlier)) < _SETTLED
            if is_settled and (index or self._is_warm):
                break
        return exact

    def finish(self) -> Selected:
        settings, found, subset = self.settings, self.point.solution, None
        scale = settings.noise_level or self.scale
        if settings.alpha == "auto" and settings.noise_level:
            matched = self._on_trimmed(settings).solution
            found = self._solved(matched, settings.epsilon * scale).solution
        elif settings.alpha == "auto" and settings.debias:
            subset = self._on_trimmed(settings).subset
        is_chosen = self.is_automatic and not settings.seeks_exact_fit
        alpha = found.alpha if is_chosen else settings.first_alpha
        penalty = self.solver.problem.penalty.with_lam(found.problem.penalty.lam)
        solver = self.solver.with_penalty(penalty)
        return Selected(solve_huber(solver, settings.epsilon * scale, alpha, found), subset, scale)

    def _trimmed(self) -> Problem:
        trimmed = self.robust_scale.without_gross(self.point.fitted, self.point.errors)
        return self.settings.with_suited_lam(trimmed)

    def _on_trimmed(self, settings: Settings) -> Selected:
        trimmed, w = self._trimmed(), self.point.solution.state.w
        start = trimmed.without_dual(w, math.inf) if settings.finish else trimmed.origin()
        stage = self.solver.with_share(_STAGE).on(trimmed)
        return choose(stage, Selected(start), settings, Evidence(trimmed))

    def _noise_of(self, fit: Solution) -> float:
        """Outliers still pull at a Huber fit, so this one of the other rows may show less."""
        used = degrees_of_freedom(self.solver.on(fit.problem), fit.state.w, fit.alpha)
        left_over = max(1 - used / Samples(fit.problem).effective_count, 0.1)
        scale = self.robust_scale.of(self.solver.problem.y - fit.fitted)
        return scale / math.sqrt(left_over) or math.inf

    def _solved(self, fit: Solution | None, threshold: float) -> Measured:
        """At the given alpha, or from that of a fit without the gross errors."""
        problem = self.solver.problem
        solver = self.solver.with_penalty((fit.problem if fit else self._trimmed()).penalty)
        if fit is None:
            return self.path.at(solver, threshold, self.settings.first_alpha, self.point)
        # The penalty has to hold off chance correlations, and those go with the clipped errors.
        pull = norm(problem.rows.weigh(clipped(problem.rows, problem.y - fit.fitted, threshold)))
        if fit.alpha and fit.misfit and pull:
            least = fit.alpha * pull / fit.misfit
        else:
            least = (
                _WEAK
                * winsorised(solver.problem, self.robust_scale.median, threshold).largest_alpha
            )
        return self.path.best_from(solver, threshold, least, self.point)


def refit_robustly(solver: Solver, selected: Selected, support: Mask, epsilon: float) -> Solution:
    """Minimise Huber's loss on the support, with no penalty."""

    def least_squares(on: Solver, _: Solution) -> Solution:
        return on.problem.without_dual(refit(on.problem, support), 0.0)._replace(status="converged")

    solver = replace(solver, options=replace(solver.options, finish=True))
    return minimise(solver, epsilon * (selected.scale or 0.0), selected.solution, least_squares)


def outliers(problem: Problem, model: Solution, threshold: float) -> Mask:
    """One for each of the user's rows."""
    rows = problem.rows
    if not threshold:
        return off_an_exact_fit(problem, model)[:: rows.n_components]
    return error_sizes(rows, problem.y - model.fitted)[:: rows.n_components] > threshold
