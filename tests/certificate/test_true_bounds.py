"""Bounds against rivals in exact arithmetic, where rounding would make them false."""

import warnings
from copy import deepcopy
from fractions import Fraction

import dask.array as da
import exact
import numpy as np
import pytest
from awkward import Case
from catalogue import ALL, CLASSIFIERS, data, each, fitted, make, targets
from certificates import assert_true_certificate, reference_of
from hunt import claim_of, judge, judge_kernel_machine, run
from oracle_family import family_reference
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import scale

import sklearn_dualgap as dg
from sklearn_dualgap._certificate.equalities import centred_pulls
from sklearn_dualgap._design import Design
from sklearn_dualgap._numerics import Twofold
from sklearn_dualgap._problem import Problem

SMOOTH = "lasso ridge logistic softmax svc poisson huber multi_lasso classifier".split()
KINKED = ["hinge", "quantile", "svr"]


def with_strength(name, strength, **parameters):
    if "C" in ALL[name].get_params():
        return make(name, C=1 / strength if strength else np.inf, **parameters)
    return make(name, alpha=strength, **parameters)


def noise(name, n=60):
    return targets(name, np.random.default_rng(3).normal(size=n))


def powers(degree, n=60):
    return scale(np.linspace(1980, 2020, n)[:, None] ** np.arange(1, degree + 1))


def verdict(name, model, X, y, route="fit"):
    reference = reference_of(name, model, X, y)
    case = Case(model, (X, y, None), reference, {}, ["auto"], True, route)
    claim = run(case)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return judge(case, claim, whole=False)


def assert_converged(name, model, X, y, route="fit"):
    found, grounds = verdict(name, model, X, y, route)
    assert found == "converged", grounds


@each(ALL)
@pytest.mark.parametrize(
    ("attribute", "factor"),
    [("dual_objective_", 1 + 1e-8), ("objective_", 1 - 1e-8), ("dual_coef_", 0.99)],
)
def test_the_check_sees_a_forged_certificate(name, attribute, factor):
    model = deepcopy(fitted(name))
    assert_true_certificate(name, model, *data(name))
    final = getattr(model, "best_estimator_", model)
    setattr(final, attribute, factor * getattr(final, attribute))
    # Nothing but a recomputation can tell.
    final.dual_objective_ = min(final.dual_objective_, final.objective_ * (1 + 1e-8))
    final.duality_gap_ = final.objective_ - final.dual_objective_
    with pytest.raises(AssertionError, match="Not equal to tolerance"):
        assert_true_certificate(name, model, *data(name))


def test_a_rival_exposes_a_witness_that_is_feasible_only_to_rounding():
    X, y = powers(6), noise("ridge")
    model = dg.DualGapRidge(alpha=0).fit(X[:, :4], y)
    model.coef_ = np.append(model.coef_, [0, 0])
    case = Case(model, (X, y), family_reference(model, X, y), {}, [], True)
    claim = claim_of(model, 6)._replace(theta=None)
    assert np.abs(X.T @ model.dual_coef_).max() < 1e-8 * len(y)
    assert "a model beats the bound" in judge(case, claim, whole=False)[1]


@each(SMOOTH + KINKED)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("degree", [4, 5, 6])
def test_nearly_dependent_free_columns(name, degree, form):
    found, grounds = verdict(
        name, with_strength(name, 0), form(powers(degree)), noise(name)
    )
    may_fall_short = degree == 6 or degree == 5 and name in KINKED
    assert found == "converged" or may_fall_short and found == "float64 limit", grounds


@each(["ridge", "logistic", "softmax", "lasso"])
@pytest.mark.parametrize("route", ["certify", "quick certify", "dask", "path"])
def test_nearly_dependent_columns_by_other_routes(name, route):
    model = with_strength(name, 1e-40 * (route == "path"))
    found, grounds = verdict(name, model, powers(5), noise(name), route)
    assert found == ("true" if route == "quick certify" else "converged"), grounds


def test_certify_finds_what_scikit_learn_has_left():
    X, y = powers(6), noise("ridge")
    report = dg.certify(LinearRegression().fit(X[:, :6], y), X, y)
    basis = exact.whitened(X, np.full(len(y), 1 / len(y)), True)[2]
    best = np.mean((y - LinearRegression().fit(basis, y).predict(basis)) ** 2) / 2
    assert best * (1 - 1e-6) <= report.dual_objective <= best * (1 + 1e-9)


