"""The compiled steps of a projection, against rational arithmetic and plain NumPy."""

import numpy as np
import pytest
from exact import rational
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_dualgap._loops import projection
from sklearn_dualgap._numerics import Twofold

pytestmark = pytest.mark.numerics

N_ENTRIES, CHOSEN = 7, np.array([4, 0, 2], np.intp)


def _twofold(rng, *shape):
    return Twofold(rng.normal(size=shape), 1e-17 * rng.normal(size=shape))


def _exactly(pair):
    return rational(pair.high) + rational(pair.low)


def _basis(rng, n_derived):
    """The arguments that describe a basis, and its directions as one exact matrix."""
    units = 2.0 ** rng.integers(-3, 4, N_ENTRIES)
    derived = _twofold(rng, N_ENTRIES, n_derived)
    directions = np.hstack([rational(np.diag(units)[:, CHOSEN]), _exactly(derived)])
    return (CHOSEN, units, derived), directions


def test_vectors_are_scattered_into_tables_and_gathered_again():
    rng = np.random.default_rng(0)
    mask = rng.random((5, 3)) < 0.5
    places = *map(np.ascontiguousarray, mask.nonzero()), mask.shape
    vectors = _twofold(rng, mask.sum(), 4)
    tables = Twofold(*projection.scatter(vectors, *places))
    for table, vector in zip(np.hsplit(tables.low, 4), vectors.low.T, strict=True):
        assert_array_equal(table[mask], vector)
        assert not table[~mask].any()
    assert_array_equal(projection.gather(tables, *places), [vectors.high, vectors.low])


@pytest.mark.parametrize("n_derived", [0, 2])
def test_coordinates_keep_their_digits_where_the_terms_cancel(n_derived):
    rng = np.random.default_rng(1)
    basis, directions = _basis(rng, n_derived)
    pulls, span = _twofold(rng, N_ENTRIES, 3), np.linalg.qr(basis[2].high)[0]
    pulls.high -= span @ (span.T @ pulls.high)
    expected = (directions.T @ _exactly(pulls)).astype(float)
    assert_allclose(projection.coordinates(pulls, *basis), expected, rtol=1e-12)


@pytest.mark.parametrize("n_derived", [0, 2])
@pytest.mark.parametrize("has_start", [False, True])
def test_combinations_hold_thirty_digits(n_derived, has_start):
    rng = np.random.default_rng(2)
    basis, directions = _basis(rng, n_derived)
    amounts = rng.normal(size=(directions.shape[1], 3))
    start = _twofold(rng, N_ENTRIES, 3) if has_start else None
    found = Twofold(*projection.combine(amounts, *basis, start))
    expected = directions @ rational(amounts) + (_exactly(start) if has_start else 0)
    assert np.abs((_exactly(found) - expected).astype(float)).max() < 1e-30
    assert_array_equal(found.high + found.low, found.high)


@pytest.mark.parametrize("coupled", [False, True])
def test_moves_are_the_metric_times_the_images(coupled):
    rng = np.random.default_rng(3)
    images, weights = rng.normal(size=(6, 2, 4)), rng.random((6, 1))
    slack = rng.dirichlet(np.ones(4), 6)
    metric = slack[:, :, None] * (np.eye(4) - coupled * slack[:, None, :])
    relative, weighted = projection.slack_moves(images, slack, weights, coupled)
    assert_allclose(weighted, images @ metric * weights[:, None], atol=1e-15)
    assert_allclose(relative * slack[:, None], images @ metric, atol=1e-15)


def test_coupled_moves_sum_to_zero_where_one_class_is_certain():
    images, slack = np.array([[[3.0, 1.0, -2.0]]]), np.array([[1e-30, 1.0, 2e-30]])
    _, weighted = projection.slack_moves(images, slack, np.ones((1, 1)), True)
    assert_allclose(weighted[0, 0], [2e-30, 4e-30, -6e-30])
