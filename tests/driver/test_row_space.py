"""Many classes on a wide table are fitted in the span of the rows, and proven on X."""

import numpy as np
import pytest
from oracle import check_certificate, core_reference
from samples import make_data, make_weights
from sklearn.exceptions import ConvergenceWarning

import sklearn_dualgap as dg
from sklearn_dualgap._driver import RowSpace, row_space


@pytest.fixture
def lifts(monkeypatch):
    """The models that come out of a row space."""
    seen, lifted = [], RowSpace.lifted

    def noted(*arguments):
        seen.append(lifted(*arguments))
        return seen[-1]

    monkeypatch.setattr(RowSpace, "lifted", noted)
    monkeypatch.setattr(row_space, "_LEAST_WORK", 0)
    return seen


def wide_classes():
    X, y = make_data(4, n=40, p=300)
    X[-1], X[:, 7] = X[0], 3.0
    return X, y


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("order", "CF")
def test_the_lifted_model_needs_no_more_steps(lifts, order, fit_intercept):
    (X, y), weights = wide_classes(), make_weights(40)
    model = dg.DualGapLogistic(fit_intercept=fit_intercept)
    model.fit(np.asarray(X, order=order), y, weights)
    assert model.converged_ and model.solver_ == "newton" and model.n_iter_ > 0
    np.testing.assert_allclose(model.coef_.T, lifts[0].coef, atol=1e-14)
    check_certificate(model, core_reference(model, X, y, weights))


def test_the_solvers_on_x_find_what_the_basis_has_lost(lifts, monkeypatch):
    monkeypatch.setattr(row_space, "_NULL", 0.02)
    X, y = wide_classes()
    model = dg.DualGapLogistic().fit(X, y)
    assert model.converged_ and lifts[0].objective > 1.01 * model.objective_
    assert (model.history_["dual_objective"] <= model.objective_).all()
    check_certificate(model, core_reference(model, X, y))


@pytest.mark.parametrize("max_iter", [1, 2])
def test_max_iter_counts_both_parts(lifts, max_iter):
    X, y = wide_classes()
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = dg.DualGapLogistic(max_iter=max_iter, tol=1e-12).fit(X, y)
    assert lifts and model.n_iter_ == max_iter
    check_certificate(model, core_reference(model, X, y))


@pytest.mark.parametrize(
    "options", [{"solver": "sdca"}, {"l1_ratio": 0.5}, {"verbose": 1}, {"C": 1e-4}]
)
def test_other_fits_stay_on_x(lifts, options):
    assert dg.DualGapLogistic(**options).fit(*wide_classes()).converged_ and not lifts
