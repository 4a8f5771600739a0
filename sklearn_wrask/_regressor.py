"""The regressor."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike
from sklearn.utils.metaestimators import available_if
from sklearn.utils.parallel import delayed

from ._base import LinearRegressor, dense_coef
from ._fit.data import Data
from ._fit.fit import Fit
from ._fit.settings import Settings
from ._fit.targets import fit_targets
from ._fit.warm import Guess
from ._parallel import jobs_for, parallel
from ._stream.batches import take_batch
from ._stream.state import Stream, stream_after
from ._types import ByFeature, Matrix, Seed
from ._validation.data import require_some_weight
from ._warnings import warn_if_unconverged


def _can_stream(estimator: Any) -> bool:
    if np.any(estimator.reweight) or estimator.max_features is not None:
        raise AttributeError(
            "partial_fit cannot be used with reweight or max_features, which need all rows."
        )
    return True


class SparseKaczmarzRegressor(LinearRegressor):
    """Sparse linear regression and recovery by the weighted randomized sparse Kaczmarz method.

    With sample weights s, it minimises over the coefficients w and the intercept c::

        ½ Σᵢ sᵢ (yᵢ - xᵢ·w - c)² + alpha · (lam·‖w‖₁ + ½‖w‖²)

    Options replace the square by Huber's loss, and ``‖w‖₁`` by ``Σ f_g·‖w_g‖₂`` over groups g.

    The limit ``alpha=0`` is the paper's problem: the smallest ``lam·‖w‖₁ + ½‖w‖²`` among exact
    fits. If you set `p`, `step`, `sampling` or `pool_size`, noisy data is fitted by the paper's
    iteration instead, which is averaged, and stopped by its error on held-out rows.

    Parameters
    ----------
    lam : float or str, default="auto"
        The paper's λ ≥ 0, in the units of the coefficients. ``"0.1*max"`` is a multiple of the
        largest coefficient of a regression on one column. ``"auto"`` is large, and so recovers what
        basis pursuit recovers; under early stopping the folds choose it. `set_params`, and so a
        parameter grid, also accepts the key ``"lambda"``.
    p : float or "auto", default="auto"
        A row is drawn with probability proportional to its normalised residual to the power p,
        from 0 to ``inf``. A large p suits bounded noise, and 0 suits heavy tails. ``"auto"`` is the
        paper's ``n_samples / 40``, and 1 under early stopping.
    step : {"exact", "inexact"}, default="exact"
        The Bregman projection onto the row, or the classical Kaczmarz step.
    sampling : str, default="auto"
        ``"weighted"`` (Algorithm 1), ``"partial"`` (Algorithm 2), ``"greedy"``, ``"uniform"``,
        ``"norm"`` or ``"cyclic"``. ``"auto"`` is the weighted rule on a small pool of rows.
    pool_size : int, default=None
        ``"weighted"``, ``"greedy"`` and ``"auto"`` choose among this many uniformly drawn rows.
        With None the first two look at all rows, as in the paper.
    alpha : float or "auto", default="auto"
        The strength of the penalty. ``"auto"`` is 0 if the data has an exact sparse fit, and
        otherwise the one of least error on held-out rows. Lasso's alpha corresponds to
        ``alpha * lam / n_samples``.
    noise_level : float, default=None
        The standard deviation of the noise, if known. ``alpha="auto"`` then takes the largest
        alpha whose root-mean-square residual is within it. The paper's iteration stops at it.
        With a numeric `alpha`, only Huber's loss uses it.
    debias : bool, default=False
        Refit by least squares on the support. ``alpha="auto"`` then chooses the support by
        extended BIC. This is better for recovery, and often worse for prediction.
    penalty_factor : array-like of shape (n_features,), dict or callable, default=None
        Multiplies `lam` for each feature, and is not rescaled. 0 keeps a feature in the model,
        under the ``½w²`` term alone, and ``inf`` excludes it. If X has column names, a dict or a
        pandas Series is matched by name and may leave features out, and a callable is given the
        names and returns any of these. The same holds for `feature_groups` and each of `bounds`.
    feature_groups : sequence of length n_features, dict or callable, default=None
        A hashable label for each feature. Those with one label enter or leave together. A group's
        factor is the root of its size, times the `penalty_factor` that its features must share.
    joint : bool, default=False
        Give several targets one support: a feature's coefficients form one group.
    reweight : bool, default=False
        Solve again, with smaller factors on the large coefficients. This recovers
        signals that basis pursuit cannot, and gives sparser fits of noisy data.
    max_features : int, default=None
        The most features, or groups, that may have non-zero coefficients. Those with a factor of 0
        are not counted.
    loss : {"squared_error", "huber"}, default="squared_error"
        Huber's loss grows only linearly beyond ``epsilon * scale_``, so outliers in y do little.
    epsilon : float, default=1.35
        That threshold, in standard deviations of the noise.
    positive : bool, default=False
        Keep the coefficients non-negative. It raises every lower bound to 0.
    bounds : pair (lower, upper), default=None
        Limits on the coefficients, with ``lower <= 0 <= upper``. Each is a number, which may be
        infinite, or has one for each feature, as `penalty_factor` has. With groups or joint
        targets, they can only be 0 or infinite.
    fit_intercept : bool, default=True
        Whether to fit c. X is centred without a copy.
    finish : bool or "auto", default="auto"
        True lets faster methods finish what row steps begin. False takes row steps only, and stops
        them early on noisy data unless `alpha` is a number. ``"auto"`` is True, but stops early too
        if you set `p`, `step`, `sampling` or `pool_size`. It does not with `noise_level`,
        `reweight`, `debias`, `max_features` or Huber's loss, nor on disk, Dask or one operator.
    tol : float, default=1e-8
        The relative residual at which a solve stops: that of ``Xw + c + alpha·u/s = y``, and that
        of ``w = S(Xᵀu)``, for the dual vector u. It is raised to the rounding error of the data
        where that is larger.
    max_iter : int, default=None
        Most row projections in one solve or run. None is ``200_000 + 200 * n_samples``.
    max_passes : float, default=None
        A budget on all the work for one target, the choice of `alpha` included. A pass is one
        product with X and one with its transpose, or as many entries read. When it runs out, the
        best fit so far is returned, with a warning. In `partial_fit` it is for each batch.
    warm_start : bool, default=False
        Start from the last fit, if it has as many features and helps. It changes only the work.
    random_state : int, RandomState or Generator, default=None
        Seeds the choice of rows.
    n_jobs : int, default=None
        How many targets to fit at once, with joblib.
    verbose : int, default=0
        1 shows a progress bar.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients w.
    intercept_ : float or ndarray of shape (n_targets,)
        The intercept c.
    dual_coef_ : ndarray of shape (n_samples,) or (n_targets, n_samples)
        The dual vector u. Shrinking ``X.T @ u`` by `lam_` gives the coefficients before debiasing.
        Together with X it reveals y. It is empty after `partial_fit`, zero after early stopping,
        and may be zero if the fit did not converge.
    lam_, alpha_ : float or ndarray of shape (n_targets,)
        The values used.
    alpha_criterion_ : str or ndarray of shape (n_targets,)
        What chose `alpha_`: ``"given"``, ``"exact_fit"``, ``"held_out"``, ``"noise_level"`` or
        ``"extended_bic"``. With ``"early_stopping"``, `alpha_` is 0. It is ``"stream"`` after steps
        on a batch, ``"none"`` if the fit was cut short, and ``"unknown"`` in a pickle without it.
    penalty_factor_ : ndarray of the shape of `coef_`
        The factors of the last solve: `penalty_factor`, times those of `reweight`. It is ``inf``
        for features that `max_features` left out. With Huber's loss and the automatic alpha, it
        also makes up for the pull of the outliers.
    scale_ : float or ndarray of shape (n_targets,)
        With Huber's loss only: `noise_level`, or else a robust estimate of the noise's standard
        deviation. It is 0 if all rows but the outliers fit exactly. It is higher where a
        coefficient that rests on few rows would otherwise be lost.
    outliers_ : bool ndarray of the shape of `dual_coef_`
        With Huber's loss only: the rows beyond the threshold. After `partial_fit`, those of the
        last batch.
    p_ : float
        The value used.
    n_iter_ : int or ndarray of shape (n_targets,)
        Row projections taken. After early stopping, those of the final run.
    n_newton_steps_, n_support_steps_ : int or ndarray of shape (n_targets,)
        Block steps of each kind.
    converged_ : bool
        Whether every target was solved to the tolerance, or its held-out error had stopped falling.
    history_ : dict of ndarray, or a list of one for each target
        The ``"method"``, ``"n_iter"``, ``"n_block_steps"``, the relative ``"residual"``,
        ``"support_size"`` and ``"seconds"`` at each check. Early stopping adds
        ``"held_out_error"``.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the features, if X had them.

    Notes
    -----
    Joint targets are one problem, so only `coef_`, `intercept_` and `dual_coef_` then have an axis
    for the targets.

    See Also
    --------
    SparseKaczmarzRegressorCV : Tunes `lam`, `alpha` and `p` by cross-validation.
    sparse_kaczmarz : The same solver as a function.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_wrask import SparseKaczmarzRegressor
    >>> from sklearn_wrask.datasets import make_sparse_system
    >>> X, y, coef = make_sparse_system((100, 400), n_nonzero=10, random_state=0)
    >>> model = SparseKaczmarzRegressor().fit(X, y)
    >>> model.alpha_, np.allclose(model.coef_, coef)
    (0.0, True)
    """

    def __init__(
        self,
        lam: float | str = "auto",
        *,
        p: float | str = "auto",
        step: str = "exact",
        sampling: str = "auto",
        pool_size: int | None = None,
        alpha: float | str = "auto",
        noise_level: float | None = None,
        debias: bool = False,
        penalty_factor: ByFeature = None,
        feature_groups: ByFeature = None,
        joint: bool = False,
        reweight: bool = False,
        max_features: int | None = None,
        loss: str = "squared_error",
        epsilon: float = 1.35,
        positive: bool = False,
        bounds: tuple[Any, Any] | None = None,
        fit_intercept: bool = True,
        finish: bool | str = "auto",
        tol: float = 1e-8,
        max_iter: int | None = None,
        max_passes: float | None = None,
        warm_start: bool = False,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.lam = lam
        self.p = p
        self.step = step
        self.sampling = sampling
        self.pool_size = pool_size
        self.alpha = alpha
        self.noise_level = noise_level
        self.debias = debias
        self.penalty_factor = penalty_factor
        self.feature_groups = feature_groups
        self.joint = joint
        self.reweight = reweight
        self.max_features = max_features
        self.loss = loss
        self.epsilon = epsilon
        self.positive = positive
        self.bounds = bounds
        self.fit_intercept = fit_intercept
        self.finish = finish
        self.tol = tol
        self.max_iter = max_iter
        self.max_passes = max_passes
        self.warm_start = warm_start
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"max_passes": None} | state)
        for stream in state.get("_streams") or ():
            stream.pop("drift", None)  # Formats 2 and 3 have it.

    def set_params(self, **params: Any) -> Self:
        """Set parameters. ``"lambda"``, which cannot be a keyword, stands for `lam`.

        Parameters
        ----------
        **params : dict
            The new values.

        Returns
        -------
        self : SparseKaczmarzRegressor
            The estimator.
        """
        if "lambda" in params:
            if "lam" in params:
                raise ValueError("'lambda' and 'lam' are the same parameter: give only one.")
            params["lam"] = params.pop("lambda")
        return super().set_params(**params)

    def fit(self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : {array-like, sparse matrix, memmap, Dask array, operator, list of blocks}
            The data, of shape (n_samples, n_features). Blocks are operators or matrices with the
            same columns, stacked by rows, and a row step then takes a whole block.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets, each of which is fitted on its own unless they are `joint`.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights. An integer weight is the same as repeating the row.

        Returns
        -------
        self : SparseKaczmarzRegressor
            The fitted estimator.
        """
        settings = self._check_settings(X)
        with self._all_or_nothing():
            data = self._check_data(X, y, sample_weight, settings)
            require_some_weight(data)
            fits = self._fit_each(_fit_targets, data, settings, self._earlier_fits(data))
        warn_if_unconverged([fit.outcome for fit in fits], settings)
        return self

    @available_if(_can_stream)
    def partial_fit(self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Update the model with a batch of rows, in memory that does not grow with them.

        With up to 400 features, the model is an ordinary fit on all batches so far. Wider streams,
        and those that go on from `fit`, take Kaczmarz steps. There is no warning about convergence.
        It is absent with `reweight` or `max_features`.

        Parameters
        ----------
        X : {array-like, sparse matrix, operator, list of blocks} of shape (n_samples, n_features)
            The batch, of one row or more. An operator gets five steps, or `max_iter`, and is not
            kept.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Its targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights.

        Returns
        -------
        self : SparseKaczmarzRegressor
            The updated estimator.
        """
        settings = self._check_settings(X, reset=False)
        streams = getattr(self, "_streams", None)
        with self._all_or_nothing():
            data = self._check_data(
                X, y, sample_weight, settings, reset=streams is None, is_batch=True
            )
            if streams is None:
                require_some_weight(data)
                streams = [None] * len(data.targets)
            if len(streams) != len(data.targets):
                raise ValueError(
                    f"y has {len(data.targets)} target(s), but the model has {len(streams)}."
                )
            if data.n_present:
                self._fit_each(_continue_streams, data, settings, streams)
        return self

    def _earlier_fits(self, data: Data) -> list[Guess | None]:
        """One for each separate problem."""
        (n_targets, n_rows), n_problems = data.targets.shape, 1 if data.joint else len(data.targets)
        has_fit = self.warm_start and hasattr(self, "coef_")
        coefs = np.atleast_2d(dense_coef(self)) if has_fit else np.empty(0)
        if coefs.shape != (n_targets, data.X.shape[1]):
            return [None] * n_problems
        duals = np.atleast_2d(self.dual_coef_)
        criteria = np.resize(self.alpha_criterion_, n_problems)
        is_noisy = (np.resize(self.alpha_, n_problems) > 0) | (criteria == "early_stopping")
        guesses: list[Guess | None] = []
        for k in range(n_problems):
            targets = slice(None) if data.joint else k
            dual = duals[targets] if duals.shape[1] == n_rows else None
            guesses.append(Guess(coefs[targets], dual, bool(is_noisy[k])))
        return guesses

    def _fit_each(
        self, task: Callable[..., Any], data: Data, settings: Settings, starts: list[Any]
    ) -> list[Fit]:
        if len(starts) == 1:
            results = task(data, settings, starts)
        else:
            # One job for each worker, so that its targets share what depends on X alone.
            parts = data.in_parts(effective_n_jobs(jobs_for(data, self.n_jobs)))
            waiting = iter(starts)
            jobs = (
                delayed(task)(part, settings, [next(waiting) for _ in part.targets])
                for part in parts
            )
            results = [result for done in parallel(self.n_jobs, data)(jobs) for result in done]
        fits = [fit for fit, _ in results]
        self._store(fits)
        # Plain dictionaries, so that a pickle names no private class.
        self._streams = None if data.joint else [dict(vars(stream)) for _, stream in results]
        return fits


def _fit_targets(
    data: Data, settings: Settings, guesses: list[Guess | None]
) -> list[tuple[Fit, Stream | None]]:
    fits = fit_targets(data, settings, guesses)
    return [(fit, None if data.joint else stream_after(found, fit)) for fit, found in fits]


def _continue_streams(
    data: Data, settings: Settings, pasts: list[dict[str, Any] | None]
) -> list[tuple[Fit, Stream | None]]:
    streams = (None if past is None else Stream(**past) for past in pasts)
    pairs = zip(data.each_target(), streams, strict=True)
    return [take_batch(target, settings, stream) for target, stream in pairs]
