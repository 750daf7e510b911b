"""Every penalty and loss of the general estimators, in plain NumPy and CVXPY."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from oracle import FEASIBLE, LogisticLoss, Reference, SoftmaxLoss, SquaredLoss
from scipy.special import xlogy
from scipy.stats import norm as normal

from sklearn_dualgap import losses, penalties

N_FEATURES = 8
GROUPS = [[0, 5], [1, 2, 7], [3], [4, 6]]
TREE = [[2], list(range(8)), [4, 6], [7, 1, 2], [0, 5, 4, 6], [2, 1], [6]]
FOREST = [[0, 1, 2], [1], [3, 4], [7], [4, 3]]  # 5, 6 and 7 go unpenalised
FOREST_WEIGHTS = [1, 0.5, 2, 0, 0.25]
GROUP_WEIGHTS = [1.5, 0.5, 1, 2]
FACTORS = np.array([0, 2, 0.5, 1, 1, 1, 3, 1])
LOWER = np.array([-1, 0.2, -np.inf, -np.inf, 0, -0.5, -2, -0.1])
UPPER = np.array([0.5, 1, -0.1, np.inf, np.inf, 0.5, 2, 0.1])


def solve(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    return problem.solve(solver=cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)


@dataclass
class Formula:
    """alpha * terms(W), subject to limits(W). The conjugate is CVXPY's."""

    terms: object = lambda W: 0 * cp.sum(W)
    limits: object = lambda W: []
    alpha: float = 1.0

    def expression(self, W):
        return self.alpha * self.terms(W), self.limits(W)

    def value(self, W):
        value, constraints = self.expression(cp.Constant(W))
        assert all(np.max(each.violation()) <= 1e-12 for each in constraints)
        return float(value.value)

    def conjugate(self, U, slack=None):
        """Over a box that holds every solution. An infeasible U makes it too large."""
        W = cp.Variable(U.shape)
        value, constraints = self.expression(W)
        inside = [*constraints, cp.abs(W) <= 100]
        return -solve(value - cp.sum(cp.multiply(U, W)), inside)


def _flat(W):
    return cp.vec(W, order="C")


def _norms(groups, weights, order):
    weights = np.ones(len(groups)) if weights is None else weights
    pairs = list(zip(groups, weights, strict=True))
    return lambda W: sum(weight * cp.norm(_flat(W[g]), order) for g, weight in pairs)


def _net(l1, l2, factors):
    return lambda W: cp.sum(factors @ (l1 * cp.abs(W) + l2 / 2 * cp.square(W)))


def _box(lower, upper):
    return lambda W: (
        [W[j] >= lower[j] for j in np.flatnonzero(np.isfinite(lower))]
        + [W[j] <= upper[j] for j in np.flatnonzero(np.isfinite(upper))]
    )


def _slope(W):
    weights = normal.ppf(1 - 0.1 * np.arange(1, W.size + 1) / (2 * W.size))
    return cp.dotsort(cp.abs(_flat(W)), weights)


ONES = np.ones(N_FEATURES)
# A new penalty needs one entry here.
PENALTIES = {
    "l1": (penalties.L1(), Formula(_net(1, 0, ONES))),
    "l2": (penalties.SquaredL2(), Formula(_net(0, 1, ONES))),
    "elasticnet": (penalties.ElasticNet(0.5, 0.5), Formula(_net(0.5, 0.5, ONES))),
    "l1-bounded": (
        penalties.ElasticNet(0.7, weights=FACTORS, lower=LOWER, upper=UPPER),
        Formula(_net(0.7, 0, FACTORS), _box(LOWER, UPPER)),
    ),
    "net-bounded": (
        penalties.ElasticNet(0.3, 2, lower=LOWER, upper=UPPER),
        Formula(_net(0.3, 2, ONES), _box(LOWER, UPPER)),
    ),
    "l2_norm": (penalties.L2Norm(), Formula(lambda W: cp.norm(_flat(W), 2))),
    "linf_norm": (penalties.LInfNorm(), Formula(lambda W: cp.max(cp.abs(W)))),
    "slope": (penalties.SortedL1(), Formula(_slope)),
    "trace": (penalties.TraceNorm(), Formula(cp.normNuc)),
    "groups": (
        penalties.GroupL2(GROUPS, GROUP_WEIGHTS),
        Formula(_norms(GROUPS, GROUP_WEIGHTS, 2)),
    ),
    "groups-linf": (
        penalties.GroupLInf([0, 1, 1, 2, 3, 0, 3, 1], GROUP_WEIGHTS),
        Formula(_norms(GROUPS, GROUP_WEIGHTS, "inf")),
    ),
    "sparse-group": (
        penalties.SparseGroup(GROUPS, 0.6, l1=0.4),
        Formula(lambda W: 0.6 * _norms(GROUPS, None, 2)(W) + _net(0.4, 0, ONES)(W)),
    ),
    "sparse-group-net": (
        penalties.SparseGroup(GROUPS, l1=0.4, l2=0.5, positive=True),
        Formula(
            lambda W: _norms(GROUPS, None, 2)(W) + _net(0.4, 0.5, ONES)(W),
            lambda W: [W >= 0],
        ),
    ),
    "tree-l2": (penalties.TreeL2(TREE), Formula(_norms(TREE, None, 2))),
    "tree-linf": (penalties.TreeLInf(TREE), Formula(_norms(TREE, None, "inf"))),
    "forest-l2": (
        penalties.TreeL2(FOREST, FOREST_WEIGHTS),
        Formula(_norms(FOREST, FOREST_WEIGHTS, 2)),
    ),
    "l1_ball": (
        penalties.L1Ball(),
        Formula(limits=lambda W: [cp.sum(cp.abs(W)) <= 1]),
    ),
    "l2_ball": (
        penalties.L2Ball(),
        Formula(limits=lambda W: [cp.norm(_flat(W), 2) <= 1]),
    ),
    "box": (penalties.Box(), Formula(limits=_box(-ONES, ONES))),
    "simplex": (
        penalties.Simplex(),
        Formula(limits=lambda W: [W >= 0, cp.sum(W, axis=0) == 1]),
    ),
}


