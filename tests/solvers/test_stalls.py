"""Ordinary input that is hard to solve. Iterations stand in for time."""

import numpy as np
import pytest
from hunt import judge_kernel_machine
from oracle import check_certificate, core_reference
from oracle_family import family_reference
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import normalize

import sklearn_dualgap as dg
from sklearn_dualgap._design import BorderedCholesky, CentredDesign, Design
from sklearn_dualgap._kernel.gram import Gram
from sklearn_dualgap.solvers._barrier.smoothing import (
    coupled_roots,
    summed_coupled_root,
)


def table(n, *n_levels, raw=True, seed=0):
    """One-hot blocks, perhaps with a column in dollars, and a target."""
    rng = np.random.default_rng(seed)
    blocks, y = [], rng.normal(size=n)
    for size in n_levels:
        level = rng.permutation(np.arange(n) % size)
        blocks.append(sparse.csr_array((np.ones(n), (np.arange(n), level))))
        y += rng.normal(size=size)[level]
    income = rng.lognormal(11, 0.5, (n, int(raw)))
    return sparse.hstack([*blocks, income], "csr"), y + income.sum(axis=1) / 5e4


@pytest.mark.parametrize(
    "model",
    [
        dg.DualGapSVR(),
        dg.DualGapHuber(),
        dg.DualGapQuantile(alpha=1e-5),
        dg.DualGapRidge(alpha=0),
        dg.DualGapSVC(loss="hinge"),
        dg.DualGapLogistic(),
    ],
    ids=repr,
)
def test_thousands_of_dummies_and_a_raw_column(model):
    X, y = table(13_000, 4200, 30)
    model = clone(model).set_params(max_iter=40)
    assert model.fit(X, y > 2 if is_classifier(model) else y).converged_


@pytest.mark.parametrize(
    "model",
    [dg.DualGapSVR(), dg.DualGapLogistic(fit_intercept=False), dg.DualGapRidge(0)],
    ids=repr,
)
def test_shuffled_dummies_against_the_oracle(model):
    X, y = table(1500, 520, 7)
    X = X[:, np.random.default_rng(0).permutation(X.shape[1])]
    reference = core_reference if is_classifier(model) else family_reference
    y = y > 2 if is_classifier(model) else y
    check_certificate(model := clone(model).fit(X, y), reference(model, X, y))


def test_many_fixed_effects_against_demeaning():
    X, y = table(15_000, 5000, raw=False)
    residuals = y - X @ (X.T @ y / X.sum(axis=0))
    model = dg.DualGapRidge(alpha=0).fit(X, y)
    best = np.mean(residuals**2) / 2
    assert best * (1 - 1e-6) <= model.dual_objective_ <= best * (1 + 1e-9)


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("border", [(), (5,)])
def test_a_bordered_factor_solves_as_a_whole_one(centred, border):
    X, _ = table(1200, 500, *border, raw=bool(border))
    rng, size = np.random.default_rng(0), X.shape[1] + centred
    curvature, diagonal = rng.random(1200), 1e-3 * rng.random(X.shape[1])
    columns = X.toarray() - centred * X.mean(axis=0)
    columns = np.column_stack([columns, np.ones(1200)])[:, :size]
    matrix = columns.T * curvature / 1200 @ columns + np.diag(
        np.append(diagonal, 0)[:size]
    )
    design, right = Design(X, np.full(1200, 1 / 1200)), rng.normal(size=size)
    found = BorderedCholesky(CentredDesign(design, centred), curvature, diagonal).solve(
        right
    )
    np.testing.assert_allclose(found, np.linalg.solve(matrix, right), 1e-6)


