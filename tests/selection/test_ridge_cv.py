"""Leave-one-out ridges, against refits without each sample and against scikit-learn."""

import numpy as np
import pytest
from samples import make_data, make_weights
from scipy import sparse
from sklearn import config_context
from sklearn.linear_model import RidgeClassifierCV, RidgeCV
from sklearn.metrics import accuracy_score, roc_auc_score
from sklearn.model_selection import GroupKFold
from sklearn.utils.estimator_checks import parametrize_with_checks

import sklearn_dualgap as dg

ALPHAS = [3.0, 0.01, 300.0]


@parametrize_with_checks([dg.DualGapRidgeCV(), dg.DualGapRidgeClassifierCV()])
def test_estimator_checks(estimator, check):
    check(estimator)


def left_out(X, y, weights, alpha, fit_intercept=True):
    """Each sample's prediction by QR of the other rows and the penalty's."""
    predictions, p = np.empty(y.shape), X.shape[1]
    for row in range(len(y)):
        own = weights * (np.arange(len(y)) != row)
        centres, level = (np.average(a, 0, own) * fit_intercept for a in (X, y))
        roots = np.sqrt(own)[:, None]
        rows = np.vstack([roots * (X - centres), np.sqrt(alpha) * np.eye(p)])
        targets = np.vstack([roots * (y - level), np.zeros((p, y.shape[1]))])
        q, r = np.linalg.qr(rows)
        predictions[row] = (X[row] - centres) @ np.linalg.solve(
            r, q.T @ targets
        ) + level
    return predictions


def table(p, kind):
    random = np.random.default_rng(p)
    X = random.normal(size=(24, p))
    y = X[:, :3] @ random.normal(size=(3, 2)) + random.normal(size=(24, 2)) + 5
    if kind == "sparse":
        X *= random.random(X.shape) < (0.5 if p < 100 else 0.02)
    elif kind == "scales":
        X = (X + 3) * np.logspace(-2, 5, p)
    elif kind == "repeats":
        X[:, 1] = X[:, 0] = 1e6 * X[:, 0]
    return X, y


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("kind", ["dense", "sparse", "scales", "repeats"])
@pytest.mark.parametrize("p", [5, 23, 24, 150])
@pytest.mark.parametrize("alphas", [ALPHAS, [*ALPHAS, 0.1, 1.0, 30.0]], ids=len)
def test_the_errors_are_those_of_refits(p, kind, fit_intercept, alphas):
    (X, y), weights = table(p, kind), make_weights(24)
    weights[3] = 0
    given = sparse.csc_array(X) if kind == "sparse" else X
    options = {"fit_intercept": fit_intercept, "store_cv_results": True}
    expected = np.dstack([left_out(X, y, weights, a, fit_intercept) for a in alphas])
    scored = dg.DualGapRidgeCV(alphas, scoring="r2", **options).fit(given, y, weights)
    np.testing.assert_allclose(scored.cv_results_, expected, 1e-6, 1e-6)
    search = dg.DualGapRidgeCV(alphas, **options).fit(given, y, weights)
    errors = weights[:, None, None] * (expected - y[:, :, None]) ** 2
    np.testing.assert_allclose(search.cv_results_, errors, 1e-5, 1e-6)
    assert search.alpha_ == alphas[errors.mean(axis=(0, 1)).argmin()]
    assert search.best_score_ == pytest.approx(-errors.mean(axis=(0, 1)).min())
    lone = dg.DualGapRidge(search.alpha_, fit_intercept=fit_intercept).fit(
        X, y, weights
    )
    assert search.converged_ and search.objective_ == pytest.approx(lone.objective_)
    assert dg.certify(search, given, y, weights).objective == pytest.approx(
        lone.objective_
    )


def assert_same_attributes(ours, theirs):
    for name, expected in vars(theirs).items():
        if name[0] != "_" and name[-1] == "_":
            found = getattr(ours, name)
            assert np.shape(found) == np.shape(expected), name
            np.testing.assert_allclose(found, expected, 1e-4, 1e-5, err_msg=name)


