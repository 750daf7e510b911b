"""Ridge regression and classification, with alpha chosen by cross-validation."""

import time
from numbers import Real
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring, get_scorer
from sklearn.utils.metadata_routing import MetadataRouter

from .._design import CentredDesign, formats
from .._driver import MAX_ITER, Solved
from .._estimators import inputs
from .._estimators.arguments import checked_values
from .._estimators.base import all_or_nothing
from .._estimators.parameters import (
    BOOLEAN,
    CALLABLE,
    NONE,
    check_parameters,
    option,
)
from .._estimators.ridge import DualGapRidge, DualGapRidgeClassifier
from .._estimators.strength import strongest_first
from .._estimators.training_set import TrainingSet
from .._path import LeaveOneOut
from .._utils.typing import Array
from ..solvers import Solver
from .candidates import make_candidate
from .docstrings import ridge_docs
from .engine import run_paths
from .folds import Rows, as_indexable, choose, usable_folds
from .left_out import GivenScores, GivenValues, left_out_errors, left_out_predictions
from .refit import adopt_fit, forget_fit, plain_estimator
from .routing import Metadata, is_routing, make_router, own_metadata
from .scorers import SCORER_NAME, apply_scorer
from .scoring import Scoring

Fitted = TypeVar("Fitted", bound="RidgeSearch")


