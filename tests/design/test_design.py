"""One suite over every format of X, and every instruction set."""

import numpy as np
import pytest
from exact import rational
from samples import FORMATS, make_data
from scipy import sparse
from threadpoolctl import threadpool_limits

from sklearn_dualgap._design import (
    INTERCEPT,
    CentredDesign,
    ColumnSet,
    Curvature,
    Design,
    Plan,
    cross_gram,
    hessian,
)
from sklearn_dualgap._loops import tiles
from sklearn_dualgap._loops.lines import BEST_INSTRUCTION_SET, Lines
from sklearn_dualgap._loops.packed import pack
from sklearn_dualgap._utils import threads

close = np.testing.assert_allclose


@pytest.fixture(params=FORMATS)
def pair(request):
    """A dense X, with an empty, a constant and a far-off column, and its design."""
    X, _ = make_data(n=83, p=37)
    X[:, 3], X[:, 4], X[:, 5] = 0, 0.5, 2.0**20 + np.arange(83) % 3
    weights = np.random.default_rng(0).lognormal(size=83)
    return X, Design(FORMATS[request.param](X), weights / weights.sum())


@pytest.fixture(params=[1, 3])
def n_threads(request, monkeypatch):
    monkeypatch.setattr(threads, "n_threads", lambda work: request.param)


@pytest.mark.parametrize("instruction_set", range(BEST_INSTRUCTION_SET + 1))
@pytest.mark.parametrize("width", [1, 2, 15, 35])
def test_kernels(pair, instruction_set, width):
    X, design = pair
    X, stored = (X, design.X) if design.by_rows else (X.T, design.X.T)
    lines, rng = Lines(stored, instruction_set), np.random.default_rng(1)
    right, left = rng.random((X.shape[1], width)), rng.random((len(X), width))
    along, across = np.empty(left.shape), np.zeros(right.shape)
    lines.dot(right, along, 0, len(X))
    lines.add(left, across, 0, len(X))
    close(along, X @ right, rtol=1e-10)
    close(across, X.T @ left, rtol=1e-10)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_a_range_of_short_and_long_lines(dtype, index_type):
    rng = np.random.default_rng(0)
    X = (rng.random((40, 39)) * np.tri(40, 39, -1)).astype(dtype)
    stored = sparse.csr_array(X)
    stored.indices = stored.indices.astype(index_type)
    lines, rows = Lines(stored), X[:30].astype(float)
    coef, weights = rng.random(39), rng.random((2, 40))
    back, moments = np.zeros(39), np.zeros((2, 39))
    total = lines.there_and_back(coef, 0.5, weights[0], back, 0, 30)
    factors = weights[0, :30] * (rows @ coef + 0.5)
    close([*back, total], [*(factors @ rows), factors.sum()], rtol=1e-12)
    lines.moments_across(*weights, moments, 0, 30)
    close(moments, [weights[0, :30] @ rows, weights[1, :30] @ rows**2], rtol=1e-12)


@pytest.mark.parametrize("values", [np.float32, np.float64, "ones"])
@pytest.mark.parametrize("n_rows", [101, 2500])
def test_packed_rows(values, n_rows):
    rng = np.random.default_rng(0)
    X = rng.random((n_rows + 9, 30)) < 0.4
    X[20] = False
    X = 1.0 * X if values == "ones" else (X * rng.normal(size=X.shape)).astype(values)
    coef, weights, back = rng.random(30), rng.random(len(X)), np.zeros(31)
    packed = pack(Lines(sparse.csr_array(X)), weights, 4, 4 + n_rows)
    back[-1] = packed.there_and_back(np.append(coef, 0), 0.5, back)
    rows = X[4:-5].astype(float)
    factors = weights[4:-5] * (rows @ coef + 0.5)
    close(back, [*(factors @ rows), factors.sum()], rtol=1e-10)


@pytest.mark.parametrize("n_rows", [40, 20_000])  # the second is shared among threads
def test_a_set_of_columns(n_rows):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 90)) * (rng.random((n_rows, 90)) < 0.4)
    features, outputs = rng.integers(90, size=120), rng.integers(2, size=120)
    design = Design(sparse.csr_array(X), np.full(n_rows, 1 / n_rows))
    columns, own = ColumnSet.of(design, features, outputs), X.T[features]
    table, factors = rng.random((2, n_rows)), rng.normal(size=120)
    sums = [(own**power * table[outputs]).sum(axis=1) for power in (1, 2)]
    close(columns.dot(table), sums[0], rtol=1e-9)
    close(columns.moments(table), sums, rtol=1e-9)
    combined = np.eye(2)[outputs].T * factors @ own
    close(columns.combine(factors, table.shape), combined, atol=1e-12)


def test_rows_are_not_packed_if_the_padding_would_outgrow_them():
    X = sparse.csr_array(np.vstack([np.eye(100), np.ones(100)]))
    assert pack(Lines(X), np.ones(101), 0, 101) is None
    assert pack(Lines(X), np.ones(101), 0, 100) is not None


@pytest.mark.parametrize("width", [1, 3])
def test_products_and_moments(pair, n_threads, width):
    X, design = pair
    rng = np.random.default_rng(1)
    coef, values = rng.random((37, width)), rng.random((83, width))
    close(design.matvec(coef), X @ coef)
    close(design.rmatvec(values), X.T @ values)
    close(design.row_squares(coef[:, 0].copy()), X**2 @ coef[:, 0])
    means = design.weights @ X
    close(design.moments.means, means)
    close(design.moments.variances, design.weights @ (X - means) ** 2, atol=1e-25)
    assert design.moments.variances[4] == 0


