"""The one warning of a fit that did not converge."""

import traceback
import warnings
from collections.abc import Callable, Sequence
from functools import cache

from sklearn.exceptions import ConvergenceWarning

from ._fit.fit import Outcome
from ._fit.settings import Settings


def warn_if_unconverged(outcomes: Sequence[Outcome], settings: Settings) -> None:
    """Describe the worst of the solves. Call this straight from a public function or method."""
    failed = [outcome for outcome in outcomes if outcome.status not in ("converged", "callback")]
    if not failed:
        return
    worst = max(failed, key=lambda outcome: (outcome.status == "max_passes", outcome.residual))
    count = f" in {len(failed)} of {len(outcomes)} solves" if len(outcomes) > 1 else ""
    warnings.warn(
        f"Sparse Kaczmarz did not converge{count}: the relative residual is {worst.residual:.2e} "
        f"and the tolerance is {worst.tolerance:.2e}. {_advice(worst, settings)}",
        ConvergenceWarning,
        stacklevel=3,
    )


def noise_warner() -> Callable[[], None]:
    """Return a function that warns the first time that it is called, from any depth of a fit."""
    depth_of_the_caller = len(traceback.extract_stack()) - 2

    @cache
    def warn() -> None:
        warnings.warn(
            "The data looks noisy, or the signal is not sparse. With alpha=0 the fit must match "
            'the noise too, which makes it dense and slow. Pass alpha="auto", or noise_level '
            "if you know it. If you do want the exact fit, noise_level=0 says so.",
            UserWarning,
            stacklevel=len(traceback.extract_stack()) - depth_of_the_caller + 1,
        )

    return warn


def _advice(outcome: Outcome, settings: Settings) -> str:
    for_noise = 'For noisy data use alpha > 0, alpha="auto" or noise_level.'
    if isinstance(settings.alpha, str) and settings.noise_level is not None:
        for_noise = "Raise noise_level, or leave it None."
    if outcome.status == "least_squares":
        loss = "Huber" if settings.loss == "huber" else "least-squares"
        kind = "non-negative " if settings.positive else ""
        where = "" if settings.bounds is None else " within the bounds"
        return f"There is no exact solution{where}, so this is the {kind}{loss} fit. {for_noise}"
    if outcome.status == "stalled" and outcome.alpha == 0 and outcome.fits:
        return (
            "The coefficients fit the data, but others that do may have a smaller penalty. "
            "Columns of one length make the minimum easier to find: scale them."
        )
    if outcome.status == "stalled" and outcome.alpha == 0 and settings.noise_level:
        return f"The fit does not come within the noise level. {for_noise}"
    if outcome.status == "max_passes":
        return f"The work ran out at max_passes={settings.max_passes}: this is the best fit so far."
    if outcome.status == "max_iter":
        advice = "The row steps ran out: raise max_iter or tol, or set finish=True."
    else:
        advice = "The steps stopped making progress: raise tol or alpha, or scale the columns."
    return advice + (f" There may be no exact solution. {for_noise}" if outcome.alpha == 0 else "")
