"""The compiled forms of Newton's method, against dense NumPy and whole fits."""

import numpy as np
import pytest
from oracle import check_certificate, core_reference
from oracle_family import family_reference
from samples import FORMATS, make_data, make_weights
from scipy import sparse
from scipy.special import logsumexp, softmax
from sklearn.datasets import load_digits, make_classification
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import OneHotEncoder, scale

from sklearn_dualgap import DualGapLogistic, DualGapSVC, DualGapTweedie
from sklearn_dualgap._design import CentredDesign, Curvature, Design
from sklearn_dualgap._loops.contested import Contests
from sklearn_dualgap._loops.small_newton import SmallNewton
from sklearn_dualgap._loops.softmax_line import SoftmaxLine
from sklearn_dualgap.solvers._newton import small, solver
from sklearn_dualgap.solvers._newton.preconditioners import RowSpace
from sklearn_dualgap.solvers._prox_newton.column_model import ColumnModel
from sklearn_dualgap.solvers._prox_newton.iterate import Iterate


def softmax_system(n=50, size=8, n_classes=4):
    """Rows, weights, probabilities, and the Hessian with the classes outermost."""
    rng = np.random.default_rng(0)
    A, weights = rng.normal(size=(n, size)).astype(np.float32), rng.dirichlet([3] * n)
    P = rng.dirichlet([0.5] * n_classes, n)
    blocks = [
        np.kron(np.diag(p) - np.outer(p, p), np.outer(a, a))
        for p, a in zip(P, 1.0 * A.astype(float), strict=True)
    ]
    return A, weights, P, np.tensordot(weights, blocks, 1)


def test_a_small_step_is_newton_s():
    A, weights, P, hessian = softmax_system()
    A, rng, ridge = A.astype(float), np.random.default_rng(1), np.linspace(0.1, 1, 8)
    table, theta = rng.normal(size=(4, 8)), np.eye(4)[rng.integers(4, size=50)] - P
    newton = SmallNewton(weights, ridge, 4, True)
    newton.transposed[:] = A.T
    gradient = ridge * table - (theta.T * weights) @ A
    assert newton.measure(table, theta) == pytest.approx(
        (gradient**2 / ridge).sum() / 2
    )
    newton.factorise(P)
    step, image, derivative, *_ = newton.step(table)
    assert newton.decrement() == pytest.approx(-derivative)
    wanted = np.linalg.solve(hessian + np.diag(np.tile(ridge, 4)), -gradient.ravel())
    np.testing.assert_allclose(step.ravel(), wanted, atol=1e-10)
    np.testing.assert_allclose(image, A @ step.T, atol=1e-12)
    assert derivative == pytest.approx(wanted @ gradient.ravel())


def line_at(P, weights):
    return SoftmaxLine(np.eye(P.shape[1])[P.argmin(axis=1)], np.log(P), weights)


@pytest.mark.parametrize("n", [1, 16, 45])
@pytest.mark.parametrize("spread", [0, 1, 1e3])
def test_the_softmax_along_a_line(n, spread):
    rng = np.random.default_rng(n)
    y, weights = np.eye(7)[rng.integers(7, size=n)], rng.dirichlet([1] * n)
    z, image = spread * rng.normal(size=(n, 7)), rng.normal(size=(n, 7)).astype("f")
    line = SoftmaxLine(y, z, weights)
    line.aim(image)
    for tried, taken in (0.5, 0.5), (2, 0.25):
        slope = weights @ ((softmax(z + tried * image.astype(float), 1) - y) * image)
        assert line.derivative(tried) == pytest.approx(slope.sum(), abs=1e-12)
        line.move(taken)
        z += taken * image.astype(float)
        P, losses = softmax(z, 1), logsumexp(z, 1) - (y * z).sum(axis=1)
        assert line.mean_loss() == pytest.approx(weights @ losses, abs=1e-11)
        residuals = weights[:, None] * (y - P)
        np.testing.assert_allclose(line.unit * line.forces, residuals, 1e-6, 1e-15)
        np.testing.assert_allclose(line.curvatures, weights @ (P - P * P), 1e-6, 1e-15)


