"""The cases of `everyday`: data sets, each with the models that one would fit to it."""

from collections.abc import Callable, Sequence
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np
from sklearn import datasets as bundled
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler, scale

from .datasets import Data, Datasets
from .generated import (
    embeddings,
    even_levels,
    many_levels,
    one_hot_table,
    sparse_columns,
)

Loader = Callable[[Datasets], Data]

# By our name after "DualGap", where it is not the same in sklearn.linear_model.
_COUNTERPARTS = {
    "Huber": "linear_model:HuberRegressor",
    "KernelRidge": "kernel_ridge:KernelRidge",
    "KernelSVC": "svm:SVC",
    "KernelSVR": "svm:SVR",
    "Logistic": "linear_model:LogisticRegression",
    "LogisticCV": "linear_model:LogisticRegressionCV",
    "SVC": "svm:LinearSVC",
    "SVR": "svm:LinearSVR",
}


class Model:
    """One of our estimators and its counterpart, with the same arguments."""

    def __init__(self, name: str, **options: Any) -> None:
        self.name, self.options = name, options

    def __str__(self) -> str:
        return " ".join([self.name, *(f"{k}={v}" for k, v in self.options.items())])

    @property
    def is_one_linear_fit(self) -> bool:
        """Whether `certify` can tell both objectives at the same strength."""
        return not ("Kernel" in self.name or self.name.endswith("CV"))

    def targets(self, y: np.ndarray) -> np.ndarray:
        """The default C and epsilon of an SVR assume a standardised y."""
        return scale(y) if self.name.endswith("SVR") else y

    def pair(self, limit: float) -> tuple[Any, Any]:
        path = _COUNTERPARTS.get(self.name, f"linear_model:{self.name}")
        ours = resolve_name(f"sklearn_dualgap:DualGap{self.name}")(**self.options)
        if not self.name.endswith("CV"):
            ours.set_params(max_time=limit)
        return ours, resolve_name(f"sklearn.{path}")(**self.options)


class Search(Model):
    """A grid search over a pipeline of one step and the model."""

    is_one_linear_fit = False

    def __init__(self, step: type, name: str, **grid: Any) -> None:
        super().__init__(name)
        self.step, self.grid = step, grid

    def __str__(self) -> str:
        return f"GridSearchCV {self.name}"

    def pair(self, limit: float) -> tuple[Any, Any]:
        grid = {f"model__{name}": values for name, values in self.grid.items()}
        ours, theirs = (
            GridSearchCV(Pipeline([("step", self.step()), ("model", model)]), grid)
            for model in super().pair(limit)
        )
        return ours, theirs


class Case(NamedTuple):
    name: str
    load: Loader
    models: Sequence[Model]

    def label(self, model: Model) -> str:
        return f"{self.name} {model}"


def _models(names: str) -> list[Model]:
    return [Model(name) for name in names.split()]


def bundled_set(name: str, prepare: Callable[[Any], Any] = np.asarray) -> Loader:
    def load(_: Datasets) -> Data:
        X, y = getattr(bundled, f"load_{name}")(return_X_y=True)
        return prepare(X), y

    return load


def regression(n: int, p: int, **options: Any) -> Loader:
    options = {"noise": 5, "random_state": 0} | options
    return lambda _: bundled.make_regression(n, p, **options)


def _classes(n: int, p: int, **options: Any) -> Loader:
    options |= {"n_clusters_per_class": 1, "random_state": 0}
    return lambda _: bundled.make_classification(n, p, **options)


def _drawn(generate: Callable[..., Data], *shape: Any) -> Loader:
    return lambda _: generate(np.random.default_rng(0), *shape)


def some_rows(name: str, n_rows: int) -> Loader:
    def load(datasets: Datasets) -> Data:
        X, y = datasets.standardised(name)
        rows = np.random.default_rng(0).permutation(len(y))[:n_rows]
        return X[rows], y[rows]

    return load


def _pixels(datasets: Datasets) -> Data:
    X, y = datasets.pixels(20_000)
    return X.astype(np.float32), y


def _low_rank(_: Datasets) -> Data:
    """Standardised columns that mix 20 factors, with a little noise of their own."""
    options = {"effective_rank": 20, "tail_strength": 0.01, "random_state": 0}
    X = scale(bundled.make_low_rank_matrix(5000, 500, **options))
    return X, X[:, :10].sum(axis=1) + np.random.default_rng(0).normal(size=len(X))


def _low_rank_classes(datasets: Datasets) -> Data:
    X, y = _low_rank(datasets)
    return X, y > 0