def test_thin_product_of_a_large_matrix():
    rng = np.random.default_rng(0)
    X, coef = rng.random((4003, 600)), rng.random((600, 5))
    close(Design(X, np.full(4003, 1 / 4003)).matvec(coef), X @ coef)


def test_columns_arrive_in_any_order(pair, n_threads):
    X, design = pair
    for features in np.array([[30, 2, 2, 3], [1, 30, 36, 0]]):
        lines, slots = design.column_lines(features)
        found = np.zeros((4, 83))
        lines.add_entries(slots, np.arange(4), np.ones(4), found)
        np.testing.assert_array_equal(found, X[:, features].T)
        stored = (found != 0).sum(axis=1) if design.is_sparse else 83
        np.testing.assert_array_equal(design.column_counts(features), stored)


@pytest.mark.parametrize(
    ("n_outputs", "coupled", "by_pairs"),
    [(1, False, False), (1, False, True), (3, False, False), (3, True, False)],
)
def test_hessian(pair, n_outputs, coupled, by_pairs):
    X, design = pair
    values = np.random.default_rng(2).dirichlet(np.ones(n_outputs + 1), 83)[:, 1:]
    features = np.repeat([0, 3, 4, 5, 20, INTERCEPT], n_outputs)
    outputs = np.tile(np.arange(n_outputs), 6)
    plan = Plan(83, np.float64, 0, True, sparse=by_pairs and design.is_sparse)
    found = hessian(
        CentredDesign(design, True), Curvature(values, coupled), features, outputs, plan
    )
    columns = np.column_stack([X - design.weights @ X, np.ones(83)])[:, features]
    own = values[:, outputs]
    inner = own[:, :, None] * ((outputs[:, None] == outputs) - coupled * own[:, None])
    expected = np.einsum("i,ia,iab,ib->ab", design.weights, columns, inner, columns)
    close(found, expected, atol=1e-8)


@pytest.mark.parametrize("has_intercept", [False, True])
def test_centred_products(pair, has_intercept):
    X, design = pair
    centred, rng = CentredDesign(design, has_intercept), np.random.default_rng(3)
    X, weights = X - has_intercept * (design.weights @ X), rng.random(37)
    coef, values = rng.random((37, 2)), rng.random((83, 2))
    table = np.column_stack([X, np.full(83, has_intercept)]).T
    close(centred.matvec(coef, 2.0), X @ coef + 2, atol=1e-8)
    close(centred.rmatvec(values), table @ values, atol=1e-7)
    close(centred.row_gram(weights), X * weights @ X.T, atol=1e-8)
    expected = table * design.weights @ X[:, [7, 20]]
    close(cross_gram(centred, np.array([7, 20])), expected, atol=1e-8)


def test_row_gram_of_very_sparse_rows():
    X = sparse.random(30, 400, 0.01, "csr", random_state=0)
    centred, dense = CentredDesign(Design(X, np.full(30, 1 / 30)), True), X.toarray()
    dense -= dense.mean(axis=0)
    close(centred.row_gram(np.ones(400)), dense @ dense.T, atol=1e-12)


def test_threads_obey_threadpoolctl_and_leave_small_work_alone():
    assert threads.n_threads(1000) == 1
    with threadpool_limits(1):
        assert threads.n_threads(1e9) == 1
    with threadpool_limits(2):
        assert threads.n_threads(1e9) == min(2, threads._n_cores())


@pytest.mark.parametrize("instruction_set", range(BEST_INSTRUCTION_SET + 1))
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("width", "stop"), [(1, 3), (2, 10), (5, 12), (1, 13)])
def test_tiles(width, stop, dtype, instruction_set):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(14, 19)).astype(dtype)
    rows, lines = X[2:stop].astype(float), Lines(X)

    def result(kind, given, shape):
        out = np.zeros(shape)
        tiles.multiply(lines, kind, given, out, 2, stop, instruction_set)
        return out

    table, factors = rng.normal(size=(width, 19)), rng.normal(size=(14, width))
    along = result(tiles.ALONG, table, (14, width))
    close(along[2:stop], rows @ table.T, atol=1e-13)
    assert not along[:2].any() and not along[stop:].any()
    own = factors[2:stop].T
    close(result(tiles.ACROSS, factors, (width, 19)), own @ rows, atol=1e-13)
    moments = result(tiles.MOMENTS, factors[:, :1].copy(), (2, 19))
    close(moments, own[0] @ [rows, rows**2], atol=1e-13)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("order", "CF")
def test_compensated_products_of_long_dense_lines(order, dtype):
    rng = np.random.default_rng(0)
    X = (rng.normal(size=(37, 43)) + 1e3).astype(dtype, order=order)
    design = Design(X, np.full(37, 1 / 37))
    for A, multiply in (
        (X, design.compensated_matvec),
        (X.T, design.compensated_rmatvec),
    ):
        found = multiply(operand := rng.normal(size=(A.shape[1], 1)))
        wanted = rational(A.astype(float)) @ rational(operand)
        assert abs(rational(found.high) + rational(found.low) - wanted).max() < 1e-24


@pytest.mark.parametrize("n_factors", [0, 1, 5])
def test_the_mean_square_eigenvalue_shows_correlation(n_factors):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, n_factors)) @ rng.normal(size=(n_factors, 40))
    X = (X + rng.normal(size=X.shape) + 5) * 10.0 ** rng.uniform(-3, 3, 40)
    found = CentredDesign(Design(X, np.full(5000, 2e-4)), True).mean_square_eigenvalue()
    assert found == pytest.approx(np.square(np.corrcoef(X.T)).sum() / 40, rel=0.3)
