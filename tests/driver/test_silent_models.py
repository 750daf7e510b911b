"""A true gap must not hide a useless model, or a problem that has no solution."""

import dask.array as da
import numpy as np
import pytest
from samples import make_data
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegressionCV
from sklearn.metrics import fbeta_score, make_scorer, recall_score
from sklearn.model_selection import LeaveOneOut, cross_val_score

import sklearn_dualgap as dg

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")

ROBUST = [
    dg.DualGapQuantile(alpha=1e-3),
    dg.DualGapQuantile(quantile=0.8, alpha=0),
    dg.DualGapSVR(epsilon=0.2),
    dg.DualGapSVR(fit_intercept=False, solver="sdca"),
    dg.DualGapHuber(),
    dg.DualGapRegressor("huber", "l1"),
    dg.DualGapRegressor("pinball", "l2_norm"),
    dg.DualGapKernelSVR(),
    dg.DualGapKernelSVR(kernel="linear"),
]


def with_outliers(y, size):
    return np.concatenate([[size, -size / 3], y[2:]])


@pytest.mark.parametrize("model", ROBUST, ids=repr)
@pytest.mark.parametrize("size", [1e5, 1e12, 1e20])
def test_a_gross_outlier_acts_as_a_mild_one(model, size):
    X, y = make_data(n=100, p=4, density=1)
    mild = clone(model).set_params(tol=1e-8).fit(X, with_outliers(y, 100))
    gross = clone(model).fit(X, with_outliers(y, size))
    assert gross.converged_ and gross.objective_ > size / 1e3
    np.testing.assert_allclose(gross.predict(X), mild.predict(X), atol=0.01)
    history = gross.history_
    assert (history["dual_objective"] <= gross.objective_).all()
    assert history["duality_gap"][-1] == gross.duality_gap_


def test_an_outlier_hides_among_large_targets():
    X, y = make_data(n=100, p=4, density=1)
    y = y + 1e4 * X[:, 0]
    model = dg.DualGapQuantile(alpha=0, solver="augmented_lagrangian")
    mild, gross = (
        clone(model).fit(X, y + with_outliers(0 * y, size)) for size in (100, 5e5)
    )
    np.testing.assert_allclose(gross.predict(X), mild.predict(X), atol=0.01)


def test_an_outlier_that_the_model_can_fit_is_fitted():
    X, y = make_data(n=100, p=4, density=1)
    X, y[0] = np.column_stack([X, np.arange(100) == 0]), 1e9
    model = dg.DualGapQuantile(alpha=0).fit(X, y)
    assert model.predict(X)[0] == pytest.approx(1e9) and model.objective_ < 1


def test_a_path_ignores_a_gross_outlier():
    X, y = make_data(n=100, p=4, density=1)
    model = dg.DualGapRegressor("huber", "l1")
    mild, gross = (
        dg.regularization_path(model, X, with_outliers(y, size), [0.3, 0.1, 0.01])
        for size in (100, 1e20)
    )
    np.testing.assert_allclose(gross.coefs, mild.coefs, atol=0.01)


def with_dummy(n_classes, reference_level=False):
    X, y = make_data(n_classes, n=120, p=3, density=1)
    level = np.where((y == 0) & (np.arange(120) % 4 == 0), 0, 1 + np.arange(120) % 2)
    return np.column_stack([X, np.eye(3)[level][:, int(reference_level) :]]), y


@pytest.mark.parametrize(
    "model",
    [
        dg.DualGapLogistic(C=np.inf),
        dg.DualGapSoftmax(C=np.inf, fit_intercept=False),
        dg.DualGapClassifier("exponential", None),
        dg.DualGapLogistic(C=np.inf, max_iter=1),
    ],
    ids=repr,
)
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_dummy_with_one_label(model, n_classes, form):
    X, y = with_dummy(n_classes)
    with pytest.warns(
        ConvergenceWarning, match=r"separable.* features \(3\)"
    ) as caught:
        model = clone(model).fit(form(X), y)
    assert len(caught) == 1 and np.isfinite(model.coef_).all()
    assert model.converged_ == (model.max_iter > 1)


@pytest.mark.parametrize("form", [np.asarray, lambda X: da.from_array(X, (50, -1))])
@pytest.mark.parametrize(
    "data", [with_dummy(2, True), with_dummy(3, True), load_iris(return_X_y=True)]
)
def test_separation_along_several_columns(data, form):
    with pytest.warns(ConvergenceWarning, match="classes are separable"):
        assert dg.DualGapLogistic(C=np.inf).fit(form(data[0]), data[1]).converged_


def test_only_a_free_direction_separates():
    X, y = with_dummy(2)
    dg.DualGapLogistic(penalty_weights=[0, 0, 0, 1, 1, 1]).fit(X, y)
    dg.DualGapLogistic(C=np.inf, positive=True).fit(X[:, :4], y)
    with pytest.warns(ConvergenceWarning, match="separable"):
        dg.DualGapLogistic(C=np.inf, positive=True).fit(-X[:, :4], y)
    with pytest.warns(ConvergenceWarning, match="separable"):
        dg.DualGapLogistic(penalty_weights=[1, 1, 1, 0, 1, 1]).fit(X, y)


