"""Cross-validation along the path of any estimator that has a strength."""

from collections.abc import Callable
from copy import deepcopy
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from sklearn.base import MetaEstimatorMixin, is_classifier
from sklearn.model_selection import ParameterGrid
from sklearn.utils import Tags, check_consistent_length, get_tags
from sklearn.utils.metadata_routing import UNUSED, MetadataRouter
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._estimators import inputs
from .._estimators.arguments import EPS, RULE, checked_values, given
from .._estimators.base import all_or_nothing
from .._estimators.dask_input import refuse_dask
from .._estimators.family import make_family
from .._estimators.parameters import BOOLEAN, NONE, check_parameters, instance
from .._estimators.strength import strength_parameter, strongest_first
from .._utils.saving import Versioned
from .._utils.typing import Array
from .candidates import Candidate, make_candidate
from .cv_results import cv_results, metric_names
from .docstrings import search_docs
from .engine import Results, run_paths
from .folds import Fold, Rows, as_indexable, choose, usable_folds
from .refit import forget_fit, refit_best
from .routing import Metadata, is_routing, make_router, routed, search_metadata
from .scorers import apply_scorer, negative_loss, resolve_scorer
from .scoring import Scoring
from .stages import Stage
from .steps import steps_of

Fitted = TypeVar("Fitted", bound="DualGapPathCV")

_RULES = {
    "eps": EPS | NONE,
    "param_grid": instance(dict | list, "a dict or a list of dicts") | NONE,
    "refit": BOOLEAN | instance(str, "the name of a score"),
    "return_train_score": BOOLEAN,
    "rule": RULE,
}


def _delegated(name: str) -> Callable[[Any, Any], Array]:
    def is_available(search: Any) -> bool:
        return bool(search.refit) and hasattr(search.estimator, name)

    def method(self: Any, X: Any) -> Array:
        check_is_fitted(self)
        return getattr(self.best_estimator_, name)(X)

    method.__name__ = name
    method.__doc__ = f"Call ``{name}`` on ``best_estimator_``."
    return available_if(is_available)(method)


