"""The certificates of the SVM, ridge, robust, Poisson and group estimators."""

import tracemalloc
import warnings

import numpy as np
import pytest
from oracle import LogisticLoss, Reference, check_certificate
from oracle_family import BoxedPenalty, family_reference
from samples import FORMATS, make_data, make_weights
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.exceptions import ConvergenceWarning

import sklearn_dualgap as dg

KINKED, SMOOTH = ["interior_point", "sdca"], ["cd", "newton", "sdca"]
GROUPS = [[0, 7, 3], [1], [2, 4, 11, 5], [6, 8], [9, 10]]
BOUNDS = (
    np.array([0.25, -np.inf, -0.125, 0, -np.inf, 0.5] * 2),
    np.array([np.inf, -0.25, 0.125, np.inf, np.inf, 0.5] * 2),
)
# The model, its kind of target (a number of classes, or a name), and its solvers.
MODELS = {
    "hinge": (dg.DualGapSVC(loss="hinge"), 2, KINKED),
    "hinge-l1": (dg.DualGapSVC("l1", "hinge", C=0.5), 3, ["interior_point"]),
    "squared-hinge": (dg.DualGapSVC(), 3, [*SMOOTH, "interior_point"]),
    "squared-hinge-l1": (dg.DualGapSVC("l1", C=0.2), 2, [*SMOOTH, "interior_point"]),
    "crammer-singer": (dg.DualGapSVC(multi_class="crammer_singer", C=0.1), 4, KINKED),
    "svr": (dg.DualGapSVR(epsilon=0.4), "real", KINKED),
    "squared-svr": (
        dg.DualGapSVR(epsilon=0.4, loss="squared_epsilon_insensitive"),
        "real",
        [*SMOOTH, "interior_point"],
    ),
    "ridge": (dg.DualGapRidge(2.0), "several", SMOOTH),
    "ridge-classifier": (dg.DualGapRidgeClassifier(2.0), 3, SMOOTH),
    "huber": (dg.DualGapHuber(alpha=1.0), "real", ["interior_point", "newton"]),
    "quantile": (dg.DualGapQuantile(quantile=0.8, alpha=0.02), "real", KINKED[:1]),
    "quantile-net": (dg.DualGapQuantile(alpha=0.1, l1_ratio=0.5), "real", KINKED),
    "poisson": (dg.DualGapPoisson(alpha=0.1, l1_ratio=0.3), "counts", SMOOTH),
    "multi-task": (dg.DualGapMultiTaskLasso(0.3), "several", SMOOTH),
    "multi-task-net": (dg.DualGapMultiTaskElasticNet(0.3), "several", SMOOTH),
    "group": (dg.DualGapGroupLasso(GROUPS, 0.1), "real", SMOOTH[:2]),
    "sparse-group": (
        dg.DualGapGroupLasso(GROUPS, 0.1, l1_ratio=0.4),
        "real",
        SMOOTH[:2],
    ),
}
OPTIONS = {
    "no-intercept": {"fit_intercept": False},
    "positive": {"positive": True},
    "bounds": {"bounds": BOUNDS},
    "factors": {"penalty_weights": np.r_[0, 0, np.inf, 3, 0.3, np.ones(7)]},
    "group-weights": {"group_weights": [0, 1, np.inf, 2, 0.5]},
}


def data_for(name, **shape):
    target = MODELS[name][1]
    X, y = make_data(target if isinstance(target, int) else 0, **shape)
    if target == "counts":
        return X, np.floor(np.exp(y / 4))
    return X, np.column_stack([y, X[:, 1] - y[::-1]]) if target == "several" else y


def model_for(name, **options):
    return clone(MODELS[name][0]).set_params(**options)


def no_penalty(name):
    return {"C": np.inf} if hasattr(MODELS[name][0], "C") else {"alpha": 0.0}


def check_whole_and_truncated(model, reference, optimum, *data):
    model.set_params(max_iter=10_000).fit(*data)
    assert model.converged_
    check_certificate(model, reference, optimum)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        model.set_params(max_iter=2).fit(*data)
    assert len(caught) == (not model.converged_)
    check_certificate(model, reference, optimum)