class RidgeSearch:
    """A subclass also derives from the estimator that it tunes."""

    _tunes: ClassVar[Any]
    _search_rules = {
        "alpha_per_target": BOOLEAN,
        "gcv_mode": option("auto", "svd", "eigen") | NONE,
        "scoring": SCORER_NAME | CALLABLE | NONE,
        "store_cv_results": BOOLEAN | NONE,
        "store_cv_values": BOOLEAN | option("deprecated") | NONE,
    }

    alphas: Any
    scoring: Any
    cv: Any
    store_cv_results: bool
    store_cv_values: bool | str

    def fit(
        self: Fitted, X: Any, y: Any, sample_weight: Any = None, **params: Any
    ) -> Fitted:
        """Score every alpha, then fit and certify the chosen model.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training data.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets or class labels.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, for the fits and for the scores.
        **params : dict
            For the splitter and the scorer, if metadata routing is on.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_parameters(self, self._search_rules)
        alphas = self._checked_alphas()
        with all_or_nothing(self):
            forget_fit(self)
            inputs.check_size(X)
            matrix = inputs.as_matrix(X, self)
            inputs.note_features(self, X, y)
            model = plain_estimator(self._tunes, self)
            data, solved = model._prepare(matrix, y, sample_weight), None
            # With the class weights, which scikit-learn takes from all the samples.
            weights = None
            if sample_weight is not None or getattr(self, "class_weight", None):
                shares = data.for_all_rows(data.design.weights[:, None])[:, 0]
                weights = shares * data.total_weight
            metadata = own_metadata(self, "fit", weights, params)
            if self.cv is None:
                solved = self._leave_one_out(
                    model, data, alphas, Rows(matrix, y, metadata.score)
                )
            else:
                self._on_folds(matrix, y, alphas, metadata)
            model.alpha = self.alpha_
            solutions = model._solutions(data, time.perf_counter(), solved)
            model._store(data, solutions)
            adopt_fit(self, model)
            if is_classifier(self):
                self._is_multilabel = model._is_multilabel
        self._warn(solutions)  # type: ignore[attr-defined]
        return self

    @property
    def _stores_results(self) -> bool:
        return bool(self.store_cv_results) or self.store_cv_values is True

    @property
    def cv_values_(self) -> Array:
        """scikit-learn's former name for ``cv_results_``."""
        return self.cv_results_

    def _checked_alphas(self) -> Array:
        listed = [self.alphas] if isinstance(self.alphas, Real) else self.alphas
        alphas = np.asarray(checked_values("alphas", listed, "alpha"))
        if self.cv is None and not alphas.all():
            raise ValueError("alphas must be > 0 to leave one out. Give cv to try 0.")
        for name, is_set in [
            ("store_cv_results", self._stores_results),
            ("alpha_per_target", getattr(self, "alpha_per_target", False)),
        ]:
            if is_set and self.cv is not None:
                raise ValueError(f"cv!=None and {name}=True are incompatible.")
        return alphas

    def _scorer(self) -> Any:
        if self.scoring is not None:
            return check_scoring(self, self.scoring)
        scorer = get_scorer("accuracy" if is_classifier(self) else "r2")
        return scorer.set_score_request(sample_weight=True) if is_routing() else scorer

    def _on_folds(self, X: Any, y: Any, alphas: Array, metadata: Metadata) -> None:
        plain = plain_estimator(self._tunes, self)
        order = strongest_first(alphas, "alpha")
        if is_classifier(self):
            plain.class_weight = None
        weights = metadata.fit.get("sample_weight")
        folds = usable_folds(plain, self.cv, X, as_indexable(y), metadata, weights)
        candidates = [make_candidate(plain, {}, metadata.fit, alphas[order])]
        evaluation = Scoring(self.scoring, self._scorer()).of_paths()
        scores = run_paths(self, candidates, folds, evaluation, "threads")["test_score"]
        point = choose(scores, "best", order[None])[1]
        self.alpha_: Any = float(alphas[order[point]])
        self.best_score_: Any = float(np.nanmean(scores[0, :, point]))

    def _leave_one_out(
        self, model: Any, data: TrainingSet, alphas: Array, rows: Rows
    ) -> Solved:
        """Returns the chosen model."""
        if data.design.n_samples < 2:
            raise ValueError(
                "Leaving one out needs at least 2 samples of positive weight. Got "
                f"n_samples={data.design.n_samples}."
            )
        targets, ridges = model._targets(data), alphas / data.total_weight
        X = CentredDesign(data.design, bool(model.fit_intercept))
        factors = np.ones(data.design.n_features)
        if data.scaling:
            factors = (~data.scaling.pinned / data.scaling.scales)[:, 0]
        with np.errstate(all="ignore"):
            fits = LeaveOneOut.of(X, targets, factors, ridges)
            is_tabled = self._stores_results or self.scoring is not None
            errors, table = left_out_errors(fits, data, is_tabled)
        is_per_target = getattr(self, "alpha_per_target", False)
        scores = -errors if is_per_target else -errors.mean(axis=1, keepdims=True)
        if table is not None and self.scoring is not None:
            table = left_out_predictions(fits, data, rows.X, targets, table)
            scores = np.array([self._scores(model, own, rows) for own in table])
        elif table is not None:
            table = (
                np.square(table, out=table) * data.design.weights * data.total_weight
            )
            table = data.for_all_rows(table.reshape(-1, table.shape[2]).T).T.reshape(
                *table.shape[:2], -1
            )
        best = np.nan_to_num(scores, nan=-np.inf, neginf=-np.inf).argmax(axis=0)
        self.alpha_, self.best_score_ = alphas[best], scores[best, np.arange(len(best))]
        if len(best) == 1:
            self.alpha_ = self.alpha_.item()
        if not is_per_target or data.y.ndim == 1:
            self.best_score_ = self.best_score_.item()
        if table is not None and self._stores_results:
            is_flat = data.y.ndim == 1 and not is_classifier(self)
            self.cv_results_ = (table.T[:, 0] if is_flat else table.T).astype(
                data.dtype
            )
        with np.errstate(all="ignore"):
            coef = fits.coef(ridges[best])
        coef = coef if np.isfinite(coef).all() else np.zeros(coef.shape)
        return Solved(coef, fits.products)

    def _scores(self, model: Any, predictions: Array, rows: Rows) -> list[float]:
        """One for each target if `alpha_per_target`, or else one in all."""
        scorer, y = self._scorer(), np.asarray(formats.as_dense(rows.y))
        if getattr(self, "alpha_per_target", False):
            pairs = zip(predictions, y.reshape(len(y), -1).T, strict=True)
        else:
            is_flat = len(predictions) == 1
            pairs = zip(predictions if is_flat else [predictions.T], [y], strict=True)
        given: Any = GivenValues()
        if is_classifier(self):
            given = GivenScores(model.classes_, model._is_multilabel)
        return [apply_scorer(scorer, given, Rows(*pair, rows.params)) for pair in pairs]

    def get_metadata_routing(self) -> MetadataRouter:
        """Route metadata to the splitter and the scorer."""
        return make_router(self, self._scorer(), routes_score=False)


