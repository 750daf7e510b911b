"""Our default fit against scikit-learn's, on its bundled data."""

from collections.abc import Iterator
from functools import partial

from sklearn.datasets import load_breast_cancer, load_diabetes, load_wine
from sklearn.linear_model import ElasticNet, Lasso, LogisticRegression
from sklearn.preprocessing import scale

from sklearn_dualgap import DualGapElasticNet, DualGapLasso, DualGapLogistic

from ..timing import median_seconds_in_turn

_REPEATS = 200


def small_fits() -> Iterator[list[str]]:
    diabetes = load_diabetes(return_X_y=True)
    cancer, wine = load_breast_cancer(), load_wine()
    logistic = DualGapLogistic(), LogisticRegression()
    cases = {
        "diabetes, lasso": (diabetes, DualGapLasso(), Lasso()),
        "diabetes, elastic net": (diabetes, DualGapElasticNet(), ElasticNet()),
        "breast cancer, logistic": ((scale(cancer.data), cancer.target), *logistic),
        "wine, logistic": ((scale(wine.data), wine.target), *logistic),
    }
    yield ["small fit", "ours, ms", "scikit-learn, ms", "ours / theirs", "converged"]
    for name, (data, model, counterpart) in cases.items():
        fits = [partial(each.fit, *data) for each in (model, counterpart)]
        ours, theirs = median_seconds_in_turn(fits, _REPEATS)
        figures = (1e3 * ours, 1e3 * theirs, ours / theirs)
        yield [name, *(f"{x:.2f}" for x in figures), str(model.converged_)]
