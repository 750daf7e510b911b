"""SDCA's remedies for a slow rate, and the compiled interior-point steps."""

import numpy as np
import pytest
from oracle import check_certificate, core_reference
from oracle_family import family_reference
from samples import FORMATS, make_data, make_weights
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import sklearn_dualgap as dg
from sklearn_dualgap.solvers._interior_point import compiled_path, solver, subsample
from sklearn_dualgap.solvers._stochastic import sdca

KINKED = {
    "hinge": dg.DualGapSVC(loss="hinge"),
    "hinge-l1": dg.DualGapSVC("l1", "hinge", C=0.1),
    "tube": dg.DualGapSVR(epsilon=0.4),
    "absolute": dg.DualGapSVR(fit_intercept=False),
    "quantile": dg.DualGapQuantile(quantile=0.9, alpha=0.02),
    "quantile-net": dg.DualGapQuantile(alpha=0.1, l1_ratio=0.5),
    "quantile-free": dg.DualGapQuantile(alpha=0),
}


def kinked_case(name, n, p):
    X, y = make_data(2 * ("hinge" in name), n=n, p=p)
    return clone(KINKED[name]), X, y, make_weights(n)


@pytest.fixture
def compiled_only(monkeypatch):
    """The steps in NumPy would otherwise mend any fault of the compiled ones."""
    monkeypatch.setattr(solver, "_follow_path", lambda *_: pytest.fail("fell back"))


@pytest.mark.usefixtures("compiled_only")
@pytest.mark.parametrize(("n", "p"), [(7, 3), (90, 12), (259, 5), (30, 50)])
@pytest.mark.parametrize("name", list(KINKED)[:-1])
def test_a_small_kinked_problem_takes_one_iteration(name, n, p):
    model, X, y, weights = kinked_case(name, n, p)
    model.set_params(solver="interior_point").fit(X, y, weights)
    reference = family_reference(model, X, y, weights)
    check_certificate(model, reference, reference.optimum())
    assert model.converged_ and model.n_iter_ <= 1


@pytest.mark.usefixtures("compiled_only")
@pytest.mark.parametrize("as_format", [np.asarray, sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize("name", list(KINKED)[:-1])
def test_compiled_steps_skip_the_zeros_of_a_one_hot_table(name, as_format, monkeypatch):
    monkeypatch.delattr("sklearn_dualgap._design.centred.DenseTable")
    model, dense, y, weights = kinked_case(name, 400, 1)
    levels = np.eye(30)[np.random.default_rng(0).integers(29, size=(2, 400))]
    X = np.hstack([*levels, 2000 + dense])  # with empty columns, and one of years
    X[:, -1] -= 2000 * (not model.fit_intercept)
    model.set_params(solver="interior_point").fit(as_format(X), y, weights)
    reference = family_reference(model, X, y, weights)
    check_certificate(model, reference, reference.optimum())
    assert model.converged_


@pytest.mark.usefixtures("compiled_only")
@pytest.mark.parametrize("n", [90, 8000])
@pytest.mark.parametrize("name", KINKED)
def test_compiled_steps_can_be_cut_short(name, n, monkeypatch):
    monkeypatch.setattr(compiled_path, "_CALL_COST", 0)
    model, X, y, weights = kinked_case(name, n, 6)
    best = clone(model).fit(X, y, weights)
    assert best.converged_
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model.set_params(max_iter=2).fit(X, y, weights)
    check_certificate(model, family_reference(model, X, y, weights))
    assert model.dual_objective_ <= best.objective_ <= model.objective_


@pytest.mark.usefixtures("compiled_only")
@pytest.mark.parametrize("standard_errors", [3.0, 0.0])
@pytest.mark.parametrize("form", ["C", "F32", "csc"])
@pytest.mark.parametrize("name", KINKED)
def test_a_sample_guides_a_tall_problem(name, form, standard_errors, monkeypatch):
    """With no rows in doubt, the first reduction is wrong and must be widened."""
    monkeypatch.setattr(subsample, "_STANDARD_ERRORS", standard_errors)
    monkeypatch.setattr(solver, "smoothed_solutions", lambda *_: pytest.fail("smooth"))
    model, X, y, weights = kinked_case(name, 9000, 6)
    X[3:, 0] = 0  # a column that a uniform sample would miss
    model.fit(FORMATS[form](X), y, weights)
    check_certificate(model, family_reference(model, X, y, weights))
    assert model.converged_


def word_counts(n=500, p=1500):
    """Zipf's law gives all the rows the same few heavy columns."""
    rng, chances = np.random.default_rng(0), 1 / np.arange(1, p + 1) ** 1.2
    X = rng.multinomial(100, chances / chances.sum(), n).astype(float)
    scores = X @ rng.normal(size=p) / 5 + rng.normal(size=n)
    return X, scores - np.median(scores)


@pytest.mark.parametrize(
    ("model", "edges"),
    [
        (dg.DualGapLogistic(C=10), [0]),
        (dg.DualGapLogistic(C=10), [-1, 1]),
        (dg.DualGapSVC(), [0]),
        (dg.DualGapSVC(loss="hinge", fit_intercept=False), [0]),
        (dg.DualGapRidge(), None),
    ],
)
def test_damping_saves_epochs_on_word_counts(model, edges, monkeypatch):
    X, scores = word_counts()
    y, weights = np.digitize(scores, edges) if edges else scores, make_weights(len(X))
    model = clone(model).set_params(solver="sdca")
    pose = core_reference if hasattr(model, "predict_proba") else family_reference
    model.fit(data := sparse.csr_array(X), y, weights)
    check_certificate(model, reference := pose(model, X, y, weights))
    assert model.converged_
    best, n_iter = model.objective_, int(np.max(model.n_iter_))

    for is_damped in True, False:
        if not is_damped:
            monkeypatch.setattr(sdca, "_is_slow", lambda *_: False)
        with pytest.warns(ConvergenceWarning, match="max_iter"):
            model.set_params(max_iter=6 if is_damped else 2 * n_iter)
            model.fit(data, y, weights)
        # The bound is the witness's value less an allowance for rounding.
        proven = reference.dual(model.dual_coef_)
        assert 0 < model.dual_objective_ <= proven * (1 + 1e-12) <= best
        primal = reference.primal(model.coef_, model.intercept_)
        assert model.objective_ == pytest.approx(primal, rel=1e-9)


@pytest.mark.parametrize(
    ("n_samples", "C", "solver"),
    [(2000, 10.0, "sdca"), (2000, 1e-3, "newton"), (6000, 10.0, "newton")],
)
def test_tall_or_strongly_penalised_sparse_rows_get_whole_passes(n_samples, C, solver):
    random = np.random.default_rng(0)
    X = sparse.random(n_samples, 5000, 0.002, "csr", random_state=random)
    model = dg.DualGapLogistic(C=C).fit(X, X @ random.normal(size=5000) > 0)
    assert model.converged_ and model.solver_ == solver


def test_a_tiny_nearly_square_sparse_table_gets_sdca():
    random = np.random.default_rng(0)
    X = sparse.random(1500, 1000, 0.01, "csr", random_state=random)
    model = dg.DualGapLogistic(C=10).fit(X, X @ random.normal(size=1000) > 0)
    assert model.converged_ and model.solver_ == "sdca"