_SQUARES = [
    Model("Lasso"),
    Model("Lasso", alpha=0.01),
    Model("ElasticNet", alpha=0.1),
    Model("Ridge"),
    Model("LinearRegression"),
]
_REGRESSORS = [*_SQUARES, *_models("SVR Huber LassoCV")]
_CLASSIFIERS = [
    Model("Logistic"),
    Model("Logistic", C=100),
    *_models("RidgeClassifier SVC"),
]
_MANY_CLASSES = _models("Logistic RidgeClassifier")
_MANY_TARGETS = _models("Ridge LinearRegression Lasso MultiTaskLasso KernelRidge")
_CS = np.logspace(-4, 4, 5)
_SWEEP = [
    Model(name, C=10.0**power) for name in ("Logistic", "SVC") for power in range(-4, 5)
]
_NET_GRID = {"alpha": np.logspace(-3, 1, 5), "l1_ratio": [0.2, 0.8]}

EVERYDAY = [
    Case("diabetes", bundled_set("diabetes"), [*_REGRESSORS, Model("KernelRidge")]),
    Case("california", lambda d: d.standardised("california"), _REGRESSORS),
    Case("square", regression(1000, 1000, n_informative=30), [*_SQUARES, Model("SVR")]),
    Case(
        "tall",
        regression(20_000, 300, n_informative=100),
        [*_SQUARES, Model("LassoCV")],
    ),
    Case("linnerud", bundled_set("linnerud"), _models("MultiTaskLassoCV")),
    Case("200 targets", regression(2000, 200, n_targets=200), _MANY_TARGETS),
    *(
        Case(
            name,
            bundled_set(name, scale),
            _CLASSIFIERS + _models("LogisticCV KernelSVC"),
        )
        for name in ("iris", "breast_cancer", "digits")
    ),
    Case("adult", lambda d: d.standardised("adult"), _CLASSIFIERS),
    Case(
        "100 classes",
        _classes(10_000, 256, n_informative=100, n_classes=100, class_sep=2),
        _MANY_CLASSES,
    ),
    Case("fashion float32", _pixels, _MANY_CLASSES),
    Case(
        "imdb tfidf",
        lambda d: d.tfidf("imdb"),
        [*_CLASSIFIERS, Model("Logistic", C=1e4)],
    ),
    Case("imdb counts", lambda d: d.raw("imdb"), _models("Logistic SVC")),
    Case("news20 tfidf", lambda d: d.tfidf("news20"), _models("SVC RidgeClassifier")),
    Case("digits", bundled_set("digits"), [Search(StandardScaler, "Logistic", C=_CS)]),
    Case(
        "imdb", lambda d: d.raw("imdb"), [Search(TfidfTransformer, "Logistic", C=_CS)]
    ),
    Case(
        "california",
        lambda d: d.raw("california"),
        [Search(StandardScaler, "ElasticNet", **_NET_GRID)],
    ),
]

_LINEAR_CLASSIFIERS = _models("Logistic RidgeClassifier SVC")
SHAPES = [
    Case(
        "more targets than features",
        regression(1000, 30, n_targets=500),
        _MANY_TARGETS,
    ),
    Case(
        "uneven 2 classes",
        _classes(20_000, 50, n_informative=15, weights=[0.99]),
        [*_LINEAR_CLASSIFIERS, Model("Logistic", class_weight="balanced")],
    ),
    Case(
        "uneven 5 classes",
        _classes(
            3000, 30, n_informative=10, n_classes=5, weights=[0.8, 0.12, 0.05, 0.02]
        ),
        [*_LINEAR_CLASSIFIERS, Model("KernelSVC")],
    ),
    Case("embeddings", _drawn(embeddings, 10_000, 384, 20), _LINEAR_CLASSIFIERS),
    Case(
        "few embeddings",
        _drawn(embeddings, 1000, 384, 4),
        _models("Logistic KernelSVC"),
    ),
    Case(
        "one-hot table",
        _drawn(one_hot_table, 30_000, (2, 3, 5, 8, 12, 30, 100, 400)),
        [*_LINEAR_CLASSIFIERS, Model("Lasso", alpha=0.001), Model("LinearRegression")],
    ),
    Case("even levels", _drawn(even_levels, 50_000, 2, 500, 2), _LINEAR_CLASSIFIERS),
    Case(
        "even levels, 5 classes",
        _drawn(even_levels, 15_000, 6, 60, 5),
        _LINEAR_CLASSIFIERS,
    ),
    Case("many levels", _drawn(many_levels, 200_000, (5000, 2000)), _SQUARES[3:]),
    Case("sparse columns", _drawn(sparse_columns, 100_000, 3000, 10), _SQUARES[3:]),
    Case("low rank", _low_rank, _SQUARES),
    Case("low rank classes", _low_rank_classes, _LINEAR_CLASSIFIERS),
    Case(
        "2000 houses",
        some_rows("california", 2000),
        [Model("KernelSVR"), Model("KernelRidge", kernel="rbf")],
    ),
    Case("sweep imdb tfidf", lambda d: d.tfidf("imdb"), _SWEEP),
    Case("sweep adult", lambda d: d.standardised("adult"), _SWEEP),
]