@dataclass
class Entrywise:
    """A loss summed over the outputs, with its dual on lower <= theta <= upper."""

    terms: object
    dual: object
    inside: object = lambda y, theta: np.zeros(y.shape)  # nowhere negative

    def expression(self, y, z):
        return cp.sum(self.terms(y, z), axis=1)

    def value(self, y, z):
        return self.expression(y, cp.Constant(z)).value

    def dual_value(self, y, theta):
        assert self.inside(y, theta).min() >= -FEASIBLE
        return self.dual(y, theta).sum(axis=1)


class CrammerSingerLoss:
    def expression(self, y, z):
        return cp.max(z + 1 - y, axis=1) - cp.sum(cp.multiply(y, z), axis=1)

    value = Entrywise.value

    def dual_value(self, y, theta):
        SoftmaxLoss().dual_value(y, theta)  # the same domain
        return (y * theta).sum(axis=1)


def _shortfall(y, z):
    return cp.pos(1 - cp.multiply(y, z))


def _unit_interval(y, theta):
    return np.minimum(y * theta, 1 - y * theta)


def _entropy(size):
    size = size.clip(0)
    return size - xlogy(size, size)


CLASSIFICATION = {
    "logistic": ("logistic", LogisticLoss()),
    "softmax": ("softmax", SoftmaxLoss()),
    "crammer_singer": ("crammer_singer", CrammerSingerLoss()),
    "hinge": ("hinge", Entrywise(_shortfall, np.multiply, _unit_interval)),
    "squared_hinge": (
        "squared_hinge",
        Entrywise(
            lambda y, z: cp.square(_shortfall(y, z)),
            lambda y, theta: y * theta - theta**2 / 4,
            np.multiply,
        ),
    ),
    "smoothed_hinge": (
        "smoothed_hinge",
        Entrywise(
            lambda y, z: cp.huber(_shortfall(y, z)) / 2,
            lambda y, theta: y * theta - theta**2 / 2,
            _unit_interval,
        ),
    ),
    "exponential": (
        "exponential",
        Entrywise(
            lambda y, z: cp.exp(-cp.multiply(y, z)),
            lambda y, theta: _entropy(y * theta),
            np.multiply,
        ),
    ),
}
REGRESSION = {
    "squared": ("squared", SquaredLoss()),
    "huber": (
        "huber",
        Entrywise(
            lambda y, z: cp.huber(y - z) / 2,
            lambda y, theta: y * theta - theta**2 / 2,
            lambda y, theta: 1 - np.abs(theta),
        ),
    ),
    "pinball": (
        losses.Pinball(0.8),
        Entrywise(
            lambda y, z: cp.maximum(0.8 * (y - z), 0.2 * (z - y)),
            np.multiply,
            lambda y, theta: np.minimum(0.8 - theta, theta + 0.2),
        ),
    ),
    "epsilon_insensitive": (
        losses.EpsilonInsensitive(0.3),
        Entrywise(
            lambda y, z: cp.pos(cp.abs(y - z) - 0.3),
            lambda y, theta: y * theta - 0.3 * np.abs(theta),
            lambda y, theta: 1 - np.abs(theta),
        ),
    ),
    "poisson": (
        "poisson",
        Entrywise(
            lambda y, z: cp.exp(z) - cp.multiply(y, z) - _entropy(y),
            lambda y, theta: _entropy(y - theta) - _entropy(y),
            np.subtract,
        ),
    ),
}


def reference_for(loss, penalty, alpha, X, y, intercept=True, weights=None):
    """From keys of the tables above."""
    formula = PENALTIES[penalty][1]
    formula = Formula(formula.terms, formula.limits, alpha)
    if loss in REGRESSION:
        return Reference(X, y, REGRESSION[loss][1], formula, intercept, weights)
    y = y[:, None] == np.unique(y)
    if loss == "logistic" and y.shape[1] > 2:
        loss = "softmax"
    if loss not in ("softmax", "crammer_singer"):
        y = y[:, 1:] if y.shape[1] == 2 else y
        y = y if loss == "logistic" else 2 * y - 1
    return Reference(X, y, CLASSIFICATION[loss][1], formula, intercept, weights)


def check_bounds(model, reference):
    """Recompute both objectives. CVXPY's conjugate limits the dual's precision."""
    primal = reference.primal(model.coef_, model.intercept_)
    np.testing.assert_allclose(model.objective_, primal, rtol=1e-9)
    dual = reference.dual(model.dual_coef_)
    np.testing.assert_allclose(model.dual_objective_, dual, rtol=1e-7, atol=2e-7)
    assert model.duality_gap_ == model.objective_ - model.dual_objective_ >= 0
    assert model.converged_ == (model.duality_gap_ <= model.tol * model.objective_)
