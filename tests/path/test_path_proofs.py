"""Points that are proven several at a time, against exact arithmetic."""

import exact
import numpy as np
import pytest
from oracle import core_reference
from oracle_family import family_reference
from samples import make_data, make_weights
from sklearn.base import clone, is_classifier

import sklearn_dualgap as dg
from sklearn_dualgap._estimators.family import Family
from sklearn_dualgap._path import followers, tracker

N, P = 30, 120
FACTORS = np.resize([1, 0.3, 4], P)
ESTIMATORS = {
    "lasso": dg.DualGapLasso(),
    "positive lasso": dg.DualGapLasso(positive=True, fit_intercept=False),
    "elastic net": dg.DualGapElasticNet(penalty_weights=FACTORS),
    "logistic": dg.DualGapLogistic(l1_ratio=1, penalty_weights=FACTORS),
    "positive logistic": dg.DualGapLogistic(l1_ratio=0.5, positive=True),
    "poisson": dg.DualGapPoisson(l1_ratio=1),
}


@pytest.fixture
def proofs(monkeypatch):
    """All that the batches have given, with None for a point left to `prove`."""
    found, prove_along = [], tracker.prove_along

    def recorded(*arguments):
        points, own = prove_along(*arguments)
        found.extend(own)
        return points, own

    monkeypatch.setattr(tracker, "prove_along", recorded)
    return found


def checked_gaps(estimator, shift=0.0):
    """The relative gaps along a path, whose objectives and bounds are recomputed."""
    X, y = make_data(2, n=N, p=P) if is_classifier(estimator) else make_data(n=N, p=P)
    X, weights, extra, describe = X + shift, make_weights(N), {}, core_reference
    if isinstance(estimator, dg.DualGapPoisson):
        y, describe = np.round(np.exp(y / y.std())), family_reference
        extra = {"offset": np.linspace(-1, 1, N)}
    family = Family(estimator, X, y, {"sample_weight": weights} | extra)
    gaps = []
    for model in family.models(family.grid(6, 0.1)):
        reference = describe(model, X, y, weights, **extra)
        W, intercept = model.coef_.reshape(P, 1), np.asarray(model.intercept_)
        objective = exact.primal(reference, W, intercept)
        bound = exact.dual(reference, model.dual_coef_)
        assert model.objective_ == pytest.approx(objective, rel=1e-11)
        assert bound * (1 - 1e-9) <= model.dual_objective_ <= bound * (1 + 1e-13)
        assert model.converged_
        gaps.append(model.relative_gap_)
    return np.array(gaps[1:])


@pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
def test_exact_points_need_no_proof_of_their_own(estimator, proofs):
    checked_gaps(estimator)
    assert len(proofs) >= 5 and all(proofs)


@pytest.mark.parametrize("tol", [0.9, 1e-6])
@pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
def test_rough_points_get_their_true_gaps(estimator, tol, proofs, monkeypatch):
    for follower in followers.GramFollower, followers.NewtonFollower:

        def spoilt(self, problem, step=follower.step):
            values, intercept = step(self, problem)
            return 0.99 * values, intercept

        monkeypatch.setattr(follower, "step", spoilt)
    gaps = checked_gaps(clone(estimator).set_params(tol=tol))
    assert proofs and all(proofs)
    assert gaps.max() <= tol and (gaps.max() > 1e-4) == (tol > 1e-4)


@pytest.mark.parametrize("name", ["lasso", "logistic"])
def test_products_that_cancel_are_left_to_the_careful_proof(name, proofs):
    checked_gaps(clone(ESTIMATORS[name]).set_params(tol=1e-9), shift=3e3)
    assert proofs[-1] is None
