"""Small support vector fits: the shortcut is taken, it is right, and it gives way."""

import time
from dataclasses import replace

import exact
import numpy as np
import pytest
from certificates import assert_true_certificate
from oracle import check_certificate
from oracle_family import family_reference
from samples import FORMATS, make_data, make_weights
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

import sklearn_dualgap as dg
from sklearn_dualgap._certificate import prove_outputs
from sklearn_dualgap._design import Design
from sklearn_dualgap._driver import Settings, several, small
from sklearn_dualgap._problem import Problem
from sklearn_dualgap.losses import Hinge, SquaredEpsilonInsensitive, SquaredHinge
from sklearn_dualgap.penalties import ElasticNet
from sklearn_dualgap.solvers._newton import finite
from sklearn_dualgap.solvers._stochastic import kinked

SHAPES = {  # for whole Hessians, for conjugate gradients, and with empty columns
    "narrow": {"n": 60, "p": 12},
    "tall": {"n": 300, "p": 90},
    "wide": {"n": 40, "p": 400, "density": 0.01},
}


@pytest.fixture
def general_solves(monkeypatch):
    """The problems that reach the general solvers."""
    seen, solve = [], several.solve

    def counted(problem, *arguments):
        seen.append(problem)
        return solve(problem, *arguments)

    monkeypatch.setattr(several, "solve", counted)
    return seen


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("loss", ["squared_hinge", "hinge"])
def test_every_format(general_solves, loss, shape, n_classes, form):
    X, y = make_data(n_classes, **SHAPES[shape])
    weights = make_weights(len(y))
    model = dg.DualGapSVC(C=0.1, loss=loss).fit(FORMATS[form](X), y, weights)
    assert model.converged_ and not general_solves
    check_certificate(model, family_reference(model, X, y, weights))


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_tube_in_exact_arithmetic(general_solves, shape, fit_intercept):
    X, y = make_data(**SHAPES[shape])
    model = dg.DualGapSVR(
        epsilon=0.5, loss="squared_epsilon_insensitive", fit_intercept=fit_intercept
    )
    assert model.fit(X, y).converged_ and not general_solves
    assert_true_certificate("svr", model, X, y)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("epsilon", [0.0, 0.5])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_kinked_tube_in_exact_arithmetic(
    general_solves, shape, epsilon, fit_intercept
):
    X, y = make_data(**SHAPES[shape])
    model = dg.DualGapSVR(C=0.01, epsilon=epsilon, fit_intercept=fit_intercept)
    assert model.fit(X, y).converged_ and model.solver_ == "sdca" and not general_solves
    assert_true_certificate("svr", model, X, y)


@pytest.fixture
def always_ascend(monkeypatch):
    monkeypatch.setattr(kinked, "_likely_passes", lambda *_: 0)


def test_an_ascent_that_crawls_gives_way(general_solves, always_ascend):
    X, y = make_data(3, n=300, p=20)
    model = dg.DualGapSVC(loss="hinge", C=1e4).fit(X, y)
    assert model.converged_ and len(general_solves) == 3
    check_certificate(model, family_reference(model, X, y))


def test_an_outlier_does_not_end_the_ascent_early(always_ascend):
    X, y = make_data(**SHAPES["tall"])
    near, far = y.copy(), y.copy()
    near[0], far[0] = 1e2, 1e7
    model = dg.DualGapSVR(C=0.01)
    expected = model.fit(X, near).coef_
    np.testing.assert_allclose(model.fit(X, far).coef_, expected, atol=5e-3)


@pytest.mark.parametrize("loss", ["squared_hinge", "hinge"])
def test_proofs_in_groups_change_nothing(monkeypatch, general_solves, loss):
    X, y = make_data(5)
    whole = dg.DualGapSVC(C=0.1, loss=loss).fit(X, y)
    monkeypatch.setattr(small, "_PROVEN_AT_ONCE", len(y))
    grouped = dg.DualGapSVC(C=0.1, loss=loss).fit(X, y)
    assert not general_solves
    np.testing.assert_array_equal(grouped.coef_, whole.coef_)
    np.testing.assert_allclose(grouped.dual_coef_, whole.dual_coef_, atol=1e-12)


@pytest.mark.parametrize("loss", ["squared_hinge", "hinge"])
def test_a_fit_without_a_shared_proof_gets_its_own(general_solves, monkeypatch, loss):
    monkeypatch.setattr(small, "prove_outputs", lambda *_: [None] * 4)
    X, y = make_data(4)
    model = dg.DualGapSVC(C=0.1, loss=loss).fit(X, y)
    assert model.converged_ and not general_solves
    check_certificate(model, family_reference(model, X, y))


