"""What cross-validation needs to know about outliers before it starts."""

from dataclasses import dataclass, replace

import numpy as np

from .._rows.prediction import predict
from .._types import Floats
from .data import Data
from .fit import Fit, fit_target
from .outliers import GROSS
from .settings import Settings


@dataclass(frozen=True)
class Plan:
    data: Data  # What is fitted,
    settings: list[Settings]  # by these for each of its problems.
    truth: Floats  # What the default score compares predictions with.
    pilots: list[Fit]  # Under Huber's loss.

    def final_fits(self, lam: float | str, alpha: float | str, p: float | str) -> list[Fit]:
        pairs = zip(self.data.each_target(), self.settings, strict=True)
        fits = [
            fit_target(data, replace(each, lam=lam, alpha=alpha, p=p))[0] for data, each in pairs
        ]
        for index, pilot in enumerate(self.pilots):
            if not pilot.scale:
                fits[index] = replace(fits[index], scale=0.0, outliers=pilot.outliers)
        return fits


def make_plan(data: Data, settings: Settings) -> Plan:
    """Under Huber's loss, the automatic fit on all rows gives each target one scale for all folds.

    Gross errors are scored as if they were only just gross. If the other rows fit exactly, the
    outliers are replaced by their fitted values, and leave a problem with squared errors.
    """
    targets = data.each_target()
    if settings.loss != "huber":
        return Plan(data, [settings] * len(targets), data.targets, [])
    pilots = [fit_target(target, replace(settings, debias=False))[0] for target in targets]
    coefs, intercepts = np.array([p.coef for p in pilots]), np.array([p.intercept for p in pilots])
    fitted = np.asarray(predict(data.X, coefs, intercepts)).T
    reach = GROSS * np.array([[pilot.scale] for pilot in pilots])
    marked = np.array([pilot.outliers for pilot in pilots])
    truth = np.where(marked, np.clip(data.targets, fitted - reach, fitted + reach), data.targets)
    each = [
        replace(settings, noise_level=p.scale)
        if p.scale
        else replace(settings, loss="squared_error")
        for p in pilots
    ]
    cleaned = replace(data, targets=np.where(reach > 0, data.targets, truth), posed=[])
    return Plan(cleaned, each, truth, pilots)