def test_confident_samples_are_no_separation():
    X, y = make_data(2, n=120, p=3, density=1)
    model = dg.DualGapLogistic(C=np.inf).fit(X, y)
    far = 1e3 * model.coef_
    assert model.fit(np.vstack([X, far, -far]), np.append(y, [1, 0])).converged_


@pytest.mark.parametrize("reference_level", [False, True])
@pytest.mark.parametrize(
    "model",
    [dg.DualGapPoisson(alpha=0), dg.DualGapRegressor("poisson", None)],
    ids=repr,
)
def test_a_level_without_events(model, reference_level):
    X, y = with_dummy(3, reference_level)
    with pytest.warns(ConvergenceWarning, match="without events"):
        assert clone(model).fit(X, y).converged_
    assert clone(model).fit(X[:, :3], y).converged_


def test_the_relative_gap_is_that_of_the_worst_problem():
    X, y = make_data()
    Y, model = (
        np.column_stack([1e9 * (X[:, 0] > 9), 1e6 * y[::-1], y]),
        dg.DualGapLasso(1e-3, max_iter=1, solver="fista"),
    )
    with pytest.warns(ConvergenceWarning):
        gaps = [clone(model).fit(X, own).relative_gap_ for own in Y.T]
        assert model.fit(X, Y).relative_gap_ == pytest.approx(max(gaps))
    assert not model.converged_
    report = dg.certify(model, X, Y, refine=False)
    assert report.relative_gap > report.duality_gap / report.objective


class Gamma(dg.losses.Loss):
    """Half the deviance, on the log scale."""

    def value(self, y, z):
        return y * np.exp(-z) + z - np.log(y) - 1

    def residual(self, y, z):
        return y * np.exp(-z) - 1

    def dual_value(self, y, theta):
        return theta * (np.log(y) + 1) - (1 + theta) * np.log(
            np.maximum(1 + theta, 1e-300)
        )

    def dual_bounds(self, y):
        return -1.0, np.inf

    def curvature(self, y, theta):
        return 1 + theta

    def inverse_link(self, z):
        return np.exp(z)


def test_predict_applies_the_inverse_link():
    X, y = make_data()
    model = dg.DualGapRegressor(Gamma()).fit(X, y := np.exp(y / 3))
    np.testing.assert_allclose(
        model.predict(X), np.exp(X @ model.coef_ + model.intercept_)
    )
    assert np.mean(y / model.predict(X)) == pytest.approx(1, 1e-3)
    np.testing.assert_array_equal(dg.losses.Pinball().inverse_link(X), X)


@pytest.mark.parametrize("labels", [[1, 2], ["no", "yes"], [-1, 0]])
@pytest.mark.parametrize(
    "scoring", ["recall", "f1", "jaccard", make_scorer(fbeta_score, beta=2)]
)
def test_cross_validation_takes_the_second_class_as_positive(labels, scoring):
    X, y = make_data(2, n=120)
    options = {"Cs": [0.01, 1], "cv": 3, "scoring": scoring}
    found = dg.DualGapLogisticCV(**options).fit(X, np.array(labels)[y]).scores_
    expected = LogisticRegressionCV(**options, tol=1e-8).fit(X, y).scores_
    expected = expected[1] if isinstance(expected, dict) else expected[:, 0]
    np.testing.assert_allclose(found[labels[1]], expected)


def test_a_scorers_own_positive_class_is_kept():
    X, y = make_data(2, n=120)
    search = dg.DualGapLogisticCV(
        Cs=[1], cv=3, scoring=make_scorer(recall_score, pos_label=0)
    )
    expected = cross_val_score(dg.DualGapLogistic(), X, y, cv=3, scoring=search.scoring)
    np.testing.assert_allclose(search.fit(X, y).scores_[1][:, 0], expected)


@pytest.mark.parametrize(
    ("model", "scoring", "factor"),
    [
        (dg.DualGapRidge(), "neg_mean_squared_error", 0.5),
        (dg.DualGapKernelRidge(), "neg_mean_squared_error", 0.5),
        (dg.DualGapQuantile(l1_ratio=0), "neg_mean_absolute_error", 0.5),
        (dg.DualGapKernelSVR(epsilon=0), "neg_mean_absolute_error", 1),
        (dg.DualGapPoisson(), "neg_mean_poisson_deviance", 0.5),
    ],
    ids=repr,
)
def test_leave_one_out_ranks_by_the_loss(model, scoring, factor):
    X, y = make_data(n=12, p=3)
    found, expected = (
        dg.DualGapPathCV(model, [0.1, 1], cv=LeaveOneOut(), scoring=own).fit(
            X, np.abs(y)
        )
        for own in (None, scoring)
    )
    assert found.best_params_ == expected.best_params_
    assert found.best_score_ == pytest.approx(factor * expected.best_score_)


def test_counts_without_events_under_a_constraint_that_excludes_zero():
    X = 500 + np.random.default_rng(0).random((20, 3))
    model = dg.DualGapRegressor("poisson", dg.penalties.Simplex(100.0))
    assert model.fit(X, np.zeros(20)).converged_ and model.objective_ == 0