def test_the_model_is_that_of_the_general_solvers():
    X, y = make_data(3)
    quick, plain = (
        dg.DualGapSVC(solver=solver, tol=1e-9).fit(X, y) for solver in ("auto", "cd")
    )
    np.testing.assert_allclose(quick.coef_, plain.coef_, atol=1e-3)
    assert quick.dual_objective_ <= plain.objective_
    assert plain.dual_objective_ <= quick.objective_


def test_classes_that_fall_short_go_on_with_the_general_solvers(
    general_solves, monkeypatch
):
    monkeypatch.setattr(finite, "_MAX_STEPS", 1)
    X, y = make_data(4)
    model = dg.DualGapSVC().fit(X, y)
    assert model.converged_ and len(general_solves) == 4
    check_certificate(model, family_reference(model, X, y))


def test_each_class_keeps_its_place_if_only_one_falls_short(
    general_solves, monkeypatch
):
    def with_a_poor_second(point, theta, *arguments):
        return prove_outputs(point, theta * [1, 0.5, 1, 1], *arguments)

    monkeypatch.setattr(small, "prove_outputs", with_a_poor_second)
    X, y = make_data(4)
    model = dg.DualGapSVC().fit(X, y)
    assert model.converged_ and len(general_solves) == 1
    check_certificate(model, family_reference(model, X, y))


def test_problems_that_differ_in_more_than_y_are_not_solved_together():
    X, labels = make_data(2)
    y, even = 2.0 * labels[:, None] - 1, np.full(len(X), 1 / len(X))
    first = Problem(Design(X, even), y, SquaredHinge(), ElasticNet(0.0, 0.1), True)
    settings = Settings(1e-6, 1000, time.perf_counter())
    assert all(small.solve_small([first, replace(first, y=-y)], settings))
    for change in (
        {"design": Design(2 * X, even)},
        {"loss": SquaredEpsilonInsensitive()},
        {"penalty": ElasticNet(0.0, 0.2)},
        {"fit_intercept": False},
        {"offset": y},
    ):
        other = replace(first, **change)
        assert small.solve_small([first, other], settings) == [None, None]


@pytest.mark.parametrize("options", [{}, {"loss": "hinge", "C": 0.1}])
def test_lanes_change_nothing(monkeypatch, options):
    X, y = make_data(5, **SHAPES["tall"])
    model = dg.DualGapSVC(**options)
    alone = model.fit(X, y).coef_
    monkeypatch.setattr(small, "useful_lanes", lambda problem: 2)
    np.testing.assert_array_equal(model.fit(X, y).coef_, alone)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("value", [0.0, 3.0])
@pytest.mark.parametrize("loss", ["squared_hinge", "hinge"])
def test_constant_columns_alone(loss, convert, value):
    X, y = np.full((150, 100), value), np.arange(150) % 5 // 2
    model = dg.DualGapSVC(loss=loss).fit(convert(X), y)
    assert model.converged_ and np.abs(model.coef_).max() < 1e-9
    check_certificate(model, family_reference(model, X, y))


@pytest.mark.parametrize("loss", ["squared_hinge", "hinge"])
def test_a_deadline_is_kept(loss):
    X, y = make_data(3)
    with pytest.warns(ConvergenceWarning, match="max_time"):
        model = dg.DualGapSVC(C=0.1, loss=loss, max_time=1e-9).fit(X, y)
    check_certificate(model, family_reference(model, X, y))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    ("name", "loss"), [("squared_hinge", SquaredHinge()), ("hinge", Hinge())]
)
def test_the_proof_holds_for_any_model_and_any_witness(name, loss, seed):
    X, labels = make_data(3, n=25, p=4, seed=seed)
    rng, C = np.random.default_rng(seed), 10.0 ** (seed % 4 - 3)
    X = X + 10.0 ** (seed // 4) - 1
    y, ridge = 2.0 * np.eye(3)[labels] - 1, 1 / C / len(X)
    design = Design(X, np.full(len(X), 1 / len(X)))
    problem = Problem(design, y, loss, ElasticNet(0.0, ridge), True)
    point = problem.point(0.01 * rng.normal(size=(4, 3)), rng.normal(size=3))
    proofs = prove_outputs(point, y * rng.random(y.shape), ridge, 1e-6)
    assert any(proofs)
    for k in [k for k, proof in enumerate(proofs) if proof]:
        signs, proof = (y[:, k] > 0).astype(int), proofs[k]
        best = dg.DualGapSVC(C=C, loss=name, solver="interior_point").fit(X, signs)
        reference = family_reference(best, X, signs)
        primal = exact.primal(reference, point.coef[:, [k]], point.intercept[[k]])
        dual = exact.dual(reference, proof.witness.theta)
        np.testing.assert_allclose(proof.objective, primal, rtol=1e-12)
        assert dual - 1e-9 * primal < proof.bound < dual < best.objective_
