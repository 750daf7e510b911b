"""Fits with many outputs hold few tables, and lose nothing by it."""

import time
import tracemalloc

import numpy as np
import pytest
from oracle import check_certificate, core_reference
from samples import make_data
from scipy import sparse
from sklearn.base import clone
from threadpoolctl import threadpool_limits

import sklearn_dualgap as dg
from sklearn_dualgap._design import Design
from sklearn_dualgap._driver import Settings, solve
from sklearn_dualgap._problem import Problem
from sklearn_dualgap.losses import Squared
from sklearn_dualgap.penalties import SparseGroup
from sklearn_dualgap.solvers import Candidate, Solver

SIDE, N_OUTPUTS = 4000, 100


@pytest.fixture(scope="module")
def many_outputs():
    rng = np.random.default_rng(0)
    X = sparse.random(SIDE, SIDE, 0.003, "csr", random_state=rng)
    z = X @ (rng.normal(size=(SIDE, N_OUTPUTS)) * (rng.random((SIDE, 1)) < 0.05))
    return X, 2 * z / z.std() + rng.gumbel(size=z.shape)


@pytest.mark.parametrize(
    ("model", "n_tables"),
    [
        (dg.DualGapLogistic(), 7),
        (dg.DualGapLogistic(l1_ratio=1.0), 10),
        (dg.DualGapRidge(), 5),
        (dg.DualGapLasso(alpha=0.005), 6),
        (dg.DualGapMultiTaskLasso(alpha=0.02), 11),
    ],
    ids=repr,
)
def test_the_peak_is_a_few_tables(many_outputs, model, n_tables):
    X, y = many_outputs
    y = y.argmax(axis=1) if isinstance(model, dg.DualGapLogistic) else y
    with threadpool_limits(1):
        tracemalloc.start()
        model = clone(model).fit(X, y)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert model.converged_ and model.coef_.any()
    assert peak < n_tables * model.dual_coef_.nbytes


class Spoiler(Solver):
    """Offers a good model, and then overwrites it with a bad one."""

    name = "spoiler"

    def __init__(self, good):
        self.good = good

    def refusal(self, problem):
        return None

    def iterate(self, start, progress):
        coef, intercept = self.good.coef_.T.copy(), self.good.intercept_.copy()
        for _ in range(2):
            yield Candidate(self.name, start.problem.point(coef, intercept))
            coef *= -3
            intercept += 1


@pytest.mark.parametrize("is_observed", [False, True])
def test_the_best_model_and_witness_outlive_worse_candidates(is_observed):
    X = make_data()[0]
    y = X[:, :3] + np.random.default_rng(0).normal(size=(len(X), 3))
    good = dg.DualGapMultiTaskLasso(alpha=0.11).fit(X, y)
    design = Design(X, np.full(len(X), 1 / len(X)))
    penalty = SparseGroup(np.arange(X.shape[1]), 0.1)
    problem, seen = Problem(design, y, Squared(), penalty, True), []
    observer = (lambda *shown: seen.append(shown[-1])) if is_observed else None
    settings = Settings(1e-9, 10, time.perf_counter(), observer=observer)
    solution = solve(problem, Spoiler(good), settings)
    for point in [solution.point, *seen[1:]]:
        np.testing.assert_array_equal(point.coef, good.coef_.T)
        np.testing.assert_array_equal(point.intercept, good.intercept_)
    theta = solution.witness.theta
    np.testing.assert_allclose(solution.witness.pulls, X.T @ theta / len(X), atol=1e-12)
    best = dg.DualGapMultiTaskLasso(alpha=0.1, tol=1e-10).fit(X, y).objective_
    assert 0.98 * best < solution.witness.value < best


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("solver", ["sdca", "cd", "newton"])
@pytest.mark.parametrize("max_iter", [1, 2, 5])
def test_a_truncated_fit_of_many_classes(solver, max_iter):
    X, y = make_data(5)
    model = dg.DualGapLogistic(C=10, l1_ratio=0.5, solver=solver, max_iter=max_iter)
    check_certificate(model.fit(X, y), core_reference(model, X, y))
