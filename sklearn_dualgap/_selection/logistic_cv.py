"""Logistic regression, with C chosen by cross-validation."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.metadata_routing import UNUSED, MetadataRouter

from .._driver import MAX_ITER
from .._estimators import inputs
from .._estimators.arguments import FRACTIONS, RULE, checked_values
from .._estimators.base import all_or_nothing
from .._estimators.classifier import encode_labels
from .._estimators.family import Family
from .._estimators.logistic import LOGISTIC_RULES, DualGapLogistic
from .._estimators.parameters import (
    BOOLEAN,
    CALLABLE,
    NONE,
    check_parameters,
    option,
)
from .._estimators.strength import strongest_first
from .._estimators.training_set import TrainingSet
from .._problem import Problem
from .._utils.memory import require_memory
from .._utils.typing import Array
from .._utils.warnings import warn
from ..solvers import Solver
from .candidates import make_candidate
from .docstrings import search_docs
from .engine import run_paths
from .folds import Rows, choose, usable_folds
from .logistic_attributes import Choice, as_arrays, by_class
from .refit import adopt_fit, forget_fit, plain_estimator
from .routing import is_routing, make_router, own_metadata
from .scorers import SCORER_NAME, apply_scorer, resolve_scorer, with_positive_class
from .scoring import Scoring

Fitted = TypeVar("Fitted", bound="DualGapLogisticCV")

_COPIES = 3  # of the coefficients of all the folds, while they are put together


def _is_default(grid: Any) -> bool:
    return isinstance(grid, int | str) and grid in (10, "deprecated")


def _describe(model: DualGapLogistic) -> dict[str, Any]:
    parts = [model.coef_, model.intercept_[:, None]][: 1 + bool(model.fit_intercept)]
    return {"coefs": np.hstack(parts), "n_iter": model.n_iter_[0]}


class _ByClass(DualGapLogistic):
    """One-vs-rest, with a C and an l1_ratio for each class."""

    settings: list[tuple[float, float]]

    def _against_the_rest(self, data: TrainingSet, label: int) -> Problem:
        self.C, self.l1_ratio = self.settings[label]
        return super()._against_the_rest(data, label)


@search_docs
class DualGapLogisticCV(DualGapLogistic):
    """:class:`DualGapLogistic` with cross-validated C and l1_ratio.

    Replaces ``LogisticRegressionCV``. The certificate is that of the final fit.

    Parameters
    ----------
    Cs : int or array-like, default=10
        The values of C, or how many to space evenly on a log scale from 1e-4 to 1e4.
    alphas : int or array-like, default=10
        Likewise the values of ``1 / C``. Change only one of the two.
    l1_ratios : array-like, default=None
        The L1 term's shares to try. None means 0, or 1 if ``penalty="l1"``.
    penalty : {"l1", "l2", "elasticnet"}, default="deprecated"
        ``"l1"`` and ``"l2"`` override ``l1_ratios``.
    scoring : str or callable, default=None
        The score of the folds, and of :meth:`score`. None means accuracy.
    refit : bool, default=True
        If False, the model is the mean of each fold's choice, and has no certificate.
    use_legacy_attributes : bool, default=True
        Whether the attributes have the shapes of scikit-learn up to 1.9, given below.
        If False, ``C_`` and ``l1_ratio_`` are floats, and ``scores_``, ``n_iter_`` and
        ``coefs_paths_`` are arrays whose first axes are (n_folds, n_l1_ratios, n_Cs).
    {fit_intercept standardize class_weight positive penalty_weights}
    {cv rule n_jobs verbose}
    {solver tol max_iter max_time random_state multi_class dual intercept_scaling}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The class labels.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        The coefficients; one row for two classes.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The intercepts.
    Cs_ : ndarray of shape (n_Cs,)
        The values of C that were tried.
    l1_ratios_ : ndarray of shape (n_l1_ratios,)
        The shares that were tried.
    C_ : ndarray of shape (1,) or (n_classes,)
        The chosen C, once for each row of ``coef_``.
    alphas_, alpha_ : ndarray or float
        The same two, as values of ``1 / C``.
    l1_ratio_ : ndarray of shape (1,) or (n_classes,)
        The chosen share, likewise.
    scores_ : dict
        For the class of each row of ``coef_``, the same scores, of shape
        (n_folds, n_Cs), or (n_folds, n_Cs, n_l1_ratios) if ``l1_ratios`` is given.
    coefs_paths_ : dict
        Likewise, with a last axis for that row's coefficients and then its intercept.
    n_iter_ : ndarray of shape (1, n_folds, n_Cs) or (1, n_folds, n_Cs, n_l1_ratios)
        The number of iterations at each point.
    {certificate}

    See Also
    --------
    DualGapLogistic : A linear classifier that gives probabilities.
    DualGapGridSearchCV : Tunes any parameters of a whole pipeline.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn_dualgap import DualGapLogisticCV
    >>> X, y = load_wine(return_X_y=True)
    >>> model = DualGapLogisticCV(scoring="neg_log_loss").fit(X, y)
    >>> model.converged_, model.scores_[0].shape
    (True, (5, 10))
    """

    _takes_dask = False
    _counterpart = "linear_model.LogisticRegressionCV"
    # scikit-learn 1.10 also weights the folds' scores by class, and lists a lone ratio.
    _is_as_in_1_10 = False

    __metadata_request__score = {"sample_weight": UNUSED}  # it goes to the scorer
    # "warn" is how scikit-learn spells a default that is going to change.
    _rules = LOGISTIC_RULES | {
        "l1_ratios": FRACTIONS | NONE | option("warn"),
        "penalty": option("l1", "l2", "elasticnet", "deprecated"),
        "refit": BOOLEAN,
        "rule": RULE,
        "scoring": SCORER_NAME | CALLABLE | NONE | option("warn"),
        "use_legacy_attributes": BOOLEAN | option("warn", "deprecated"),
    }

    def __init__(
        self,
        *,
        Cs: Any = 10,
        alphas: Any = 10,
        l1_ratios: Any = None,
        penalty: str = "deprecated",
        scoring: Any = None,
        refit: bool = True,
        use_legacy_attributes: bool = True,
        fit_intercept: bool = True,
        standardize: bool = False,
        class_weight: Any = None,
        positive: bool = False,
        penalty_weights: ArrayLike | None = None,
        cv: Any = None,
        rule: str = "best",
        n_jobs: int | None = None,
        verbose: int = 0,
        solver: str | Solver = "auto",
        tol: float = 1e-6,
        max_iter: int = MAX_ITER,
        max_time: float | None = None,
        random_state: Any = None,
        multi_class: str = "deprecated",
        dual: bool = False,
        intercept_scaling: float = 1.0,
    ) -> None:
        self.Cs = Cs
        self.alphas = alphas
        self.l1_ratios = l1_ratios
        self.penalty = penalty
        self.scoring = scoring
        self.refit = refit
        self.use_legacy_attributes = use_legacy_attributes
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.class_weight = class_weight
        self.positive = positive
        self.penalty_weights = penalty_weights
        self.cv = cv
        self.rule = rule
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.max_time = max_time
        self.random_state = random_state
        self.multi_class = multi_class
        self.dual = dual
        self.intercept_scaling = intercept_scaling

    def fit(
        self: Fitted, X: Any, y: Any, sample_weight: Any = None, **params: Any
    ) -> Fitted:
        """Score a path on each fold, then fit and certify the chosen model.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training data.
        y : array-like of shape (n_samples,)
            The class labels.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, for the fits and for the scores.
        **params : dict
            For the splitter and the scorer, if metadata routing is on.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_parameters(self, self._rules)
        if self.rule != "best" and not self.refit:
            raise ValueError("rule='1se' compares folds, so it needs refit=True.")
        grids = self._grids()
        with all_or_nothing(self):
            forget_fit(self)
            self.Cs_, self.alphas_ = grids
            inputs.check_size(X)
            matrix = inputs.as_matrix(X, self)
            inputs.note_features(self, X, y)
            if sample_weight is not None:
                sample_weight = inputs.as_sample_weight(sample_weight, matrix.shape[0])
            self.classes_, labels = inputs.as_labels(y)
            self._search(matrix, labels, sample_weight, params)
        return self

    @property
    def _has_alphas(self) -> bool:
        """Whether the grid is given by `alphas`, rather than by `Cs`."""
        return isinstance(self.Cs, str) or not _is_default(self.alphas)

    def _grids(self) -> tuple[Array, Array]:
        """The values of C, and the same as values of alpha."""
        if not self._has_alphas:
            grid = checked_values("Cs", self.Cs, "C")
        elif _is_default(self.Cs):
            grid = checked_values("alphas", self.alphas, "alpha")
        else:
            raise ValueError("You must set either 'alphas' or 'Cs', but not both.")
        if isinstance(grid, int):
            return np.logspace(-4, 4, grid), np.logspace(4, -4, grid)
        with np.errstate(divide="ignore"):
            return (1 / grid, grid) if self._has_alphas else (grid, 1 / grid)

    def _listed_ratios(self) -> Any:
        return None if isinstance(self.l1_ratios, str) else self.l1_ratios

    def _ratios(self) -> list[float]:
        listed = self._listed_ratios()
        forced = {"l1": 1.0, "l2": 0.0}.get(str(self.penalty))
        if listed is None:
            if self.penalty == "elasticnet":
                raise ValueError("l1_ratios must be given when penalty is elasticnet.")
            return [forced or 0.0]
        if forced is not None and any(ratio != forced for ratio in listed):
            warn(f"penalty={self.penalty!r} overrides l1_ratios={listed}.")
        return [float(ratio) if forced is None else forced for ratio in listed]

    def _search(
        self, X: Any, labels: Array, weights: Any, params: dict[str, Any]
    ) -> None:
        y, ratios = self.classes_[labels], self._ratios()
        plain = plain_estimator(DualGapLogistic, self)
        Family(plain, X, y, {"sample_weight": weights}).problems(1.0)  # as a check
        if self.class_weight == "balanced":  # over all the samples, as in scikit-learn
            totals = np.bincount(labels, weights)
            share = totals.sum() / np.count_nonzero(totals)
            factors = share / np.where(totals > 0, totals, share)
            plain.class_weight = dict(zip(self.classes_, factors, strict=True))
        metadata = own_metadata(self, "fit", weights, params)

        def weighted() -> dict[str, Array]:
            given = inputs.as_sample_weight(weights, len(y))
            return {"sample_weight": encode_labels(y, given, plain.class_weight)[2]}

        if self._is_as_in_1_10 and self.class_weight and not is_routing():
            metadata = metadata._replace(score=weighted())
        folds = usable_folds(plain, self.cv, X, y, metadata, weights)
        n_rows = len(self.classes_) if len(self.classes_) > 2 else 1
        n_models = len(ratios) * len(folds) * len(self.Cs_)
        require_memory(_COPIES * 8 * n_models * n_rows * X.shape[1], "coefs_paths_")
        if self._is_one_vs_rest():
            # Each class has a search of its own, with the weights of all the classes.
            binary, fit_params = clone(plain).set_params(class_weight=None), weighted()
            choices = [
                self._choose(
                    binary,
                    fit_params,
                    [own and replace(own, y=1 * (labels == k)) for own in folds],
                    np.arange(2),
                )
                for k in range(n_rows)
            ]
        else:
            choices = [self._choose(plain, metadata.fit, folds, self.classes_)]
        self._store_search(choices)
        if self.refit:
            adopt_fit(self, self._final_model(plain).fit(X, y, weights), keep="n_iter_")
        else:
            mean = np.vstack([choice.mean for choice in choices])
            self.coef_ = mean[:, :-1].copy() if self.fit_intercept else mean
            self.intercept_ = (
                mean[:, -1].copy() if self.fit_intercept else 0 * mean[:, 0]
            )

    def _choose(
        self, plain: Any, params: dict[str, Any], folds: list[Any], classes: Array
    ) -> Choice:
        order, ratios = strongest_first(self.Cs_, "C"), self._ratios()
        candidates = [
            make_candidate(plain, {"l1_ratio": ratio}, params, self.Cs_[order])
            for ratio in ratios
        ]
        scorer = with_positive_class(self._scorer(classes), classes)
        name = "accuracy" if self.scoring in (None, "warn") else self.scoring
        evaluation = Scoring(name, scorer, describe=_describe).of_paths()
        found = run_paths(self, candidates, folds, evaluation, "threads")
        results = {key: table[:, :, order.argsort()] for key, table in found.items()}
        # Ties go to the first C as listed, and then to the first ratio.
        places = order * len(ratios) + np.arange(len(ratios))[:, None]
        scores, mean = found["test_score"], None
        if self.refit:
            best, points = np.transpose([choose(scores, self.rule, places)])
        else:
            used = np.flatnonzero(~np.isnan(scores).all(axis=(0, 2)))
            best, points = np.transpose(
                [choose(scores[:, [fold]], "best", places) for fold in used]
            )
            mean = found["coefs"][best, used, points].mean(axis=0)
        C, alpha = (grid[order[points]].mean() for grid in (self.Cs_, self.alphas_))
        if not self.refit:  # the mean is of the parameter that was given
            with np.errstate(divide="ignore"):
                C, alpha = (1 / alpha, alpha) if self._has_alphas else (C, 1 / C)
        return Choice(C, alpha, np.take(ratios, best).mean(), results, mean)

    def _final_model(self, plain: Any = None) -> Any:
        """Not fitted, with the chosen parameters."""
        plain = plain or plain_estimator(DualGapLogistic, self)
        default = self._ratios()[0]
        ratios = [default if own is None else own for own in np.ravel(self.l1_ratio_)]
        if not self._is_one_vs_rest():
            return plain.set_params(C=np.ravel(self.C_)[0], l1_ratio=ratios[0])
        model = _ByClass(**plain.get_params())
        model.settings = list(zip(self.C_, ratios, strict=True))
        return model

    def _exported_params(self, names: set[str]) -> dict[str, Any]:
        own: dict[str, Any] = (
            {"Cs": self.Cs_} if "alphas" not in names else {"alphas": self.alphas_}
        )
        if any(ratios := self._ratios()):
            own |= {"l1_ratios": ratios, "solver": "saga"}
            own |= {"penalty": "elasticnet"} if "multi_class" in names else {}
        shared = "fit_intercept", "class_weight", "cv", "scoring", "refit"
        return own | {name: getattr(self, name) for name in shared}

    def _store_search(self, choices: list[Choice]) -> None:
        """Under one-vs-rest each class has its own choice, and so the older shapes."""
        is_listed = self._listed_ratios() is not None
        has_ratios = is_listed or self._is_as_in_1_10
        self.l1_ratios_ = np.array(self._ratios() if has_ratios else [None])
        if self.use_legacy_attributes in (False, "deprecated") and len(choices) == 1:
            found = as_arrays(choices[0])
        else:
            found = by_class(choices, self.classes_, is_listed)
            if self.refit and not is_listed:
                found = found._replace(l1_ratio=np.full(len(found.C), None))
        self.C_, self.alpha_, self.l1_ratio_ = found.C, found.alpha, found.l1_ratio
        self.scores_, self.coefs_paths_ = found.scores, found.coefs_paths
        self.n_iter_ = found.n_iter

    def _scorer(self, classes: Any = None) -> Any:
        scoring = "accuracy" if self.scoring in (None, "warn") else self.scoring
        return resolve_scorer(self, scoring, classes)

    def score(  # type: ignore[override]
        self, X: Any, y: Any, sample_weight: Any = None, **score_params: Any
    ) -> float:
        """Score the predictions by ``scoring``.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples,)
            Their class labels.
        sample_weight : array-like of shape (n_samples,), default=None
            Their weights.
        **score_params : dict
            For the scorer, if metadata routing is on.

        Returns
        -------
        score : float
            The higher, the better.
        """
        params = own_metadata(self, "score", sample_weight, score_params).score
        scorer = self._scorer(getattr(self, "classes_", None))
        return apply_scorer(scorer, self, Rows(X, y, params))

    def get_metadata_routing(self) -> MetadataRouter:
        """Route metadata to the splitter and the scorer."""
        return make_router(self, self._scorer())