def test_a_sure_sample_keeps_its_digits_along_a_line():
    line = SoftmaxLine(np.array([[1.0, 0]]), np.array([[50.0, 0]]), np.ones(1))
    values = *np.abs(line.forces[0]), *line.curvatures, line.mean_loss()
    np.testing.assert_allclose(values, np.exp(-50), rtol=1e-6)


def test_a_class_s_factor_is_that_of_its_block():
    A, weights, P, hessian = softmax_system()
    contests = Contests(A, weights, weights / weights.max(), 4)
    contests.select(line_at(P, weights), 0.0, np.inf)
    factors, units = np.empty((4, 8, 8), np.float32), np.empty((4, 8))
    contests.factor(np.full((4, 8), 0.01), 10**6, factors, units, 0, 4)
    for k, root in enumerate(np.triu(factors) / units[:, None]):
        block = hessian[8 * k : 8 * k + 8, 8 * k : 8 * k + 8] + 0.01 * np.eye(8)
        np.testing.assert_allclose(root.T @ root, block, atol=1e-5)


def test_with_every_class_kept_the_contests_are_the_hessian():
    A, weights, P, hessian = softmax_system()
    contests = Contests(A, weights, weights / weights.max(), 4)
    contests.select(line_at(P, weights), 0.0, np.inf)
    np.testing.assert_allclose(contests.missing, 0, atol=1e-12)
    right = np.random.default_rng(1).normal(size=(4, 8))
    right -= right.mean(axis=0)
    wanted = np.linalg.solve(hessian + 0.01 * np.eye(32), right.ravel())
    factors = np.triu(np.random.default_rng(2).random((4, 8, 8)), 1) / 4 + np.eye(8)
    for own in factors.astype(np.float32), np.empty((4, 0, 0), np.float32):
        arrays = right, np.full((4, 8), 0.01), np.ones((4, 8)), own
        step, _ = contests.solve(*arrays, 1.0, (1e-12, 1e-12), 200)
        np.testing.assert_allclose(step.ravel(), wanted, atol=1e-4 * abs(wanted).max())


def test_the_classes_factors_are_applied_exactly():
    rng = np.random.default_rng(0)
    A, P = rng.normal(size=(5, 32)).astype(np.float32), np.full((5, 3), 1 / 3)
    contests = Contests(A, np.zeros(5), np.ones(5), 3)
    contests.select(line_at(P, np.zeros(5)), 0.0, np.inf)
    factors = np.triu(rng.normal(size=(3, 24, 24)), 1) / 5 + np.eye(24)
    right, ones = rng.normal(size=(3, 32)), np.ones((3, 32))
    arrays = right, ones, ones, factors.astype(np.float32)
    step, _ = contests.solve(*arrays, 1.0, (0.0, 0.0), 1)
    direction = right.copy()
    for row, factor in zip(direction, factors, strict=True):
        row[:24] = np.linalg.solve(factor.T @ factor, row[:24])
    direction -= direction.mean(axis=0)
    length = np.vdot(right, direction) / np.vdot(direction, direction)
    np.testing.assert_allclose(step, length * direction, atol=1e-4)


def test_no_more_rivals_are_kept_than_allowed():
    A, weights, P, _ = softmax_system()
    contests = Contests(A, weights, weights / weights.max(), 4)
    contests.select(line_at(P, weights), 0.0, 20)
    assert 0 < contests.n_entries <= 40
    assert ((0 < contests.missing) & (contests.missing < weights @ (P - P * P))).all()


@pytest.fixture
def no_last_resort(monkeypatch):
    monkeypatch.delattr(solver.InverseHessian, "of")


@pytest.mark.parametrize("C", [1e-4, 1, 1e4])
def test_many_classes_match_scikit_learn(no_last_resort, C):
    X, y = load_digits(return_X_y=True)
    X, y = X[:600] / 16, y[:600]
    model = DualGapLogistic(C=C).fit(X, y)
    reference = core_reference(model, X, y)
    theirs = LogisticRegression(C=C, solver="newton-cg", tol=1e-10).fit(X, y)
    check_certificate(
        model, reference, reference.primal(theirs.coef_, theirs.intercept_)
    )
    assert model.converged_ and model.n_iter_[0] <= 30


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_many_classes_in_every_format(no_last_resort, fit_intercept, form):
    (X, y), weights = make_data(12, n=400, p=40), make_weights(400)
    X[:, 3], X[:, 4], X[:, 5] = 0, 0.5, X[:, 6]
    model = DualGapLogistic(fit_intercept=fit_intercept, penalty_weights=np.r_[1:41])
    model.fit(FORMATS[form](X), y, weights)
    assert model.converged_ and not model.coef_[:, 3 : 4 + fit_intercept].any()
    check_certificate(model, core_reference(model, X, y, weights))