@pytest.mark.parametrize("name", MODELS)
def test_every_solver_and_format(name):
    X, y = data_for(name)
    model, weights = model_for(name), make_weights(len(y))
    reference = family_reference(model, X, y, weights)
    optimum = reference.optimum()
    runs = [("auto", form) for form in ("C", "F32", "csr32-int64", "csc")]
    for solver, form in runs + [(solver, "csr") for solver in MODELS[name][2]]:
        model.set_params(solver=solver)
        data = FORMATS[form](X), y, weights
        check_whole_and_truncated(model, reference, optimum, *data)
        assert solver in ("auto", model.solver_)


@pytest.mark.parametrize("name", ["poisson", "huber", "ridge", "squared-hinge"])
def test_enough_rows_for_blocks_and_threads(name):
    X, y = data_for(name, n=100_003, p=24)
    model, weights = model_for(name), make_weights(len(y)) + 0.1
    reference = family_reference(model, X, y, weights)
    check_whole_and_truncated(model, reference, None, X, y, weights)


@pytest.mark.parametrize(
    ("name", "option"),
    [
        (name, option)
        for name, (model, _, _) in MODELS.items()
        for option, values in OPTIONS.items()
        if values.keys() <= model.get_params().keys()
    ],
)
def test_options(name, option):
    X, y = data_for(name, seed=1)
    model = model_for(name, **OPTIONS[option])
    reference = family_reference(model, X, y)
    check_whole_and_truncated(model, reference, reference.optimum(), X, y)


@pytest.mark.parametrize("solver", SMOOTH)
@pytest.mark.parametrize(("C", "ratio"), [(1, 0), (1, 0.5), (1, 1), (np.inf, 0)])
def test_bounds_in_the_core_estimators(C, ratio, solver):
    X, y = make_data(2, n=120)
    options = {"l1_ratio": ratio, "bounds": BOUNDS, "solver": solver}
    model = dg.DualGapElasticNet(0.05 / C, **options)
    reference = family_reference(model, X, y)
    check_whole_and_truncated(model, reference, reference.optimum(), X, y)
    strengths = np.array([ratio, 1 - ratio]) / C / len(y)
    penalty = BoxedPenalty(*strengths, *(side[:, None] for side in BOUNDS))
    reference = Reference(X, y, LogisticLoss(), penalty)
    model = dg.DualGapLogistic(C=C, **options)
    check_whole_and_truncated(model, reference, reference.optimum(), X, y)


@pytest.mark.parametrize(
    ("name", "options"),
    [(name, {}) for name in MODELS if not name.endswith(("l1", "net"))]
    + [(name, {"bounds": BOUNDS}) for name in ("hinge", "svr", "huber", "poisson")],
)
def test_no_penalty_with_collinear_columns(name, options):
    X, y = data_for(name, n=150, p=10)
    X = np.column_stack([X[:, 0] - X[:, 1], np.full(len(y), 3.0), X])
    model = model_for(name, **no_penalty(name), **options)
    reference = family_reference(model, X, y)
    check_whole_and_truncated(model, reference, reference.optimum(), X, y)


def test_poisson_with_an_offset():
    X, y = data_for("poisson")
    model, offset = model_for("poisson"), np.sin(np.arange(len(y)))
    data = X, y, make_weights(len(y)), offset
    reference = family_reference(model, *data)
    for solver in SMOOTH:
        model.set_params(solver=solver)
        check_whole_and_truncated(model, reference, reference.optimum(), *data)


@pytest.mark.parametrize("name", ["hinge", "hinge-l1", "svr", "quantile", "huber"])
@pytest.mark.parametrize(
    ("n", "p", "density", "form", "free"),
    [
        (30, 400, 1, "C", 0),
        (30, 400, 1, "C", 5),
        (30, 400, 1, "C", 50),
        (30, 2500, 1, "F", 0),
        (150, 900, 0.02, "csr", 0),
        (6000, 8, 1, "C", 0),
        (6000, 8, 0.3, "csc", 2),
    ],
)
def test_wide_and_tall(n, p, density, form, free, name):
    X, y = data_for(name, n=n, p=p, density=density)
    model = model_for(name, penalty_weights=1.0 * (np.arange(p) >= free))
    model.fit(FORMATS[form](X), y, weights := make_weights(n))
    check_certificate(model, family_reference(model, X, y, weights))
    assert model.converged_