@ridge_docs
class DualGapRidgeCV(RidgeSearch, DualGapRidge):
    """:class:`DualGapRidge` with cross-validated alpha; replaces ``RidgeCV``.

    By default it computes the exact leave-one-out errors of every alpha, without any
    refit. The certificate is that of the final fit.

    Parameters
    ----------
    {alphas fit_intercept standardize scoring cv}
    gcv_mode : {"auto", "svd", "eigen"}, default=None
        Has no effect: the shape and the conditioning of X choose the factorisation.
    alpha_per_target : bool, default=False
        Whether each target gets an alpha of its own. It needs ``cv=None``.
    {store_cv_results store_cv_values n_jobs verbose}
    {solver tol max_iter max_time random_state}

    Attributes
    ----------
    alpha_ : float or ndarray of shape (n_targets,)
        The chosen strength.
    best_score_ : float or ndarray of shape (n_targets,)
        Its score.
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients.
    intercept_ : float or ndarray of shape (n_targets,)
        The intercept.
    {cv_results_ certificate}

    See Also
    --------
    DualGapRidgeClassifierCV : The same for classes.
    DualGapLassoCV : With an L1 penalty, which selects features.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_dualgap import DualGapRidgeCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = DualGapRidgeCV(alphas=[0.001, 0.01, 0.1, 1]).fit(X, y)
    >>> model.alpha_, model.converged_
    (0.01, True)
    """

    _counterpart = "linear_model.RidgeCV"
    _tunes, _takes_dask = DualGapRidge, False

    def __init__(
        self,
        alphas: ArrayLike = (0.1, 1.0, 10.0),
        *,
        fit_intercept: bool = True,
        standardize: bool = False,
        scoring: Any = None,
        cv: Any = None,
        gcv_mode: str | None = None,
        alpha_per_target: bool = False,
        store_cv_results: bool = False,
        store_cv_values: bool | str = "deprecated",
        n_jobs: int | None = None,
        verbose: int = 0,
        solver: str | Solver = "auto",
        tol: float = 1e-6,
        max_iter: int = MAX_ITER,
        max_time: float | None = None,
        random_state: Any = None,
    ) -> None:
        self.alphas = alphas
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.scoring = scoring
        self.cv = cv
        self.gcv_mode = gcv_mode
        self.alpha_per_target = alpha_per_target
        self.store_cv_results = store_cv_results
        self.store_cv_values = store_cv_values
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.max_time = max_time
        self.random_state = random_state


@ridge_docs
class DualGapRidgeClassifierCV(RidgeSearch, DualGapRidgeClassifier):
    """:class:`DualGapRidgeClassifier` with cross-validated alpha.

    Replaces ``RidgeClassifierCV``. By default it computes the exact leave-one-out
    errors of every alpha, without any refit. The certificate is that of the final fit.

    Parameters
    ----------
    {alphas fit_intercept standardize scoring cv class_weight}
    {store_cv_results store_cv_values n_jobs verbose}
    {solver tol max_iter max_time random_state}

    Attributes
    ----------
    alpha_ : float
        The chosen strength.
    best_score_ : float
        Its score.
    classes_ : ndarray of shape (n_classes,)
        The class labels, or the column numbers of an indicator matrix.
    coef_ : ndarray of shape (n_features,) or (n_classes, n_features)
        The coefficients; one vector for two classes.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The intercepts; 0.0 without ``fit_intercept``.
    {cv_results_ certificate}

    See Also
    --------
    DualGapRidgeCV : The same for numeric targets.
    DualGapLogisticCV : Also gives probabilities.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn_dualgap import DualGapRidgeClassifierCV
    >>> X, y = load_wine(return_X_y=True)
    >>> model = DualGapRidgeClassifierCV().fit(X, y)
    >>> model.alpha_, model.converged_
    (1.0, True)
    """

    _counterpart = "linear_model.RidgeClassifierCV"
    _tunes, _takes_dask = DualGapRidgeClassifier, False

    def __init__(
        self,
        alphas: ArrayLike = (0.1, 1.0, 10.0),
        *,
        fit_intercept: bool = True,
        standardize: bool = False,
        scoring: Any = None,
        cv: Any = None,
        class_weight: Any = None,
        store_cv_results: bool = False,
        store_cv_values: bool | str = "deprecated",
        n_jobs: int | None = None,
        verbose: int = 0,
        solver: str | Solver = "auto",
        tol: float = 1e-6,
        max_iter: int = MAX_ITER,
        max_time: float | None = None,
        random_state: Any = None,
    ) -> None:
        self.alphas = alphas
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.scoring = scoring
        self.cv = cv
        self.class_weight = class_weight
        self.store_cv_results = store_cv_results
        self.store_cv_values = store_cv_values
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.max_time = max_time
        self.random_state = random_state
