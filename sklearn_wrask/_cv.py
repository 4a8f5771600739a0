"""The cross-validated regressor."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import replace
from itertools import product
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.model_selection import check_cv
from sklearn.utils import metadata_routing as routing
from sklearn.utils.parallel import delayed

from ._base import LinearRegressor
from ._parallel import parallel
from ._regressor import SparseKaczmarzRegressor
from ._rows.operators import Operator
from ._scoring import FoldScorer, make_scorer, requests_of
from ._selection.data import Data
from ._selection.fit import Outcome
from ._selection.folds import measure_solve, score_fold
from ._selection.grid import Grid, make_grid
from ._selection.pilot import Plan, make_plan
from ._selection.ranking import Scores
from ._selection.settings import Settings
from ._solver.monitor import progress_bar, show_status
from ._solver.solver import automatic_p
from ._types import Floats, Indices, Matrix, Seed
from ._validation.data import computed, flattened_image, require_some_weight
from ._validation.frames import is_dask_frame, with_names
from ._validation.parameters import EXPONENT, SIZE, check_alphas, check_grid
from ._warnings import warn_if_unconverged

_DEFAULT_PS = (2.0, "auto", math.inf)
_FEATURE_ATTRIBUTES = ("n_features_in_", "feature_names_in_")


class SparseKaczmarzRegressorCV(LinearRegressor):
    """:class:`SparseKaczmarzRegressor` with `lam`, `alpha` and `p` tuned by cross-validation.

    `lam` and `alpha` are chosen by held-out score, along one warm path for each fold and `lam`.
    `p` does not change a converged answer, so it is chosen by the counted work of a solve.
    Several targets share one choice.

    Parameters
    ----------
    lams : array-like, default=None
        The values of `lam`; ``"auto"`` may be one. None is 0, 0.01, 0.1, 1 and 100 times the
        automatic one, from ridge regression to the Lasso. The first two are then preferred unless
        they lose by a standard error, or `one_standard_error` or `debias` asks for sparsity. They
        are left out if a few columns explain nearly all of y.
    alphas : int or array-like, default=30
        The values of `alpha`, or how many to try for each `lam`. They then run from where all
        coefficients vanish to well below the automatic choice, and include 0 for noiseless data.
    ps : array-like, default=None
        The values of `p`; ``"auto"`` may be one. None is ``(2, "auto", inf)``.
    cv : int, splitter or iterable, default=None
        As in :func:`sklearn.model_selection.cross_validate`. None is five folds, not shuffled.
    scoring : str or callable, default=None
        One scikit-learn metric or scorer. None is the negated mean squared error. It gets a fitted
        :class:`SparseKaczmarzRegressor`, the test rows as they were given, and the weights unless
        its ``set_score_request`` says otherwise.
    one_standard_error : bool, default=False
        At the best `lam`, take the largest `alpha` that scores within one standard error of the
        best. This gives a sparser model.
    step, sampling, pool_size, positive, fit_intercept, finish, tol, random_state
        As in :class:`SparseKaczmarzRegressor`.
    penalty_factor, feature_groups, joint, bounds
        Likewise.
    reweight : bool, default=False
        Reweight every model at its own `alpha`, before it is scored.
    loss, epsilon
        With ``"huber"``, the automatic fit on all rows gives one `scale_` for all folds, and the
        default score first moves each y to within three times `scale_` of that fit.
    debias : bool, default=False
        Refit every model by least squares on its support, before it is scored.
    max_iter : int, default=None
        Most row projections at each point of a path.
    n_jobs : int, default=None
        How many folds to solve at once, with joblib.
    verbose : int, default=0
        1 shows a progress bar over the folds.

    Attributes
    ----------
    lam_, alpha_, p_ : float
        The chosen values.
    alpha_criterion_ : str
        ``"cross_validation"``.
    best_index_ : int
        Their row in `cv_results_`.
    best_score_ : float
        Their mean held-out score.
    cv_results_ : dict
        A row for each `lam`, `alpha` and `p`, ready for ``pandas.DataFrame``. The keys for
        parameters and test scores are those of :class:`~sklearn.model_selection.GridSearchCV`.
        ``"work"`` (about the number of entries read) and ``"mean_fit_time"`` are those of one
        cold fit on all data, at the row's `lam` and `p` and at the `alpha` chosen for that `lam`.
        Where `p` cannot matter, with block steps and `alpha` above 0, one fit serves for all, and
        it is only as accurate as those on the folds.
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
        penalty_factor: ArrayLike | None = None,
        feature_groups: Iterable[Hashable] | None = None,
        joint: bool = False,
        reweight: bool = False,
        loss: str = "squared_error",
        epsilon: float = 1.35,
        positive: bool = False,
        bounds: tuple[Any, Any] | None = None,
        fit_intercept: bool = True,
        finish: bool = True,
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
        lams = None if self.lams is None else check_grid("lams", self.lams, SIZE.or_else("auto"))
        ps = check_grid("ps", _DEFAULT_PS if self.ps is None else self.ps, EXPONENT.or_else("auto"))
        alphas = check_alphas(self.alphas)
        with self._all_or_nothing():
            data = self._check_data(X, y, sample_weight, settings)
            require_some_weight(data)
            for_splitter, for_scorer = self._route(sample_weight, groups, params)
            splits = self._splits(data, for_splitter)
            if isinstance(data.X, Operator):
                y = flattened_image(y, data.X.shape[0], "y")
                if data.X.is_readable:  # So many fits will repay it.
                    data = data.with_operator_read()
            scorer = self._scorer(X, y, data, for_scorer)
            plan = make_plan(data, settings)
            # The grid and the choice of p must not be led by outliers either.
            tamed = replace(data, targets=plan.truth, posed=[]) if plan.pilots else data
            settings = replace(settings, loss="squared_error")
            grid = make_grid(tamed, settings, lams, alphas)
            scores, outcomes = self._score_paths(plan, splits, grid, scorer)
            chosen = self._choose(tamed, settings, scores, _numeric_ps(ps, data))
            fits = plan.final_fits(chosen.lam, chosen.alpha, chosen.p)
            self._store(fits)
            self.lam_, self.alpha_ = chosen.lam, chosen.alpha
            self.alpha_criterion_ = "cross_validation"
            self.converged_ &= all(outcome.status == "converged" for outcome in outcomes)
        warn_if_unconverged(outcomes + [fit.outcome for fit in fits], chosen)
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
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the metadata of the splitter and of the scorer."""
        metadata = params if groups is None else {"groups": groups, **params}
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        if get_config()["enable_metadata_routing"]:
            routed = routing.process_routing(self, "fit", **metadata, **weights)
            unasked = weights if requests_of(self.scoring)[1] else {}
            return routed.splitter.split, unasked | routed.scorer.score
        if params:
            raise ValueError(
                f"Passing {sorted(params)} to fit needs "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        return metadata, weights

    def _scorer(self, X: Matrix, y: Any, data: Data, metadata: dict[str, Any]) -> FoldScorer | None:
        if self.scoring is None:
            return None
        template = SparseKaczmarzRegressor()
        shared = template.get_params().keys() & vars(self).keys() - {"n_jobs", "verbose"}
        template.set_params(**{name: getattr(self, name) for name in shared})
        features = {k: v for k, v in vars(self).items() if k in _FEATURE_ATTRIBUTES}
        if "sample_weight" in metadata and np.ndim(metadata["sample_weight"]) == 0:
            metadata = metadata | {"sample_weight": data.weights}
        if is_dask_frame(X):  # It cannot be indexed by position.
            features.pop("feature_names_in_", None)
        if is_dask_frame(X) or with_names(X) is None:
            X = data.X
        metadata = {key: computed(value) for key, value in metadata.items()}
        return FoldScorer(
            make_scorer(self.scoring),
            template,
            features,
            X,
            np.array(y) if isinstance(y, np.ndarray) else computed(y),
            metadata,
        )

    def _splits(self, data: Data, metadata: dict[str, Any]) -> list[tuple[Indices, Indices]]:
        y = data.targets[0] if len(data.targets) == 1 else data.targets.T
        rows = np.arange(len(y))
        weights = data.weights_in_the_fit
        present = np.ones(len(y), dtype=bool) if weights is None else weights > 0
        splits = [
            (rows[train], rows[test])
            for train, test in check_cv(self.cv).split(data.X, y, **metadata)
            if present[train].any() and present[test].any()
        ]
        if not splits:
            raise ValueError("cv gave no split with samples of non-zero weight on both sides.")
        return splits

    def _score_paths(
        self,
        plan: Plan,
        splits: list[tuple[Indices, Indices]],
        grid: Grid,
        scorer: FoldScorer | None,
    ) -> tuple[Scores, list[Outcome]]:
        data = plan.data
        tasks = [delayed(score_fold)(plan, split, grid, scorer) for split in splits]
        if not self.verbose:
            results = parallel(self.n_jobs, data)(tasks)
        else:
            results = []
            with progress_bar(1, desc="Sparse Kaczmarz CV", total=len(tasks), unit="fold") as bar:
                for result in parallel(self.n_jobs, data, return_as="generator")(tasks):
                    results.append(result)
                    show_status(bar, result.outcomes[-1].residual, result.support_size)
                    bar.update()
        scores = Scores(grid, np.stack([result.scores for result in results], axis=2))
        if not np.isfinite(scores.mean).any():
            raise ValueError(
                "No candidate has a finite score. Use another scoring or larger folds."
            )
        return scores, [outcome for result in results for outcome in result.outcomes]

    def _choose(self, data: Data, settings: Settings, scores: Scores, ps: Floats) -> Settings:
        """Measure the work at each p, record the results, and return the winning settings."""
        grid, picks = scores.grid, scores.chosen_alphas(self.one_standard_error)

        def candidate(row: int, p: float) -> Settings:
            lam, alpha = float(grid.lams[row]), float(grid.alphas[row, picks[row]])
            return replace(settings, lam=lam, alpha=alpha, p=float(p))

        def stand_in(row: int, p: float) -> tuple[int, float]:
            """Newton steps read all rows, so one p can stand for the others."""
            return row, ps[0] if settings.finish and grid.alphas[row, picks[row]] > 0 else p

        cells = [stand_in(row, p) for row, p in product(range(len(grid.lams)), ps)]
        distinct = list(dict.fromkeys(cells))
        measured = parallel(self.n_jobs, data)(
            delayed(measure_solve)(data, candidate(*cell)) for cell in distinct
        )
        costs = [measured[distinct.index(cell)] for cell in cells]
        work, seconds = (np.reshape(v, (-1, len(ps))) for v in zip(*costs, strict=True))
        wants_the_best = self.one_standard_error or self.debias
        row = scores.best_lam(0 if wants_the_best else grid.n_dense)
        cheapest = int(work[row].argmin())
        self.cv_results_ = scores.table(ps, work, seconds)
        self.best_index_ = int((row * grid.alphas.shape[1] + picks[row]) * len(ps) + cheapest)
        self.best_score_ = float(scores.mean[row, picks[row]])
        return candidate(row, ps[cheapest])


def _numeric_ps(ps: list[float | str], data: Data) -> Floats:
    values = (automatic_p(data.n_present) if isinstance(p, str) else float(p) for p in ps)
    return np.array(list(dict.fromkeys(values)))
