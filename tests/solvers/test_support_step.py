"""Conjugate gradients on a support, against the same quadratic in plain NumPy."""

import numpy as np
import pytest
from scipy import sparse

from sklearn_dualgap._design import ColumnSet, Design
from sklearn_dualgap.solvers._base import Progress
from sklearn_dualgap.solvers._prox_newton.support_step import Support

UNHURRIED = Progress(deadline=np.inf, seed=0)


def posed(seed, fit_intercept, limit):
    rng = np.random.default_rng(seed)
    X = rng.random((80, 12)) * (rng.random((80, 12)) < 0.4)
    X[:, 1] = X[:, 0] * (1 + 0.01 * rng.normal(size=80))
    weights, ridge = rng.random(80), np.full(12, 1e-6)
    means = weights @ X / weights.sum()
    centred = X - means * fit_intercept
    hessian = centred.T * weights @ centred + np.diag(ridge)
    design = Design(sparse.csc_array(X), weights / weights.sum())
    columns = ColumnSet.of(design, np.arange(12), np.zeros(12, int))
    terms = ridge, -limit * rng.random(12), limit * rng.random(12)
    variances = weights @ (X - means) ** 2
    support = Support(columns, means, variances, *terms, weights, fit_intercept)
    return support, X, hessian, rng.normal(size=12)


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_without_limits_it_solves_the_system(fit_intercept):
    support, _, hessian, _ = posed(0, fit_intercept, np.inf)
    right = hessian @ np.arange(12.0)
    step, _ = support.descend(right, 50, UNHURRIED)
    assert np.linalg.norm(hessian @ step - right) < 0.01 * np.linalg.norm(right)


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_products_on_two_threads_give_the_same_step(fit_intercept):
    support, _, _, right = posed(0, fit_intercept, 1.0)
    alone = support.descend(right, 8, UNHURRIED)
    support.columns.ranges = [(0, 5), (5, 12)]
    for found, expected in zip(
        support.descend(right, 8, UNHURRIED), alone, strict=True
    ):
        np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_it_goes_on_falling_past_the_limits_that_it_meets(fit_intercept, seed):
    support, X, hessian, right = posed(seed, fit_intercept, 1.0)
    values = [0.0]
    for max_steps in range(1, 30):
        step, image = support.descend(right, max_steps, UNHURRIED)
        assert ((support.lower <= step) & (step <= support.upper)).all()
        np.testing.assert_allclose(image, support.weights * (X @ step), atol=1e-10)
        values.append(step @ hessian @ step / 2 - right @ step)
    assert (np.diff(values) <= 1e-12).all()
    is_free = (support.lower < step) & (step < support.upper)
    assert 0 < is_free.sum() < 12
    assert np.abs(right - hessian @ step)[is_free].max() < 0.02 * np.abs(right).max()
