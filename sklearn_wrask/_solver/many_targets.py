"""Many targets on one Gram matrix, in compiled loops, as in Batch-OMP (Rubinstein et al., 2008).

The methods are forward selection and the active-set method, without the Python between their
steps. It is chosen for many targets with small supports. Each result then takes the usual
optimality test, and a target that fails it is left to be solved alone.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .._kernels.active_set import ActiveSet
from .._kernels.forward import TRACKED_FALL, select_forward
from .._kernels.many_targets import Targets, minimise_each
from .._penalty import FREE
from .._types import Floats, Indices, Mask
from .optimality import evaluate, evaluate_primal
from .penalised.active_set import SMALL_SUPPORT
from .penalised.working_set import MAX_STRIDES, STRIDE
from .problem import Problem, Solution, State, norm
from .systems import Factor

# A column with less than this share of its square outside the others needs a fit that is refined.
_INDEPENDENT = 1e-4


class Batch:
    """Problems that differ only in their targets and in lam. Arrays have a row for each."""

    def __init__(self, problems: Sequence[Problem], gram: Floats) -> None:
        self.problems, self._gram, first = problems, gram, problems[0]
        self._rows, self._norms = first.rows, first.column_norms
        self._thresholds = first.penalty.with_lam(1.0).thresholds
        self.lams = np.array([problem.penalty.lam for problem in problems])
        self._targets = np.array([problem.target for problem in problems])
        self._correlations = np.array([problem.statistics.correlation for problem in problems])
        self._squares = np.einsum("ij,ij->i", self._targets, self._targets)
        start, self.w, gradient = np.zeros((3, len(problems), len(gram)))
        self.alphas, weights = np.zeros((2, len(problems)))
        self.n_steps = np.where(self.lams * self._squares > 0, 0, -1)
        self._state = Targets(
            self.alphas, weights, start, self.w, -self._correlations, gradient, self.n_steps
        )
        v, (active, crossing) = np.empty((12, len(gram))), np.empty((2, len(gram)), np.intp)
        self._shared = ActiveSet(
            gram, 0.0, v[0], v[1], FREE.limits, v[2], v[3], v[4], self._norms, v[5], active,
            np.empty(gram.shape), v[6], v[7], v[8], v[9], v[10], v[11], crossing,
        )  # fmt: skip

    @property
    def is_open(self) -> Mask:
        """The targets that have not been given up."""
        return self.n_steps >= 0

    def give_up(self, chosen: Indices | Mask) -> None:
        self.n_steps[chosen] = -1

    def solve_at(self, chosen: Indices, alphas: Floats) -> Floats:
        """Each from its last solution. Return the squared misfits."""
        state = self._state
        state.ridge[chosen], state.weight[chosen] = alphas, alphas * self.lams[chosen]
        self._minimise(state, chosen)
        w, left = self.w[chosen], alphas[:, None] * self.w[chosen] - state.gradient[chosen]
        return self._squares[chosen] - np.einsum("ij,ij->i", w, self._correlations[chosen] + left)

    def descend_to(self, alpha: float) -> None:
        levels = np.array([problem.largest_alpha for problem in self.problems])
        (chosen,) = self.is_open.nonzero()
        for strides_left in range(MAX_STRIDES, -1, -1):
            levels = np.maximum(STRIDE * levels * bool(strides_left), alpha)
            self.solve_at(chosen, levels[chosen])
            if not len(chosen := chosen[self.is_open[chosen] & (levels[chosen] > alpha)]):
                break

    def _minimise(self, state: Targets, chosen: Indices) -> None:
        minimise_each(self._shared, self._thresholds, state, chosen, SMALL_SUPPORT)

    def penalised_fits(self) -> Iterator[Solution | None]:
        """Test the last solutions against X itself."""
        residuals = self._targets - self._products(self.w)
        correlations = np.ascontiguousarray(self._rows.tdots(residuals.T).T)
        for t, problem in enumerate(self.problems):
            if self.n_steps[t] < 0:
                yield None
                continue
            alpha = float(self.alphas[t])
            yield _if_converged(
                evaluate_primal(problem, self.w[t], alpha, residuals[t], correlations[t])
            )

    def exact_fits(self) -> Iterator[Solution | None]:
        """Search for sparse ones, and certify them as `certify_by_active_set` does."""
        for t in self.is_open.nonzero()[0].tolist():
            self._select_forward(t)
        start = np.where(self.w != 0, np.copysign(np.inf, self.w), 0.0)
        v = np.zeros(self.w.shape)
        state = self._state._replace(weight=self.lams, start=start, change=v, start_gradient=self.w)
        self._minimise(state, self.is_open.nonzero()[0])
        v[~self.is_open] = 0.0
        errors, u = self._products(self.w) - self._targets, -self._products(v)
        z = np.ascontiguousarray(self._rows.tdots(u.T).T)
        for t, problem in enumerate(self.problems):
            misfit = norm(errors[t])
            found = evaluate(problem, State(u[t], z[t], self.w[t]), 0.0, misfit, misfit)
            yield _if_converged(found) if self.n_steps[t] >= 0 else None

    def _select_forward(self, t: int) -> None:
        problem, correlation = self.problems[t], self._correlations[t]
        most = min(problem.n_equations // 2, SMALL_SUPPORT)
        halves, chosen = self._shared.R[:most], np.empty(most, np.intp)
        wanted = (1 - TRACKED_FALL) * self._squares[t]
        count, left = select_forward(
            self._gram, correlation.copy(), self._norms**2, halves, chosen, 0, wanted
        )
        chosen, norms = chosen[:count], self._norms[chosen[:count]]
        factor = Factor.of(self._gram, 0.0, chosen) if left <= 0 else None
        if factor is None or (factor.R.diagonal() ** 2 < _INDEPENDENT * norms**2).any():
            self.n_steps[t] = -1
            return
        w = factor.solve(correlation[chosen])
        # Columns that were picked by mistake are left with rounding error.
        w[np.abs(w) * norms <= max(problem.tolerance.rounding, 1e-11 * problem.target_norm)] = 0.0
        self.w[t, chosen] = w
        if not problem.penalty.bounds.allows_sign(w, chosen).all():
            self.n_steps[t] = -1

    def _products(self, W: Floats) -> Floats:
        return np.ascontiguousarray(self._rows.weigh(self._rows.unweighted_dots(W.T).T))


def _if_converged(found: Solution) -> Solution | None:
    return found if found.status == "converged" else None