@search_docs
class DualGapPathCV(MetaEstimatorMixin, Versioned):
    """Choose any estimator's strength by cross-validation along its path.

    Unlike :class:`DualGapGridSearchCV`, it can place the values to try by itself. The
    fitted attributes of the chosen model, such as ``coef_`` and ``duality_gap_``, can
    be read from the search.

    Parameters
    ----------
    estimator : estimator
        Any of this package's with a parameter ``alpha`` or ``C``, or a pipeline that
        ends in one. The earlier steps are fitted in each fold.
    values : int or array-like, default=100
        Its values, or how many to try, as in :func:`regularization_path`.
    eps : float, default=None
        The ratio of the weakest penalty to the strongest, as there.
    param_grid : dict or list of dict, default=None
        Other parameters to try, as in ``GridSearchCV``. Each setting gets its own path.
    scoring : str, callable, list or dict, default=None
        As in ``GridSearchCV``. None means the estimator's ``score``, or minus a
        regressor's loss if each test fold has one sample.
    refit : bool or str, default=True
        Whether to fit the chosen model to all the data. With several scores, the name
        of the one to choose by, or False.
    return_train_score : bool, default=False
        Whether to score the training folds too.
    {cv rule n_jobs verbose}

    Attributes
    ----------
    cv_results_ : dict
        As in ``GridSearchCV``, with one row per point: path after path, and strongest
        penalty first. ``max_relative_gap`` is each point's worst gap over the folds.
    best_estimator_ : estimator
        The chosen model, fitted to all the data, if ``refit``.
    best_index_ : int
        Its row in ``cv_results_``.
    best_params_ : dict
        Its parameters.
    best_score_ : float
        Its mean score.
    scorer_ : callable
        The scorer; it returns a dict if there are several scores.
    n_splits_ : int
        The number of folds.
    refit_time_ : float
        The seconds that the final fit took, if ``refit``.

    See Also
    --------
    DualGapGridSearchCV : Tunes any parameters of a whole pipeline.
    DualGapLassoCV : Chooses the lasso's strength.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn_dualgap import DualGapLogistic, DualGapPathCV
    >>> X, y = load_wine(return_X_y=True)
    >>> search = DualGapPathCV(DualGapLogistic(l1_ratio=1), values=10, rule="1se")
    >>> search.fit(X, y).converged_, list(search.best_params_)
    (True, ['C'])
    """

    __metadata_request__fit = {"sample_weight": UNUSED}  # it is only passed on

    def __init__(
        self,
        estimator: Any,
        values: Any = 100,
        *,
        eps: float | None = None,
        param_grid: Any = None,
        scoring: Any = None,
        refit: bool | str = True,
        return_train_score: bool = False,
        cv: Any = None,
        rule: str = "best",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.values = values
        self.eps = eps
        self.param_grid = param_grid
        self.scoring = scoring
        self.refit = refit
        self.return_train_score = return_train_score
        self.cv = cv
        self.rule = rule
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self: Fitted, X: Any, y: Any, sample_weight: Any = None, **params: Any
    ) -> Fitted:
        """Score a path on each fold, then fit and certify the chosen model.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training data.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, for the scorer and the estimator or its last step.
        **params : dict
            ``groups`` goes to the splitter, and the rest to the estimator. With
            metadata routing on, these and the weights go where they are requested.

        Returns
        -------
        self : object
            The fitted search.
        """
        refuse_dask(X, self)
        check_parameters(self, _RULES)
        metadata = self._metadata("fit", params | {"sample_weight": sample_weight})
        settings = list(ParameterGrid(self.param_grid or {}))
        candidates = [self._candidate(own, X, y, metadata.fit) for own in settings]
        check_consistent_length(X, y)
        is_labelled = is_classifier(self.estimator) and np.asarray(y).ndim == 1
        classes = inputs.as_labels(y)[0] if is_labelled else None
        with all_or_nothing(self):
            forget_fit(self)
            self._classes = classes
            if isinstance(self.scoring, list | tuple | set | dict) and self.refit:
                self._metric(list(self.scoring))
            weights = candidates[0].steps[-1].fit_params.get("sample_weight")
            data = as_indexable(X), as_indexable(y)
            folds = usable_folds(self.estimator, self.cv, *data, metadata, weights)
            scoring = Scoring(self.scoring, self.scorer_, self.return_train_score)
            if self.scoring is None and not is_classifier(self.estimator):
                if all(len(fold.test) == 1 for fold in folds if fold):
                    scoring = Scoring("loss", negative_loss, self.return_train_score)
            results = run_paths(self, candidates, folds, scoring.of_paths())
            self.n_splits_ = len(folds)
            self._tabulate(settings, candidates, results)
            self._choose(results)
            if self.refit:
                refit_best(self, X, y, metadata.fit)
        return self

    def _candidate(
        self, setting: dict[str, Any], X: Any, y: Any, params: dict[str, Any]
    ) -> Candidate:
        candidate = make_candidate(self.estimator, setting, params)
        *earlier, last = candidate.steps
        parameter = strength_parameter(last.estimator)
        values = checked_values("values", self.values, parameter)
        if candidate.parameter in setting:
            raise ValueError(
                f"Give the values of {parameter} as values, not param_grid."
            )
        if not earlier:  # this also refuses bad input before any work
            family = make_family(last.estimator, X, y, last.fit_params)
        elif isinstance(values, int):  # the whole data places the grid, and no more
            stage = Stage(Fold.whole(as_indexable(X), as_indexable(y)))
            for step in earlier:
                stage = Stage(stage.fold, stage, step)
            family = stage.family(last)
        else:
            return candidate._replace(values=values[strongest_first(values, parameter)])
        return candidate._replace(values=family.grid(values, self.eps))

    def _tabulate(
        self,
        settings: list[dict[str, Any]],
        candidates: list[Candidate],
        results: Results,
    ) -> None:
        """Means leave out the folds that have no scores."""
        points = [
            setting | {candidate.parameter: value}
            for setting, candidate in zip(settings, candidates, strict=True)
            for value in candidate.path.tolist()
        ]
        flat = {
            key: values.swapaxes(1, 2).reshape(len(points), -1)
            for key, values in results.items()
        }
        self.cv_results_ = cv_results(points, flat, skips_empty_folds=True)

    @property
    def scorer_(self) -> Any:
        """The scorer of the folds."""
        # Not stored, as a pickle would then name scikit-learn's private classes.
        return resolve_scorer(self.estimator, self.scoring, self._classes)

    def _metadata(self, method: str, params: dict[str, Any]) -> Metadata:
        params = given(**params)
        if isinstance(params.get("sample_weight"), Real):  # scorers refuse one number
            raise ValueError("sample_weight must have one entry for each sample.")
        if "sample_weight" in params:
            params["sample_weight"] = np.asarray(params["sample_weight"])
        if method == "score":
            return (
                routed(self, method, params)
                if is_routing()
                else Metadata({}, {}, params)
            )
        metadata = search_metadata(self, params)
        if "sample_weight" in metadata.fit and not is_routing():
            prefix = steps_of(self.estimator, {})[-1].prefix
            metadata.fit[f"{prefix}sample_weight"] = metadata.fit.pop("sample_weight")
        return metadata

    def _metric(self, names: list[str]) -> str:
        if names == ["score"]:
            return "score"
        if self.refit not in names:
            raise ValueError(
                f"With several scores, refit must be one of {names}, or False. Got "
                f"{self.refit!r} instead."
            )
        return str(self.refit)

    def _choose(self, results: Results) -> None:
        names = metric_names(results)
        if not self.refit and names != ["score"]:
            return
        key = f"test_{self._metric(names)}"
        best, point = choose(results[key], self.rule)
        self.best_index_ = best * results[key].shape[2] + point
        self.best_params_ = self.cv_results_["params"][self.best_index_]
        self.best_score_ = self.cv_results_[f"mean_{key}"][self.best_index_]

    predict = _delegated("predict")
    predict_proba = _delegated("predict_proba")
    predict_log_proba = _delegated("predict_log_proba")
    decision_function = _delegated("decision_function")

    @available_if(lambda search: bool(search.refit))
    def score(self, X: Any, y: Any, **params: Any) -> float:
        """Score ``best_estimator_`` as the folds were scored.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Their targets.
        **params : dict
            For the scorer, such as ``sample_weight``.

        Returns
        -------
        score : float
            The higher, the better.
        """
        check_is_fitted(self)
        rows = Rows(X, y, self._metadata("score", params).score)
        score = apply_scorer(self.scorer_, self.best_estimator_, rows)
        return score[self.refit] if isinstance(score, dict) else score

    def __getattr__(self, name: str) -> Any:
        if name[0] != "_" and name[-1] == "_" and "best_estimator_" in vars(self):
            model = self.best_estimator_
            while hasattr(model, "named_steps") and not hasattr(model, name):
                model = model[-1]
            return getattr(model, name)
        return object.__getattribute__(self, name)  # raises the usual error

    def get_metadata_routing(self) -> MetadataRouter:
        """Route metadata to the estimator, the splitter and the scorer."""
        scorer = resolve_scorer(self.estimator, self.scoring)
        return make_router(self, scorer, self.estimator)

    def __sklearn_tags__(self) -> Tags:
        return deepcopy(get_tags(self.estimator))