def test_hinge_loss_with_a_weak_penalty_on_short_texts():
    rng = np.random.default_rng(0)
    words = np.minimum(rng.zipf(1.15, (4500, 6)), 10**6) % 9000
    X = sparse.csr_array(
        (np.ones(words.size), (np.arange(words.size) // 6, words.ravel()))
    )
    X = normalize(X)
    y = X @ rng.normal(size=X.shape[1]) + rng.normal(size=4500) > 0
    assert dg.DualGapSVC(loss="hinge", C=100, max_iter=500).fit(X, y).converged_


@pytest.mark.parametrize("total", [1.0, 20.0])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_hinge_loss_on_a_simplex(total, n_classes):
    X, y = load_breast_cancer(return_X_y=True)
    y = y + (n_classes > 2) * y * (X[:, 1] > 18)
    model = dg.DualGapClassifier("hinge", dg.penalties.Simplex(total), max_iter=100)
    assert model.fit(X[::3], y[::3]).converged_
    np.testing.assert_allclose(model.coef_.sum(axis=1), total, 1e-12)
    assert model.coef_.min() == 0


@pytest.mark.parametrize("C", [1, 1e4])
@pytest.mark.parametrize("kind", ["SVC", "Logistic"])
def test_the_linear_kernel_on_raw_columns(kind, C):
    X, y = load_breast_cancer(return_X_y=True)
    X, y = X[::6], y[::6]
    model = getattr(dg, f"DualGapKernel{kind}")(kernel="linear", C=C).fit(X, y)
    assert judge_kernel_machine(model, X, y, None)[0] == "converged"


@pytest.mark.parametrize("kind", ["SVC", "SVR"])
def test_the_linear_kernel_needs_no_kernel_matrix(kind, monkeypatch):
    monkeypatch.setattr(Gram, "_block", lambda *_: pytest.fail("A block was formed."))
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 5)) * [1, 1, 10, 1, 100]
    y = X[:, 0] + rng.normal(size=3000) > 0
    model = getattr(dg, f"DualGapKernel{kind}")(kernel="linear").fit(X, y)
    linear = (
        dg.DualGapSVC(loss="hinge") if kind == "SVC" else dg.DualGapSVR(epsilon=0.1)
    )
    assert model.objective_ == pytest.approx(linear.fit(X, y).objective_, 2e-6)
    np.testing.assert_allclose(model.coef_.ravel(), linear.coef_.ravel(), atol=1e-3)


def test_a_hopeless_fit_gives_up_early():
    X = np.linspace(1, 1.02, 40)[:, None] ** np.arange(1, 7)
    y = np.random.default_rng(0).normal(size=40)
    with pytest.warns(ConvergenceWarning, match="float64"):
        model = dg.DualGapQuantile(alpha=0).fit(X, y)
    assert model.n_iter_ < 300 and model.relative_gap_ < 0.1


def test_the_summed_root_keeps_each_entrys_digits():
    curvature = 10 ** np.random.default_rng(0).uniform(-20, 20, (3, 6))
    stacked = coupled_roots(curvature).reshape(-1, 6)
    root = summed_coupled_root(curvature)
    np.testing.assert_allclose(
        np.square(root).sum(axis=0), np.square(stacked).sum(axis=0), rtol=1e-13
    )
    mild = curvature**0.05
    stacked, root = coupled_roots(mild).reshape(-1, 6), summed_coupled_root(mild)
    np.testing.assert_allclose(root.T @ root, stacked.T @ stacked, rtol=1e-12)


def _short_texts(n=300, p=3000):
    rng = np.random.default_rng(0)
    X = sparse.random(n, p, 0.01, "csr", random_state=rng) / 3
    return X, X @ rng.normal(size=p) + rng.normal(size=n)


def _wide_classes():
    X = np.random.default_rng(0).normal(size=(120, 400))
    return X, X[:, :3].argmax(axis=1)


def _few_rows_per_feature():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 40))
    return X, X[:, 0] + rng.standard_t(3, 150)


@pytest.mark.parametrize(
    ("model", "make", "solver"),
    [
        (dg.DualGapSVR(), _short_texts, "sdca"),
        (dg.DualGapHuber(), _short_texts, "sdca"),
        (dg.DualGapLogistic(), _wide_classes, "sdca"),
        (dg.DualGapHuber(), _few_rows_per_feature, "newton"),
    ],
)
def test_the_quick_solver_of_a_shape_goes_first_and_finishes(model, make, solver):
    model = clone(model).set_params(max_iter=90).fit(*make())
    assert model.converged_ and model.solver_ == solver


def test_huber_interpolates_more_texts_than_can_be_factored():
    X, y = _short_texts(4500, 12_000)
    model = dg.DualGapHuber().fit(X, y)
    assert model.converged_ and model.scale_ < 1e-6
    np.testing.assert_allclose(model.predict(X), y, atol=1e-5)


@pytest.mark.parametrize("n_zeros", [0, 40])
def test_sdca_finds_a_positive_scale_even_from_a_start_without_one(n_zeros):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 3)) / 2
    y = X[:, 0] + rng.normal(size=80)
    y[:n_zeros] = 0
    model = dg.DualGapHuber(alpha=1.0, solver="sdca").fit(X, y)
    other = dg.DualGapHuber(alpha=1.0, solver="interior_point").fit(X, y)
    check_certificate(model, family_reference(model, X, y), other.objective_)
    assert model.converged_ and model.scale_ > 0.2


@pytest.mark.parametrize("convert", [sparse.csr_array, np.asarray])
@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
def test_sdca_on_texts_beside_a_year(loss, convert):
    X, y = _short_texts()
    year = np.random.default_rng(0).normal(2000, 1, (len(y), 1))
    X, labels = np.hstack([X.toarray(), year]), y > 0
    model = dg.DualGapSVC(loss=loss, solver="sdca", max_iter=60).fit(convert(X), labels)
    assert model.converged_
    check_certificate(model, family_reference(model, X, labels))