def test_a_warm_start_forgets_a_column_that_has_become_constant(no_last_resort):
    X, y = make_data(12, n=400, p=40)
    model = DualGapLogistic(warm_start=True).fit(X, y)
    X[:, 4] = 0.5
    assert model.fit(X, y).converged_ and not model.coef_[:, 4].any()
    check_certificate(model, core_reference(model, X, y))


def test_many_classes_on_constant_columns():
    X, y = np.ones((400, 40)), make_data(12, n=400, p=40)[1]
    model = DualGapLogistic().fit(X, y)
    assert model.converged_ and not model.coef_.any()


def test_few_separable_classes_take_few_steps():
    X, y = load_digits(return_X_y=True)
    model = DualGapLogistic(C=100).fit(scale(X), y % 3)
    assert model.converged_ and model.n_iter_[0] <= 25


def test_a_rare_class_does_not_mislead_the_steps(no_last_resort):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 15)) @ rng.normal(size=(15, 15))
    y = (X[:, :5] + rng.gumbel(size=(20_000, 5))).argmax(axis=1)
    y[:8] = 5
    model = DualGapLogistic().fit(X, y)
    assert model.converged_ and model.n_iter_[0] <= 18


@pytest.mark.parametrize("n_levels", [10, 60])
def test_classes_on_a_tall_one_hot_table(n_levels):
    rng = np.random.default_rng(0)
    X = OneHotEncoder().fit_transform(rng.integers(n_levels, size=(6000, 6)))
    y = (X @ rng.normal(size=(X.shape[1], 5)) / 3 + rng.gumbel(size=(6000, 5))).argmax(
        1
    )
    model = DualGapLogistic(C=100).fit(X, y)
    assert model.converged_ and model.solver_ == "newton"
    check_certificate(model, core_reference(model, X, y))


def test_uneven_classes_and_a_truncated_fit(no_last_resort):
    shares = list(1 / np.arange(1, 41) / 4.3)
    X, y = make_classification(
        1500, 30, n_informative=20, n_classes=40, weights=shares, random_state=0
    )
    model = DualGapLogistic(C=100).fit(X, y)
    with pytest.warns(ConvergenceWarning):
        early = DualGapLogistic(C=100, max_iter=2).fit(X, y)
    check_certificate(early, core_reference(early, X, y), model.objective_)
    assert model.converged_


@pytest.mark.parametrize("seed", range(6))
def test_many_classes_on_badly_scaled_columns(seed):
    (X, y), rng = make_data(10, n=300, p=30, seed=seed), np.random.default_rng(seed)
    X = X * 10.0 ** rng.uniform(-4, 4, 30) + 10.0 ** rng.uniform(-2, 3, 30)
    model = DualGapLogistic(C=10.0 ** rng.uniform(-4, 3)).fit(X, y)
    assert model.converged_
    check_certificate(model, core_reference(model, X, y))


@pytest.mark.parametrize("is_warm", [False, True])
def test_steps_in_float32_foretell_the_objective_and_suffice(is_warm, monkeypatch):
    (X, y), weights, seen = make_data(12, n=400, p=40), make_weights(400), []
    model = DualGapLogistic(C=0.1, warm_start=is_warm).fit(X + 3, y, weights)
    rough_steps = solver.rough_steps

    def noted(*arguments):
        for step in rough_steps(*arguments):
            seen.append(step)
            yield step

    monkeypatch.setattr(solver, "rough_steps", noted)
    model.set_params(C=10).fit(X + 3, y, weights)
    check_certificate(model, core_reference(model, X + 3, y, weights))
    assert model.converged_ and len(seen) == model.n_iter_[0]
    assert seen[-1].rough_objective == pytest.approx(model.objective_, rel=1e-5)


