"""Each building block against a dense solve or a closed form."""

import math
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_dualgap._loops import residuals, ufuncs
from sklearn_dualgap._numerics import (
    LBFGS,
    BFGSMatrix,
    Cholesky,
    backtrack,
    conjugate_gradients,
    minimise_along,
    pivoted_factor,
    solve_iteratively,
    upper_factor,
    upper_inverse,
    weighted_norm,
    weighted_size,
    weighted_sums,
)


def system(size=8, rank=8):
    rng = np.random.default_rng(0)
    root = rng.normal(size=(size, rank))
    return root @ root.T, rng.normal(size=(size, 3))


@pytest.mark.parametrize("minimum", [1e-12, 1e-3, 0.6, 1.0, 7.0, 1e6])
def test_a_search_ends_where_the_derivative_is_flat(minimum):
    def derivative(length):
        return np.expm1(min(length / minimum - 1, 700))

    found = minimise_along(lambda t: (derivative(t), t), derivative(0), flat=0.01)
    assert found[0] == found[1] == pytest.approx(minimum, rel=0.01)


def test_a_search_stops_at_a_kink_a_limit_and_before_nan():
    assert minimise_along(lambda t: (np.sign(t - 0.3), None), -1)[0] == pytest.approx(
        0.3
    )
    assert minimise_along(lambda t: (-1, None), -1, longest=2.5)[0] == 2.5
    assert (
        0.19 < minimise_along(lambda t: (-1 if t < 0.2 else np.nan, None), -1)[0] < 0.2
    )
    assert minimise_along(lambda t: (1, None), 0.5) is None


def test_a_gentle_rise_does_not_pass_for_a_fall():
    length, _ = minimise_along(lambda t: (-1 if t < 1e-4 else 0.05, None), -1)
    assert -min(length, 1e-4) + 0.05 * max(length - 1e-4, 0) < 0


def test_backtracking_takes_the_first_length_that_falls_enough():
    assert backtrack(lambda t: (5 * t * t - t, "state"), -1) == (0.125, "state")
    assert backtrack(lambda t: (t, None), -1) is None
    assert backtrack(lambda t: (1e-20, None), noise=1e-16)[0] == 1


def test_conjugate_gradients_solve_tables_and_independent_columns():
    matrix, right = system()
    expected = np.linalg.solve(matrix, right)

    def jacobi(residual):
        return residual / matrix.diagonal()[:, None]

    assert_allclose(solve_iteratively(matrix.dot, right, jacobi, 1e-26, 99), expected)
    right[:, 1] = expected[:, 1] = 0
    steps = conjugate_gradients(matrix.dot, right, jacobi, lambda a, b: (a * b).sum(0))
    assert_allclose(list(islice(steps, 12))[-1].solution, expected)


def test_conjugate_gradients_stop_at_negative_curvature_unless_told():
    right = np.ones(3)
    assert not solve_iteratively(np.negative, right, np.copy, 1e-9, 9).any()
    steps = conjugate_gradients(np.negative, right, np.copy, is_definite=False)
    assert_allclose(next(steps).solution, -right)


def test_the_two_forms_of_lbfgs_are_inverses_and_meet_the_secant_equation():
    matrix, steps = system()
    memory = LBFGS((step, matrix @ step) for step in steps.T)
    diagonal, step = matrix.diagonal(), steps[:, -1]
    direct = BFGSMatrix(diagonal, memory)
    assert_allclose(direct.multiply(step), matrix @ step)
    image = direct.multiply(np.ones(8))
    assert_allclose(memory.solve(image, lambda right: right / diagonal), 1)
    assert not memory.update(step, -step) and len(memory.pairs) == 3
    dense = np.array([direct.multiply(unit) for unit in np.eye(8)])
    assert np.linalg.eigvalsh(np.diag(direct.diagonal_bound()) - dense).min() > -1e-9


def test_factors_of_a_singular_matrix():
    matrix, right = system(rank=3)
    right = matrix @ right[:, 0]
    assert_allclose(matrix @ Cholesky(matrix).solve(right), right)
    factor, rows = pivoted_factor(matrix, 1e-9)
    assert len(rows) == 3
    assert_allclose(factor @ factor.T, matrix[np.ix_(rows, rows)])


@pytest.mark.parametrize("digits", [1, 12])
@pytest.mark.parametrize("side", [5, 128, 200])
def test_cholesky_by_panels_is_backward_stable(side, digits):
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.normal(size=(side, side)))[0]
    spectrum = 10.0 ** -np.minimum(np.arange(side) / 2, digits)
    matrix, right = (basis * spectrum) @ basis.T, rng.normal(size=(side, 3))
    factor = Cholesky(matrix)
    assert not np.tril(factor.upper, -1).any()
    np.testing.assert_allclose(factor.upper.T @ factor.upper, matrix, atol=1e-14)
    solved = factor.solve_columns(right)
    assert abs(matrix @ solved - right).max() <= 1e-13 * abs(solved).max()
    assert upper_factor(matrix - 2 * spectrum[-1] * np.eye(side)) is None


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_the_vectorised_functions_are_numpys(name):
    sizes = np.append(10 ** np.linspace(-320, 308, 999), np.linspace(0, 760, 996))
    x = np.append(sizes, [1 - 2**-53, 1, 1 + 2**-52, np.inf, np.nan])
    x = np.array([x, -x]).T
    with np.errstate(all="ignore"):
        wanted = getattr(np, name)(x)
    np.testing.assert_allclose(getattr(ufuncs, name)(x), wanted, rtol=5e-16)


@pytest.mark.parametrize("side", [1, 63, 64, 201])
def test_the_inverse_of_a_triangle(side):
    upper = np.triu(np.random.default_rng(0).random((side, side))) + 3 * np.eye(side)
    product = upper_inverse(upper.copy()) @ upper
    np.testing.assert_allclose(product, np.eye(side), atol=1e-13)


@pytest.mark.parametrize("shape", [(50, 1), (8193, 1), (300_007, 1), (9000, 2)])
def test_weighted_sums_keep_their_digits(shape):
    rng = np.random.default_rng(0)
    weights, values = rng.random(shape[0]), 1 + rng.normal(size=shape)
    terms, rtol = weights[:, None] * values, 1e-15 if shape[1] == 1 else 1e-13
    sums = [math.fsum(column) for column in terms.T]
    size, square = math.fsum(abs(terms).flat), math.fsum((terms * values).flat)
    assert weighted_sums(weights, values) == pytest.approx(sums, rel=rtol, abs=0)
    assert weighted_size(weights, values) == pytest.approx(size, rel=rtol, abs=0)
    assert weighted_norm(weights, values) == pytest.approx(square**0.5, rel=rtol, abs=0)


@pytest.mark.parametrize("width", [1, 2, 9])
@pytest.mark.parametrize("n_rows", [1, 3, 4, 11])
def test_sums_of_residuals_count_every_row_once(n_rows, width):
    rng = np.random.default_rng(0)
    y, products = rng.normal(size=(2, n_rows, width))
    weights, intercepts = rng.dirichlet(np.ones(n_rows)), rng.normal(size=width)
    means, errors = weights @ y, y - products - intercepts
    moments = [means, weights @ (y - means) ** 2]
    assert_allclose(residuals.column_moments(y, weights), moments, atol=1e-14)
    theta = errors - weights @ errors
    sums = residuals.to_residuals(y, products, intercepts, weights, True)
    assert_allclose(products, theta, atol=1e-14)
    assert_allclose(sums, weights @ [errors, theta, theta**2, theta * y], atol=1e-14)