@pytest.mark.parametrize("n_targets", [0, 1, 3])
@pytest.mark.parametrize(
    "options",
    [
        {"store_cv_results": True},
        {"store_cv_results": True, "alpha_per_target": True, "gcv_mode": "svd"},
        {"scoring": "neg_median_absolute_error", "fit_intercept": False},
        {"cv": 3},
        {"cv": 3, "scoring": "neg_mean_absolute_error", "alphas": [0, 5]},
    ],
    ids=repr,
)
def test_the_regressor_replaces_scikit_learns(options, n_targets):
    X, y = make_data()
    if n_targets:
        y = np.column_stack([y, y[::-1], X[:, 0]][:n_targets])
    theirs = RidgeCV(**{"alphas": ALPHAS} | options).fit(X, y)
    assert_same_attributes(dg.DualGapRidgeCV(**theirs.get_params()).fit(X, y), theirs)


def test_each_target_has_the_alpha_and_the_proof_of_its_lone_search():
    X, y = make_data()
    Y = np.column_stack([y[::-1], X[:, 0], y, y[::-1] + 1])
    for scoring in (None, "r2"):
        search = dg.DualGapRidgeCV(ALPHAS, alpha_per_target=True, scoring=scoring).fit(
            X, Y
        )
        assert len(set(search.alpha_)) > 1
        for k, column in enumerate(Y.T):
            lone = dg.DualGapRidgeCV(ALPHAS, scoring=scoring).fit(X, column)
            for name in ("alpha_", "best_score_", "coef_", "intercept_"):
                found, expected = getattr(search, name)[k], getattr(lone, name)
                np.testing.assert_allclose(found, expected, atol=1e-9)
            np.testing.assert_allclose(
                search.dual_coef_[:, k], lone.dual_coef_, atol=1e-9
            )


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    "options",
    [{"store_cv_results": True}, {"class_weight": "balanced"}, {"cv": 3}],
    ids=repr,
)
def test_the_classifier_replaces_scikit_learns(options, n_classes):
    X, y = make_data(n_classes)
    theirs = RidgeClassifierCV(ALPHAS, **options).fit(X, y)
    ours = dg.DualGapRidgeClassifierCV(**theirs.get_params()).fit(X, y)
    assert_same_attributes(ours, theirs)
    np.testing.assert_array_equal(ours.predict(X), theirs.predict(X))


def test_a_classifiers_scorer_sees_the_labels():
    X, y = make_data(2)
    scores = left_out(X, 2.0 * y[:, None] - 1, np.ones(len(y)), 3.0)[:, 0]
    for name, expected in [
        ("accuracy", accuracy_score(y, scores > 0)),
        ("roc_auc", roc_auc_score(y, scores)),
    ]:
        search = dg.DualGapRidgeClassifierCV([3.0], scoring=name)
        assert search.fit(X, np.array(["a", "b"])[y]).best_score_ == pytest.approx(
            expected
        )


def test_labels_side_by_side():
    X, y = make_data(2)
    Y = np.column_stack([y, X[:, 0] > 0])
    ours, theirs = (
        dg.DualGapRidgeClassifierCV().fit(X, Y),
        RidgeClassifierCV().fit(X, Y),
    )
    np.testing.assert_array_equal(ours.predict(X), theirs.predict(X))


def test_groups_are_routed_to_the_splitter():
    (X, y), groups = make_data(), np.arange(60) // 5
    splits, weights = list(GroupKFold(2).split(X, groups=groups)), make_weights(len(y))
    expected = dg.DualGapRidgeCV(cv=splits).fit(X, y, weights).best_score_
    with config_context(enable_metadata_routing=True):
        search = dg.DualGapRidgeCV(cv=GroupKFold(2)).fit(X, y, weights, groups=groups)
    assert search.best_score_ == expected


def test_the_errors_can_be_drawn():
    search = dg.DualGapRidgeCV(ALPHAS, store_cv_values=True).fit(*make_data())
    (line,) = dg.PathDisplay.from_estimator(search).lines_
    assert line.get_ydata().min() == pytest.approx(-search.best_score_)
    assert search.cv_values_ is search.cv_results_


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alphas": [1, 0]}, "must be > 0"),
        ({"alphas": [1, -1]}, "Negative"),
        ({"alphas": []}, "non-empty"),
        ({"cv": 2, "store_cv_results": True}, "incompatible"),
        ({"cv": 2, "alpha_per_target": True}, "incompatible"),
        ({"gcv_mode": "qr"}, "'gcv_mode'"),
    ],
    ids=repr,
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        dg.DualGapRidgeCV(**options).fit(*make_data())