def test_l1_on_data_too_large_to_factor_whole():
    rng = np.random.default_rng(0)
    X = sparse.random_array((4200, 4200), density=0.002, rng=rng, format="csr")
    X = sparse.hstack([rng.normal(size=(4200, 5)), X], format="csr")
    y = X[:, :5].sum(axis=1) + rng.normal(size=4200)
    model = dg.DualGapQuantile(alpha=7e-4).fit(X, y)
    assert model.solver_ == "interior_point" and 5 < np.count_nonzero(model.coef_) < 999
    theta, errors = model.dual_coef_, y - model.predict(X)
    assert np.abs(theta).max() <= 0.5 and abs(theta.mean()) < 1e-12
    assert np.abs(X.T @ theta).max() / len(y) <= 7e-4 * (1 + 1e-10)
    objective = np.abs(errors).mean() / 2 + 7e-4 * np.abs(model.coef_).sum()
    assert objective - theta @ y / len(y) <= 1e-6 * objective


@pytest.mark.parametrize("shape", [(200, 30), (40, 300), (6000, 10)])
@pytest.mark.parametrize("name", ["hinge-l1", "quantile"])
def test_l1_gives_exact_zeros(name, shape):
    X, y = data_for(name, n=shape[0], p=shape[1])
    model = model_for(name, **({"C": 20 / len(y)} if "hinge" in name else {})).fit(X, y)
    l1 = family_reference(model, X, y).penalty.l1
    idle = np.abs(model.dual_coef_.T @ X) / len(y) < 0.999 * l1
    assert idle.any() and not model.coef_[idle].any()


def test_finished_targets_hold_little_memory():
    rng = np.random.default_rng(0)
    X = sparse.random(5000, 6000, 0.001, "csr", random_state=rng)
    Y = rng.normal(size=(5000, 40))
    tracemalloc.start()
    model = dg.DualGapRidge(solver="newton").fit(X, Y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3.6 * (model.coef_.nbytes + model.dual_coef_.nbytes)


def test_tall_quantile_regression_needs_little_memory():
    X, y = make_data(n=4000, p=5)
    tracemalloc.start()
    model = dg.DualGapQuantile(quantile=0.9, alpha=0).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.solver_ == "interior_point" and peak < 8 * len(y) ** 2 / 20
    assert np.mean(y < model.predict(X)) == pytest.approx(0.9, abs=6 / len(y))


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("hinge", load_breast_cancer),
        ("hinge-l1", load_breast_cancer),
        ("squared-hinge", load_breast_cancer),
        ("crammer-singer", load_wine),
    ],
)
def test_unscaled_columns(name, load):
    X, y = load(return_X_y=True)
    model = model_for(name, C=1.0).fit(X, y)
    check_certificate(model, family_reference(model, X, y))


@pytest.mark.parametrize("name", ["svr", "quantile", "huber", "poisson", "group"])
@pytest.mark.parametrize("level", [0.0, 2.5])
def test_constant_target(name, level):
    X, _ = make_data()
    model = model_for(name).fit(X, np.full(len(X), level))
    assert len(model.history_["n_iter"]) == 1 and not model.coef_.any()
    assert np.abs(model.predict(X) - level).max() <= 1e-15


@pytest.mark.parametrize("n", [3, 40, 2000])
def test_huber_with_a_scale_of_zero(n):
    x = np.arange(1, n + 1.0)
    y = 2 * x + 1 + 50 * (x % 10 == 0)
    model = dg.DualGapHuber().fit(x[:, None], y)
    check_certificate(model, family_reference(model, x[:, None], y))
    assert model.scale_ < 1e-4 and model.coef_[0] == pytest.approx(2, abs=1e-5)


def test_poisson_does_not_overflow():
    x = np.linspace(0, 3000, 64)
    y = np.random.default_rng(0).poisson(np.exp(2 + x / 1000)) * (x > 50)
    model = dg.DualGapPoisson(alpha=0).fit(x[:, None], y)
    assert model.coef_[0] == pytest.approx(1e-3, rel=0.1)


def test_multi_task_with_a_tiny_alpha():
    rng = np.random.default_rng(0)
    X, coef = rng.normal(size=(30, 60)), rng.normal(size=(2, 60)) * (np.arange(60) < 3)
    model = dg.DualGapMultiTaskLasso(1e-5).fit(X, X @ coef.T)
    assert model.objective_ <= 1e-5 * np.linalg.norm(coef, axis=0).sum()
