"""Which kind of stream takes a batch."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._fit.data import Data
from .._fit.fit import Fit, fit_target
from .._fit.settings import Settings
from .._rows.arrays import in_memory
from .._rows.operators import Operator
from .._types import Floats
from .state import Stream, stream_after
from .steps import step_on_batch
from .summary import Summary, fit_summary

# A summary of this many features takes 8 MB, and those of all targets may take as much as 16 such.
_MOST_FEATURES, _MOST_SUMMARIES = 400, 16
# A batch's operator is read if that takes no more products than probing it and stepping on it.
_FEW_PRODUCTS = 24
# Steps hardly move columns that are this many times shorter than others. So many rows can show it.
_UNEVEN, _FEWEST_ROWS = 10.0, 10


def take_batch(batch: Data, settings: Settings, past: Stream | None) -> tuple[Fit, Stream]:
    n_features, X = batch.X.shape[1], batch.X
    if isinstance(X, Operator):
        batch = replace(batch, weights=batch.weights_in_the_fit, zero_rows=None)
        is_cheap = X.is_readable and X.n_reading_products <= _FEW_PRODUCTS
        if is_cheap or (past and (past.summary or past.column_scales is not None)):
            batch = batch.with_operator_read()
    wants_steps = not settings.finish or settings.loss == "huber" or settings.max_passes
    if past is None:
        is_small = n_features <= _MOST_FEATURES * min((_MOST_SUMMARIES / batch.n_sharing) ** 0.5, 1)
        if wants_steps or not is_small or isinstance(batch.X, Operator):
            return _on_scaled_columns(batch, settings, None, _column_scales(batch, settings))
        fit, solution = fit_target(batch, settings)
        summary = Summary.empty(n_features).with_batch(batch)
        stream = replace(stream_after(solution, fit), summary=vars(summary))
        return replace(fit, dual=np.empty(0)), stream
    if wants_steps or past.summary is None:
        return _on_scaled_columns(batch, settings, replace(past, summary=None), past.column_scales)
    summary = Summary(**past.summary).with_batch(batch)
    fit, solution, means, summary = fit_summary(summary, settings, past.w)
    # Steps can take over from here, if the parameters change.
    error = solution.misfit**2 / summary.n_rows
    return fit, replace(
        stream_after(solution, fit),
        n_rows=summary.n_rows,
        n_averaged=summary.n_rows,
        total_weight=summary.total_weight,
        x_mean=means[:-1],
        y_mean=float(means[-1]),
        error=error,
        average_error=error,
        summary=vars(summary),
    )


def _column_scales(batch: Data, settings: Settings) -> Floats | None:
    """For uneven dense columns, unless some setting depends on their units."""
    is_automatic = settings.chooses_freely and settings.lam == "auto"
    if not (is_automatic and isinstance(batch.X, np.ndarray) and batch.n_present >= _FEWEST_ROWS):
        return None
    norms = settings.problem(batch).column_norms
    if not norms.any() or norms.max() < _UNEVEN * norms[norms > 0].min():
        return None
    return np.where(norms > 0, norms / np.median(norms[norms > 0]), 1.0)


def _on_scaled_columns(
    batch: Data, settings: Settings, past: Stream | None, scales: Floats | None
) -> tuple[Fit, Stream]:
    if scales is None:
        return step_on_batch(batch, settings, past)
    if sp.issparse(batch.X):
        X = (batch.X @ sp.diags_array(1 / scales)).sorted_indices()
    else:
        X = np.divide(in_memory(batch.X[:]), scales, order="C")
    bounds = settings.bounds and (settings.bounds[0] * scales, settings.bounds[1] * scales)
    batch = replace(batch, X=X, posed=[])
    fit, stream = step_on_batch(batch, replace(settings, bounds=bounds), past)
    coef = settings.penalty(len(scales), 1).bounds.project(fit.coef / scales)
    return replace(fit, coef=coef), replace(stream, column_scales=scales)