@each(SMOOTH + KINKED)
def test_columns_that_are_dependent_to_rounding_count_as_dependent(name):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=(60, 2)), np.eye(3)[rng.integers(3, size=60)]])
    X = scale(np.column_stack([X, X[:, 0] + X[:, 1]]))
    model = with_strength(name, 0).fit(X, noise(name))
    rival = with_strength(name, 0).fit(X[:, :4], noise(name))
    assert model.converged_ and model.objective_ == pytest.approx(
        rival.objective_, 2e-6
    )


@each(SMOOTH + KINKED + ["group_lasso", "regressor", "elastic_net"])
@pytest.mark.parametrize(
    "strength", [1e-300, 1e-200, 1e-160, 1e-42, 1e-14, 1e150, 1e300]
)
def test_extreme_strengths(name, strength):
    X = np.random.default_rng(0).normal(size=(60, 3))
    assert_converged(name, with_strength(name, strength), X, noise(name))


@each(SMOOTH + KINKED + ["group_lasso", "regressor"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("column", ["timestamp", "offset", "code"])
def test_one_wild_column(name, column, form):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 3))
    X[:, 0] = {
        "timestamp": 1.7e18 + 8.64e13 * rng.permutation(60),
        "offset": 1e8 + X[:, 0],
        "code": np.where(np.arange(60) % 5, X[:, 0], 999_999_999),
    }[column]
    assert_converged(
        name, make(name), form(X), targets(name, X[:, 1] + rng.normal(size=60))
    )


@pytest.mark.parametrize("loss", ["squared", "pinball", "poisson"])
@pytest.mark.parametrize(
    "penalty",
    [
        dg.penalties.Box(-1e12, 1e12),
        dg.penalties.ElasticNet(1e-30, lower=-1e12, upper=1e12),
        dg.penalties.L1Ball(1e15),
        dg.penalties.L2Ball(1e15),
    ],
    ids=repr,
)
def test_a_huge_bound_is_no_bound(loss, penalty):
    X, y = data("poisson")
    model, free = (dg.DualGapRegressor(loss, own).fit(X, y) for own in (penalty, None))
    assert model.dual_objective_ <= free.objective_ * (1 + 1e-9)
    assert model.objective_ == pytest.approx(free.objective_, 2e-6)


@each(["ridge", "logistic", "lasso"])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_free_column_whose_squares_underflow(name):
    X, y = data(name)
    best = with_strength(name, 0).fit(X, y).objective_
    model = with_strength(name, 0).fit(X * [1e-200, 1, 1, 1, 1, 1], y)
    assert model.dual_objective_ <= best * (1 + 1e-9)


def test_every_bound_that_is_reported_is_proven():
    X, y, seen = powers(5) * 1e-3 + 1, noise("ridge"), []
    model = dg.DualGapRidge(1e-20, callback=seen.append)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        watched = model.fit(X, y).objective_
        model.set_params(callback=None).fit(X, y)
    bounds = [check["dual_objective"] for check in seen]
    assert max(*bounds, *model.history_["dual_objective"]) <= min(
        watched, model.objective_
    )


