"""What the cross-validated lassos and elastic nets share."""

import re
from typing import Any, ClassVar, TypeVar

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRouter

from .._design import RowSums
from .._estimators import inputs
from .._estimators.arguments import EPS, FRACTION, FRACTIONS, RULE, checked_alphas
from .._estimators.base import CertifiedModel, all_or_nothing
from .._estimators.elastic_net import DualGapElasticNet
from .._estimators.export import Exportable
from .._estimators.family import Family
from .._estimators.least_squares_paths import alpha_grid
from .._estimators.parameters import check_parameters
from .._estimators.path import trace
from .._estimators.regressor import CertifiedRegressor
from .._path import for_gram_space, gram_path
from .._problem import RowPenalty
from .._utils.saving import Versioned
from .._utils.typing import Array
from .candidates import Candidate, make_candidate
from .engine import Evaluation, Results, run_paths
from .folds import choose, usable_folds
from .refit import adopt_fit, forget_fit, plain_estimator
from .routing import make_router, own_metadata
from .stages import Stage

Fitted = TypeVar("Fitted", bound="LeastSquaresCV")


class _SquaredErrors:
    """Scores a fold's path: in Gram space, where that pays and proves every point."""

    def __init__(self) -> None:
        self.sums: RowSums | None = None
        self.penalties: dict[float, RowPenalty] = {}

    def prepare(self, family: Family, values: Array) -> None:
        """For the model's present l1_ratio."""
        problems, self.kept = family.problems(1.0), family.data.kept
        # Standardising gives each fold a penalty of its own.
        is_shared = family.is_open and not family.model.standardize
        if is_shared and (batch := for_gram_space(problems, values)):
            self.sums = self.sums or RowSums(problems[0].centred, problems[0].y)
            self.penalties[family.model.l1_ratio] = batch.penalty

    def __call__(self, candidate: Candidate, stage: Stage) -> Results:
        model, values = candidate.model, candidate.path
        if self.sums and (penalty := self.penalties.get(model.l1_ratio)):
            rows = stage.fold.train
            if self.kept is not None:
                rows = (self.kept.cumsum() - 1)[rows[self.kept[rows]]]
            if found := gram_path(self.sums.moments(rows), penalty, values, model.tol):
                coefs = found.coefs.swapaxes(0, 1)
                return _scores(
                    stage,
                    slice(None),
                    coefs,
                    found.intercepts,
                    found.proofs.relative_gaps,
                )
        path = trace(stage.family(candidate.steps[-1]), values, sparse=True)
        entries, n_features = path.coefs.tocoo(), stage.fold.X.shape[1]
        targets, features = np.divmod(entries.col, n_features)
        used, places = np.unique(features, return_inverse=True)
        coefs = np.zeros((len(used), len(values), path.coefs.shape[1] // n_features))
        coefs[places, entries.row, targets] = entries.data
        return _scores(stage, used, coefs, path.intercepts, path.relative_gaps)


def _scores(
    stage: Stage, used: Array | slice, coefs: Array, intercepts: Array, gaps: Array
) -> Results:
    """Of all the points at once; `coefs` has the axes (feature, point, output)."""
    X, y, params = stage.scored("test")
    n_used, n_points, n_outputs = coefs.shape
    errors = X[:, used] @ coefs.reshape(n_used, n_points * n_outputs)
    errors = errors.reshape(len(y), n_points, n_outputs)
    errors += intercepts.reshape(n_points, -1)
    errors -= y.reshape(len(y), 1, n_outputs)
    weights = params.get("sample_weight", np.ones(len(y)))
    means = weights @ np.square(errors, out=errors).reshape(len(y), -1) / weights.sum()
    return {"mse": means.reshape(n_points, -1).mean(axis=1), "relative_gap": gaps}


class LeastSquaresCV(Exportable, RegressorMixin, Versioned):
    """A subclass names the estimator to tune, and lists its parameters."""

    _tunes: ClassVar[Any] = DualGapElasticNet
    _is_multi_task = False
    _linear_predictions = CertifiedModel._linear_predictions
    predict = CertifiedRegressor.predict

    alphas: Any
    n_alphas: Any = "deprecated"
    eps: float
    cv: Any
    rule: str

    def fit(
        self: Fitted, X: Any, y: Any, sample_weight: Any = None, **params: Any
    ) -> Fitted:
        """Score a path on each fold, then fit and certify the chosen model.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training data.
        y : array-like of shape (n_samples,), or (n_samples, n_targets) if multi-task
            The targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights, for the fits and for the errors.
        **params : dict
            For the splitter, such as ``groups``, if metadata routing is on.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        rules = {"eps": EPS, "rule": RULE, "l1_ratio": FRACTION | FRACTIONS}
        check_parameters(self, rules)
        alphas = checked_alphas(self.alphas, self.n_alphas)
        with all_or_nothing(self):
            forget_fit(self)
            inputs.check_size(X)
            matrix = inputs.as_matrix(X, self)
            inputs.note_features(self, X, y)
            if sample_weight is not None:
                sample_weight = inputs.as_sample_weight(sample_weight, matrix.shape[0])
            self._search(matrix, self._targets(y), alphas, sample_weight, params)
        return self

    def _targets(self, y: Any) -> Array:
        y = inputs.as_targets(y, True, self)
        name = type(self).__name__
        if self._is_multi_task and y.ndim == 1:
            raise ValueError(
                f"For mono-task outputs, use {name.replace('MultiTask', '')}."
            )
        if not self._is_multi_task and y.size > len(y):
            other = re.sub("^(DualGap)?", r"\1MultiTask", name)
            raise ValueError(f"For multi-task outputs, use {other}.")
        return inputs.as_targets(y, self._is_multi_task, self)

    def _search(
        self, X: Any, y: Array, alphas: Any, weights: Any, params: dict[str, Any]
    ) -> None:
        metadata = own_metadata(self, "fit", weights, params)
        metadata = metadata._replace(score=metadata.fit)
        plain = plain_estimator(self._tunes, self)
        family = Family(plain, X, y, {"sample_weight": weights})
        ratios = np.atleast_1d(getattr(self, "l1_ratio", 1.0)).tolist()
        candidates, errors_of = [], _SquaredErrors()
        for ratio in ratios:
            family.model.l1_ratio = ratio
            grid = alpha_grid(family, alphas, self.eps)
            errors_of.prepare(family, grid)
            setting = {"l1_ratio": ratio}
            candidates.append(make_candidate(plain, setting, metadata.fit, grid))
        n_lanes = 1 if errors_of.sums else family.useful_lanes()
        del family
        folds = usable_folds(plain, self.cv, X, y, metadata, weights)
        evaluation = Evaluation(errors_of, lambda candidate, stage: n_lanes)
        errors = run_paths(self, candidates, folds, evaluation, "threads")["mse"]
        best, point = choose(-errors, self.rule)
        model, grid = candidates[best].model, candidates[best].path
        self.alpha_ = grid[point]
        if hasattr(self, "l1_ratio"):
            self.l1_ratio_ = ratios[best]
        grids = np.array([candidate.values for candidate in candidates])
        self.alphas_ = grids if isinstance(alphas, int) and len(grids) > 1 else grids[0]
        self.mse_path_ = np.squeeze(errors.swapaxes(1, 2))
        adopt_fit(self, model.set_params(alpha=self.alpha_).fit(X, y, weights))

    def get_metadata_routing(self) -> MetadataRouter:
        """Route the metadata of ``fit`` to the splitter."""
        return make_router(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = get_tags(self._tunes()).input_tags.sparse
        tags.target_tags.multi_output = self._is_multi_task
        tags.target_tags.single_output = not self._is_multi_task
        return tags