def test_steps_on_x_itself_go_on_beyond_float32(no_last_resort):
    X, y = make_data(12, n=400, p=40)
    model = DualGapLogistic(C=100, tol=1e-13).fit(X, y)
    check_certificate(model, core_reference(model, X, y))
    assert model.converged_


def test_a_warm_start_at_the_optimum_takes_no_step():
    X, y = make_data(12, n=400, p=40)
    model = DualGapLogistic(warm_start=True, tol=1e-9).fit(X, y)
    model.intercept_ += np.linspace(-1e-5, 1e-5, 12)
    assert model.set_params(tol=1e-6).fit(X, y).n_iter_[0] == 0


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_the_row_space_solves_with_the_whole_hessian(fit_intercept):
    (X, _), rng = make_data(n=15, p=40), np.random.default_rng(0)
    weights, ridge = rng.dirichlet([3] * 15), rng.uniform(0.01, 1, 40)
    curvature = rng.random((15, 1)) * (np.arange(15) % 4 > 0)[:, None]
    rows = RowSpace(CentredDesign(Design(X, weights), fit_intercept), ridge, 1)
    rows.build(Curvature(curvature), 0)
    A = np.hstack([X - weights @ X, np.ones((15, 1))]) if fit_intercept else X
    hessian = (A.T * weights * curvature.T) @ A + np.diag(
        np.append(ridge, 0)[: len(A.T)]
    )
    right = rng.normal(size=(41, 1))
    wanted = np.linalg.solve(hessian, right[: len(hessian)])
    np.testing.assert_allclose(rows.solve(right)[: len(hessian)], wanted, atol=1e-9)


@pytest.mark.parametrize("C", [1e-3, 1, 1e3])
@pytest.mark.parametrize("p", [250, 900])
def test_wide_tables_need_few_steps(p, C):
    X, y = make_classification(300, p, n_informative=30, random_state=0)
    for model, reference in [
        (DualGapLogistic, core_reference),
        (DualGapSVC, family_reference),
    ]:
        fitted = model(C=C).fit(X, y)
        check_certificate(fitted, reference(fitted, X, y))
        assert fitted.solver_ == "newton" and fitted.history_["n_iter"][-1] <= 40


def test_the_trust_region_spares_steps_on_rare_columns(monkeypatch):
    random = np.random.default_rng(0)
    chances = np.minimum(5 / np.arange(1, 4001), 0.5)
    X = sparse.csr_array(1.0 * (random.random((4000, 4000)) < chances))
    y = X @ random.normal(size=4000) + 2 * random.logistic(size=4000) > 0
    lengths, advance = [], Iterate.advance

    def noted(*arguments):
        lengths.append(advance(*arguments))
        return lengths[-1]

    def count_cut_steps():
        lengths.clear()
        model = DualGapLogistic(C=10, l1_ratio=1, tol=1e-2).fit(X, y)
        check_certificate(model, core_reference(model, X.toarray(), y))
        return sum(length < 0.5 for length in lengths)

    monkeypatch.setattr(Iterate, "advance", noted)
    n_restricted = count_cut_steps()
    monkeypatch.setattr(ColumnModel, "restrict", lambda *_: None)
    assert n_restricted < count_cut_steps()


@pytest.mark.parametrize("power", [1, 1.3, 2])
def test_the_last_step_on_a_narrow_table_brings_its_own_witness(power, monkeypatch):
    rng, counts = np.random.default_rng(0), []
    X = rng.normal(size=(8000, 10))
    targets = [1e5 * rng.gamma(2, np.exp(k * X[:, 0])) for k in (0.2, 0.5, 0.8, 1.1)]
    for cost in small._WORTH_SAVING, np.inf:
        monkeypatch.setattr(small, "_WORTH_SAVING", cost)
        counts.append(0)
        for y in targets:
            model = DualGapTweedie(power=power, alpha=1e-6).fit(X, y)
            check_certificate(model, family_reference(model, X, y))
            counts[-1] += model.n_iter_
    assert counts[0] < counts[1]
