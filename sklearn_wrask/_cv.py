"""The cross-validated regressor."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import islice
from operator import call
from typing import Any, ClassVar, Self

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.model_selection import check_cv
from sklearn.utils import metadata_routing as routing
from sklearn.utils.parallel import delayed

from ._base import LinearRegressor, gathered
from ._fit.data import Data
from ._fit.fit import Fit, fit_target
from ._parallel import parallel
from ._regressor import SparseKaczmarzRegressor
from ._rows.operators import Operator
from ._scoring import FoldScorer, make_scorer, requests_of, without_unwanted_weights
from ._search.scores import Score
from ._search.search import Search, Split, Winner
from ._solver.monitor import progress_bar, show_status
from ._types import ByFeature, Matrix, Seed
from ._validation.data import check_data, require_some_weight
from ._validation.frames import with_names
from ._validation.lazy import computed, in_one_order
from ._validation.options import check_together
from ._validation.parameters import EXPONENT, LAM, check_alphas, check_grid
from ._warnings import warn_if_unconverged

_FEATURE_ATTRIBUTES = ("n_features_in_", "feature_names_in_")


class SparseKaczmarzRegressorCV(LinearRegressor):
    """:class:`SparseKaczmarzRegressor` with `lam`, `alpha` and `p` tuned by cross-validation.

    Each fold follows one warm path of `alpha` for each `lam`. With `ps`, or as `finish` says,
    noisy data is fitted by the paper's iteration instead, and the score chooses `p` and `lam`.
    Each target gets the model that it would get alone, unless they are `joint`.

    Parameters
    ----------
    lams : array-like, default=None
        The values of `lam`, such as ``2.5`` or ``"0.1*max"``. None is 0, 0.1, 1, 10 and 1000 times
        "max", from ridge regression to the Lasso. The smallest are left out if a quick dense fit is
        clearly worse than the Lasso, or X has dozens of rows for each column. For the paper's
        iteration, None is 0.1, 1 and 10 times "max".
    alphas : int or array-like, default=30
        The values of `alpha`, or how many to try for each `lam`. They then run from where all
        coefficients vanish to well below the automatic choice, and include 0 for noiseless data.
        A fold uses each times the root of its share of the rows.
    ps : array-like, default=None
        The values of `p`; ``"auto"`` may be one, and is the only one by default. Where `p` cannot
        change the model, as on noiseless data or at given `alphas`, the least work wins.
    cv : int, splitter or iterable, default=None
        As in :func:`sklearn.model_selection.cross_validate`. None is the five folds of
        :class:`SparseKaczmarzRegressor`, which keep dependent rows together.
    scoring : str or callable, default=None
        One scikit-learn metric or scorer. None is the negated mean squared error. It gets a fitted
        :class:`SparseKaczmarzRegressor`, the test rows as they were given, and the weights unless
        its ``set_score_request`` says otherwise. If it raises, that score is NaN, with a warning.
    one_standard_error : bool, default=False
        Take the sparsest candidate that scores within one standard error of the best.
    step, sampling, pool_size, positive, fit_intercept, finish, tol, random_state
        As in :class:`SparseKaczmarzRegressor`.
    penalty_factor, feature_groups, joint, bounds
        Likewise.
    reweight : bool, default=False
        Reweight every model at its own `alpha`, before it is scored.
    max_features : int, default=None
        Limit every model to this many features, which each fold chooses for itself.
    loss, epsilon
        With ``"huber"``, the outliers are found on all rows. No fold is fitted to them, and the
        default score leaves them out.
    debias : bool, default=False
        Refit every model by least squares on its support, before it is scored.
    max_iter : int, default=None
        Most row projections in one solve, or in one run of the paper's iteration.
    n_jobs : int, default=None
        How many folds to solve at once, with joblib.
    verbose : int, default=0
        1 shows a progress bar over the folds.

    Attributes
    ----------
    lam_, alpha_ : float or ndarray of shape (n_targets,)
        The chosen values.
    p_ : float
        Likewise. With several `ps` and several targets, there is one for each target.
    alpha_criterion_ : str or ndarray of shape (n_targets,)
        ``"cross_validation"``, or ``"early_stopping"`` for the paper's iteration.
    best_index_ : int or ndarray of shape (n_targets,)
        The chosen row of `cv_results_`.
    best_score_ : float or ndarray of shape (n_targets,)
        Its mean held-out score.
    cv_results_ : dict, or a list of one for each target
        A row for each `lam`, `p` and `alpha`, ready for ``pandas.DataFrame``. The keys for
        parameters and test scores are those of :class:`~sklearn.model_selection.GridSearchCV`.
        ``"mean_support_size"``, ``"work"`` (about the number of entries read) and
        ``"mean_fit_time"`` are means over the folds, where each fit starts from the last.
    coef_, intercept_, dual_coef_, n_iter_, n_newton_steps_, n_support_steps_, history_
        Of the final fit on all data, as in :class:`SparseKaczmarzRegressor`.
    penalty_factor_, scale_, outliers_
        Likewise.
    converged_ : bool
        Whether the final fit and every problem on a fold were solved to the tolerance. With the
        default scoring, the folds are solved only well enough to be ranked.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the features, if X had them.

    Examples
    --------
    >>> from sklearn_wrask import SparseKaczmarzRegressorCV
    >>> from sklearn_wrask.datasets import make_sparse_system
    >>> X, y, coef = make_sparse_system((100, 200), n_nonzero=5, noise=0.05, random_state=0)
    >>> model = SparseKaczmarzRegressorCV(debias=True, one_standard_error=True).fit(X, y)
    >>> bool(abs(model.coef_ - coef).max() < 0.05)
    True
    """

    # The groups are for the splitter, which asks for them itself.
    __metadata_request__fit: ClassVar = {"groups": routing.UNUSED}

    def __init__(
        self,
        *,
        lams: ArrayLike | None = None,
        alphas: int | ArrayLike = 30,
        ps: ArrayLike | None = None,
        cv: Any = None,
        scoring: Any = None,
        one_standard_error: bool = False,
        step: str = "exact",
        sampling: str = "auto",
        pool_size: int | None = None,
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
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.lams = lams
        self.alphas = alphas
        self.ps = ps
        self.cv = cv
        self.scoring = scoring
        self.one_standard_error = one_standard_error
        self.step = step
        self.sampling = sampling
        self.pool_size = pool_size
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
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Tune the parameters, and fit the model on all data.

        Parameters
        ----------
        X : {array-like, sparse matrix, memmap, Dask array, operator}
            The data, of shape (n_samples, n_features).
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, of both the fits and the scores.
        groups : array-like of shape (n_samples,), default=None
            Labels for a splitter that uses groups.
        **params : dict
            Other metadata for the splitter and the scorer, if metadata routing is enabled.

        Returns
        -------
        self : SparseKaczmarzRegressorCV
            The fitted estimator.
        """
        settings = replace(self._check_settings(X), verbose=0)
        lams = None if self.lams is None else check_grid("lams", self.lams, LAM)
        ps = None if self.ps is None else check_grid("ps", self.ps, EXPONENT.or_else("auto"))
        alphas = check_alphas(self.alphas)
        with self._all_or_nothing():
            rows, y, sample_weight, groups = in_one_order(X, y, sample_weight, groups)
            for_fit, for_splitter, for_scorer = self._route(sample_weight, groups, params)
            data = check_together(check_data(rows, y, for_fit), settings)
            self._check_features(X, data.X, reset=True)
            require_some_weight(data)
            settings = settings.for_data(data)
            if isinstance(data.X, Operator) and data.X.is_readable:  # So many fits will repay it.
                data = data.with_operator_read()
            splits, run = self._splits(data, for_splitter), partial(self._run, data)
            scorers = self._scorers(X, y, data, for_scorer)
            winners, fits = [], []
            for target, scorer in zip(data.each_target(), scorers, strict=True):
                search = Search(lams, alphas, ps, splits, scorer, self.one_standard_error, run)
                winners.append(search.winner(target, settings))
                fits.append(fit_target(target, winners[-1].settings)[0])
            outcomes = [outcome for winner in winners for outcome in winner.outcomes]
            self._store_search(winners, fits, has_one_p=ps is None or len(ps) == 1)
            self.converged_ &= all(outcome.status == "converged" for outcome in outcomes)
        warn_if_unconverged(outcomes + [fit.outcome for fit in fits], winners[0].settings)
        return self

    def get_metadata_routing(self) -> routing.MetadataRouter:
        """Say where metadata goes: weights to this estimator, and the rest to splitter and scorer.

        Returns
        -------
        routing : MetadataRouter
            The routes.
        """
        to_split = routing.MethodMapping().add(caller="fit", callee="split")
        router = routing.MetadataRouter(owner=type(self).__name__).add_self_request(self)
        # A list of splits takes no metadata, and `check_cv` would use up a generator of them.
        splitter = self.cv if hasattr(self.cv, "split") else check_cv()
        to_score = routing.MethodMapping().add(caller="fit", callee="score")
        router.add(scorer=requests_of(self.scoring)[0], method_mapping=to_score)
        return router.add(splitter=splitter, method_mapping=to_split)

    def _route(
        self, sample_weight: Any, groups: Any, params: dict[str, Any]
    ) -> tuple[Any, dict[str, Any], dict[str, Any]]:
        """Return the weights of the fit, and the metadata of the splitter and of the scorer."""
        metadata = params if groups is None else {"groups": groups, **params}
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        if get_config()["enable_metadata_routing"]:
            routed = routing.process_routing(self, "fit", **metadata, **weights)
            own = super().get_metadata_routing().fit.requests["sample_weight"]
            for_fit = None if own is False else sample_weight
            unasked = weights if own is not False and requests_of(self.scoring)[1] else {}
            return for_fit, routed.splitter.split, unasked | routed.scorer.score
        if params:
            raise ValueError(
                f"Passing {sorted(params)} to fit needs "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        return sample_weight, metadata, weights

    def _scorers(
        self, X: Matrix, y: Any, data: Data, metadata: dict[str, Any]
    ) -> list[FoldScorer | None]:
        """One for each separate problem."""
        n_problems = len(data.each_target())
        if self.scoring is None:
            return [None] * n_problems
        template = SparseKaczmarzRegressor()
        shared = template.get_params().keys() & vars(self).keys() - {"n_jobs", "verbose"}
        template.set_params(**{name: getattr(self, name) for name in shared})
        features = {k: v for k, v in vars(self).items() if k in _FEATURE_ATTRIBUTES}
        if "sample_weight" in metadata and np.ndim(metadata["sample_weight"]) == 0:
            metadata = metadata | {"sample_weight": data.weights}
        if with_names(X) is not X:  # It is no frame whose rows can be taken by position.
            features.pop("feature_names_in_", None)
            X = data.X
        scorer = make_scorer(self.scoring)
        metadata = without_unwanted_weights(scorer, {k: computed(v) for k, v in metadata.items()})
        if hasattr(y, "iloc") and len(y) == data.X.shape[0]:
            targets = [y] if n_problems == 1 else [y.iloc[:, k] for k in range(n_problems)]
        else:
            targets = [
                each.targets.T if data.joint else each.targets[0] for each in data.each_target()
            ]
        return [FoldScorer(scorer, template, features, X, each, metadata) for each in targets]

    def _splits(self, data: Data, metadata: dict[str, Any]) -> list[Split] | None:
        if self.cv is None:
            if "groups" in metadata:
                warnings.warn("groups is ignored with cv=None. Pass cv=GroupKFold().", stacklevel=3)
            return None
        y = data.targets[0] if len(data.targets) == 1 else data.targets.T
        rows, splitter = np.arange(len(y)), check_cv(self.cv)
        return [(rows[train], rows[test]) for train, test in splitter.split(data.X, y, **metadata)]

    def _run(
        self, data: Data, tasks: Iterable[Callable[[], list[Score]]], count: int
    ) -> list[list[Score]]:
        jobs = (delayed(call)(task) for task in tasks)
        with progress_bar(self.verbose, desc="Sparse Kaczmarz CV", total=count, unit="fold") as bar:
            if bar is None:
                return parallel(self.n_jobs, data)(jobs)
            # Not every back end can hand over results as they come, so they run in waves.
            results: list[list[Score]] = []
            with parallel(self.n_jobs, data) as pool:
                while wave := pool(islice(jobs, effective_n_jobs(self.n_jobs))):
                    results += wave
                    show_status(bar, wave[-1][-1].outcome.residual, wave[-1][-1].support_size)
                    bar.update(len(wave))
            return results

    def _store_search(self, winners: list[Winner], fits: list[Fit], has_one_p: bool) -> None:
        names = [
            "early_stopping" if each.settings.curve else "cross_validation" for each in winners
        ]
        self._store([replace(fit, criterion=name) for fit, name in zip(fits, names, strict=True)])
        self.p_ = fits[0].p if has_one_p else gathered([fit.p for fit in fits])
        self.best_index_ = gathered([each.row for each in winners])
        self.best_score_ = gathered(
            [float(each.table["mean_test_score"][each.row]) for each in winners]
        )
        tables = [each.table for each in winners]
        self.cv_results_ = tables[0] if len(tables) == 1 else tables