@pytest.mark.parametrize("kind", ["SVC", "SVR", "Ridge", "Logistic"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("code", [9999, 999_999_999, 1e18])
def test_gaussian_kernel_with_a_missing_value_code(kind, form, code):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 3))
    y = X[:, 1] + rng.normal(size=40) > 0
    X[::4, 0] = code
    estimator, y = (
        getattr(dg, f"DualGapKernel{kind}"),
        y if kind in ("SVC", "Logistic") else 1.0 * y,
    )
    model = estimator(kernel="rbf", gamma=0.5).fit(form(X), y)
    assert judge_kernel_machine(model, X, y, None)[0] == "converged"
    K = np.exp(-0.5 * cdist(X, X, "sqeuclidean"))
    rival, method = (
        estimator(kernel="precomputed").fit(K, y),
        "decision_function" if y.dtype == bool else "predict",
    )
    np.testing.assert_allclose(
        getattr(model, method)(form(X)), getattr(rival, method)(K), atol=1e-5
    )


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("kernel", ["poly", "float32"])
@pytest.mark.parametrize("alpha", [1.0, 1e-3])
def test_a_kernel_machines_objective_is_exact(kernel, alpha):
    rng = np.random.default_rng(0)
    X, y = 100 + rng.normal(size=(50, 3)), rng.normal(size=50)
    if kernel == "poly":
        model = dg.DualGapKernelRidge(alpha, kernel="poly", gamma=0.25).fit(X, y)
        K = exact.kernel_matrix(model, X)
    else:
        K = np.exp(-cdist(X, X)) * (1 + 1e-7 * rng.normal(size=(50, 50)))
        model = dg.DualGapKernelRidge(alpha, kernel="precomputed").fit(
            K := K.astype("f"), y
        )
    coef = exact.rational(model.dual_coef_)
    z = exact.rational(K) @ coef
    objective = (
        np.sum((exact.rational(y) - z) ** 2) + Fraction(alpha) * coef @ z
    ) / 100
    assert model.objective_ == pytest.approx(float(objective), 1e-9)


def test_a_float32_kernel_whose_rounding_matters_gets_no_certificate():
    rng = np.random.default_rng(0)
    X = (100 * rng.normal(size=(200, 3))).astype(np.float32)
    model = dg.DualGapKernelRidge(1e-5, kernel="precomputed")
    with pytest.warns(ConvergenceWarning, match="not positive semi-definite"):
        model.fit(X @ X.T, rng.normal(size=200))
    assert model.duality_gap_ == np.inf


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("shape", [(20, 50), (700, 2200)])
@pytest.mark.parametrize("axis", [0, 1])
def test_wide_data_is_interpolated_in_any_units(shape, form, axis):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=shape), rng.normal(size=shape[0])
    X.swapaxes(0, axis)[0] *= 1e7 if shape[0] > 100 else [1e-6, 1e15][axis]
    model = dg.DualGapInterpolator(fit_intercept=False, max_iter=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(form(X), y)
    assert not any("cannot be" in str(each.message) for each in caught)
    np.testing.assert_allclose(model.predict(X), y, atol=1e-6)


@pytest.mark.parametrize(
    "form", [np.asarray, np.asfortranarray, sparse.csr_array, sparse.csc_array]
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("width", [1, 3])
def test_compensated_products_have_twice_the_digits(form, dtype, width):
    rng = np.random.default_rng(0)
    X = (1e4 + rng.normal(size=(30, 30))).astype(dtype) * (rng.random((30, 30)) < 0.8)
    design, right = Design(form(X), np.full(30, 1 / 30)), rng.normal(size=(30, width))
    for found, matrix in (
        (design.compensated_matvec(right), X),
        (design.compensated_rmatvec(right), X.T),
    ):
        expected = exact.rational(matrix) @ exact.rational(right)
        for value, truth in (found, expected), (found * found, expected**2):
            assert isinstance(value, Twofold)
            error = exact.rational(value.high) + exact.rational(value.low) - truth
            assert np.abs(error).max() < 1e-29 * np.abs(truth).max()


@each(name for name in CLASSIFIERS if name in ("logistic", "softmax"))
def test_dask_blocks_share_one_basis(name):
    X, y = powers(5), noise(name)
    model = with_strength(name, 0).fit(da.from_array(X, (7, -1)), y)
    assert model.dual_objective_ == pytest.approx(
        with_strength(name, 0).fit(X, y).objective_, 2e-6
    )


def test_compensated_softmax_pulls_are_those_of_rows_that_sum_to_zero():
    rng = np.random.default_rng(0)
    y, theta = np.eye(4)[np.arange(40) % 4], -rng.dirichlet(np.ones(4), 20)
    theta = y + np.repeat(theta, 2, axis=0)
    theta -= theta.mean(axis=0)  # so a constant column's pulls are only rounding
    design = Design(np.full((40, 1), 1e17), np.full(40, 1 / 40))
    problem = Problem(design, y, dg.losses.Softmax(), dg.penalties.L1(), False)
    pulls = centred_pulls(problem, theta, compensated=True)[0]
    assert abs(pulls.sum()) < 1e-12 * np.abs(pulls).max()
