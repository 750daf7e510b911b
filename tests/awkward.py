"""Small awkward problems, each a function of its seed alone.

Seeds from `HARSH` on also draw extremes, and other routes to a certificate than `fit`.
Those from `WIDER` on draw more models, standardised columns and offsets too, and those
from `WIDEST` on the SGD models and the ridge searches. From `DELICATE` on, every seed
has what the others seldom combine: dependent columns, some of which are moved by a few
digits or have offsets, under a penalty that hardly holds them.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from closed_forms import draw_penalty
from general_oracle import CLASSIFICATION
from oracle import (
    LogisticLoss,
    NetPenalty,
    Reference,
    SoftmaxLoss,
    SquaredLoss,
    core_reference,
)
from oracle_family import (
    BoxedPenalty,
    CrammerSingerLoss,
    HingeLoss,
    PinballLoss,
    PoissonLoss,
    Standardised,
    TubeLoss,
    family_reference,
)
from samples import FORMATS

import sklearn_dualgap as dg
from sklearn_dualgap import linear_model, losses

HARSH, WIDER, WIDEST, DELICATE = 100_000, 400_000, 500_000, 10_000_000


class QuadraticThenLinear:
    """Huber's function of the error, or of the hinge's shortfall."""

    def __init__(self, hinge):
        self.hinge = hinge

    def value(self, y, z):
        size = (1 - y * z).clip(0) if self.hinge else np.abs(y - z)
        return np.where(size < 1, size**2 / 2, size - 0.5).sum(axis=1)

    def dual_value(self, y, theta):
        assert np.abs(theta).max() <= 1 and (not self.hinge or (y * theta).min() >= 0)
        return (y * theta - theta**2 / 2).sum(axis=1)

    def expression(self, y, z):
        size = cp.pos(1 - cp.multiply(y, z)) if self.hinge else y - z
        return cp.sum(cp.huber(size), axis=1) / 2


# For the general estimators: the argument, its oracle, and the kind of target.
LOSSES = {
    "squared": ("squared", SquaredLoss(), "several"),
    "huber": ("huber", QuadraticThenLinear(False), "several"),
    "pinball": (losses.Pinball(0.8), PinballLoss(0.8), "real"),
    "tube": (losses.EpsilonInsensitive(0.3), TubeLoss(0.3, 1), "real"),
    "squared_tube": (losses.SquaredEpsilonInsensitive(0.3), TubeLoss(0.3, 2), "real"),
    "poisson": ("poisson", PoissonLoss(), "counts"),
    "logistic": ("logistic", LogisticLoss(), "classes"),
    "softmax": ("softmax", SoftmaxLoss(), "classes"),
    "crammer_singer": ("crammer_singer", CrammerSingerLoss(), "classes"),
    "hinge": ("hinge", HingeLoss(1), "classes"),
    "squared_hinge": ("squared_hinge", HingeLoss(2), "classes"),
    "smoothed_hinge": ("smoothed_hinge", QuadraticThenLinear(True), "classes"),
    "exponential": (*CLASSIFICATION["exponential"], "classes"),
}
# The SGD models' names for some of those.
SGD_LOSSES = {
    "squared": "squared_error",
    "huber": "huber",
    "tube": "epsilon_insensitive",
    "squared_tube": "squared_epsilon_insensitive",
    "logistic": "log_loss",
    "hinge": "hinge",
    "squared_hinge": "squared_hinge",
}
TARGETS = {
    "Lasso": "several",
    "ElasticNet": "several",
    "Ridge": "several",
    "MultiTaskLasso": "tasks",
    "MultiTaskElasticNet": "tasks",
    "GroupLasso": "real",
    "SVR": "real",
    "Huber": "real",
    "Quantile": "real",
    "Poisson": "counts",
    "Logistic": "classes",
    "Softmax": "classes",
    "SVC": "classes",
    "RidgeClassifier": "classes",
}
WIDER_TARGETS = TARGETS | {
    "Gamma": "amounts",
    "Tweedie": "counts",
    "LinearRegression": "several",
}
ON_DASK = TARGETS.keys() - {"SVR", "Huber", "Quantile", "Poisson"}
SOLVERS = (
    ["cd", "newton", "sdca", "interior_point"] * 3
    + ["fista", "proximal_gradient", "svrg", "sgd", "chambolle_pock", "arrow_hurwicz"]
    + ["primal_dual", "frank_wolfe", "dual_momentum", "augmented_lagrangian"]
)


@dataclass
class Case:
    model: object
    data: tuple  # the arguments of fit
    reference: Reference
    traits: dict
    solvers: list  # to try in turn, until one accepts the problem
    must_converge: bool
    route: str = "fit"


class Dice:
    """Random choices, of which the named ones are noted."""

    def __init__(self, seed):
        self.rng, self.traits = np.random.default_rng(seed), {}
        self.is_harsh, self.is_wider = seed >= HARSH, seed >= WIDER
        self.is_delicate = seed >= DELICATE

    def pick(self, *options, name=None):
        choice = options[self.rng.integers(len(options))]
        if name:
            self.traits[name] = choice
        return choice

    def chance(self, probability, name):
        if happens := self.rng.random() < probability:
            self.traits[name] = True
        return happens

    def extreme(self, probability, name):
        return self.is_harsh and self.chance(probability, name)

    def magnitude(self, low, high, size=None):
        return 10 ** self.rng.uniform(low, high, size)

    def groups(self, p):
        labels = self.rng.integers(1 + p // 2, size=p)
        return [np.flatnonzero(labels == g).tolist() for g in np.unique(labels)]

    def factors(self, size, special=(0, 0, np.inf)):
        factors = self.magnitude(-2, 2, size)
        chosen = self.rng.random(size) < 0.3
        factors[chosen] = self.rng.choice(special, chosen.sum())
        return factors


def _columns(dice, n, p):
    """Columns of about unit size."""
    rng = dice.rng
    X = rng.normal(size=(n, p))
    kinds = "full", "full", "full", "correlated", "low", "copies", "one-hot", "integers"
    kinds = ("low", "low", "copies", "one-hot") if dice.is_delicate else kinds
    kind = dice.pick(*kinds, name="rank")
    if kind in ("correlated", "low"):
        rank = 1 + rng.integers(max(1, p // 2))
        noise = dice.magnitude(-4, -1) * (kind == "correlated")
        X = X[:, :rank] @ rng.normal(size=(rank, p)) / rank**0.5 + noise * X
    elif kind == "copies":
        X = X[:, rng.integers(p, size=p)]
    elif kind == "one-hot":
        X[:, : 1 + p // 2] = np.eye(1 + p // 2)[rng.integers(1 + p // 2, size=n)]
    elif kind == "integers":
        X = X.round()
    if dice.is_delicate:
        for column in rng.integers(p, size=dice.pick(1, 1, 2, 3, name="moved")):
            rows = rng.random(n) < dice.pick(1, 1, 0.2)
            X[:, column] += dice.magnitude(-15, -9) * rng.normal(size=n) * rows
        return X
    X *= rng.random((n, p)) < dice.pick(1, 1, 1, 0.5, 0.15, name="density")
    if dice.chance(0.1, "constant column"):
        X[:, rng.integers(p)] = dice.pick(0, 1)
    if dice.chance(0.1, "repeated rows"):
        X = X[rng.integers(n, size=n)]
    if dice.extreme(0.12, "nearly collinear"):
        X[:, -1] = X[:, :-1] @ rng.normal(size=p - 1) / p**0.5
        X[:, -1] += dice.magnitude(-13, -4) * rng.normal(size=n)
    elif dice.extreme(0.04, "powers"):
        X[:, :5] = (1 + 0.02 * rng.random((n, 1))) ** np.arange(1, min(p, 5) + 1)
    return X


def _in_units(dice, X):
    p = X.shape[1]
    reaches = (0, 2, 3, 4, 6, 9) if dice.is_delicate else (0, 0, 0, 2, 4, 6)
    if reach := dice.pick(*reaches, name="offsets"):
        X = X + dice.magnitude(reach - 2, reach, p) * dice.rng.choice([-1, 0, 1], p)
    if dice.extreme(0.06, "huge offset"):
        X[:, dice.rng.integers(p)] += dice.magnitude(6, 18)
    if dice.extreme(0.05, "timestamp"):
        X[:, 0] = 1.7e18 + dice.magnitude(12, 17) * dice.rng.normal(size=len(X))
    if dice.extreme(0.04, "missing-value code"):
        X[dice.rng.random(len(X)) < 0.2, : dice.pick(1, 2)] = 999_999_999
    reach = dice.pick(0, 0, 1, 3, 6, name="scales")
    scales = dice.magnitude(-reach, reach, dice.pick(p, p, 1)) * np.ones(p)
    return X * scales, scales


def _targets(dice, X, kind):
    """With the size of their variation."""
    rng, (n, p) = dice.rng, X.shape
    widths = {"several": (1, 1, 2), "tasks": (2, 3), "classes": (2, 2, 3, 4)}
    width = min(dice.pick(*widths.get(kind, [1])), max(n, 2))
    z = X @ (rng.normal(size=(p, width)) * (rng.random((p, 1)) < max(0.3, 2 / p)))
    noise = dice.pick(0, 1e-3, 0.3, 1, 3, name="noise")
    z = z + noise * rng.standard_t(dice.pick(2, 30), size=z.shape)
    if kind == "classes":
        y = (z + rng.normal(size=width)).argmax(axis=1)
        y[:width] = np.arange(width)
        return y, 1.0
    if kind == "counts":
        level = dice.magnitude(-1, 4)
        return 1.0 * rng.poisson(level * np.exp(z[:, 0].clip(-4, 4))), level
    if kind == "amounts":
        level = dice.magnitude(-3, 6)
        return level * np.exp(z[:, 0].clip(-6, 6)), 1.0
    z = z.round() if dice.chance(0.15, "ties") else z
    unit = dice.pick(1, 1, 1, 1e-4, 1e4, name="y unit")
    y = unit * (z + dice.pick(0, 0, 1, 1e2, 1e4, name="y offset"))
    if dice.extreme(0.05, "huge y offset"):
        y += unit * dice.magnitude(6, 18)
    if dice.extreme(0.12, "outlier"):
        y[dice.rng.integers(n)] = unit * dice.pick(-1, 1) * dice.magnitude(4, 20)
    return y[:, 0] if width == 1 else y, unit


def _weights(dice, n):
    kind = dice.pick(None, None, None, "counts", "uneven", "wild", name="weights")
    if kind == "counts":  # the first rows hold one of each class
        return 1.0 * np.maximum(dice.rng.integers(4, size=n), np.arange(n) < 4)
    reach = 4 if kind == "wild" else 1
    return kind and dice.magnitude(-reach, reach, n)


def _bounds(dice, sizes):
    """That float32 holds exactly, as it could not otherwise meet equal ones."""
    ends = np.sort(dice.rng.choice([-1, -0.1, 0, 0, 0.1, 1], (2, len(sizes))), axis=0)
    ends = (ends * sizes).astype(np.float32).astype(float)
    open_ = dice.rng.random(ends.shape) < 0.5
    far = (
        float(np.float32(1e12 * sizes.max()))
        if dice.extreme(0.3, "huge bounds")
        else np.inf
    )
    return tuple(np.where(open_, [[-far], [far]], ends))


def _named(dice, name, strength, sizes, data):
    """One of the estimators that stand in for scikit-learn's, and its problem."""
    X, y, weights = data[:3]
    model, p = getattr(dg, f"DualGap{name}")(), len(sizes)
    total = len(y) if weights is None else weights.sum()
    known, options = model.get_params(), {}
    if "C" in known:
        options["C"] = 1 / (strength * total) if strength else np.inf
    elif "alpha" in known:
        options["alpha"] = strength * (total if name[:5] in ("Ridge", "Huber") else 1)
    if "l1_ratio" in known:
        options["l1_ratio"] = dice.pick(0.0, 0.5, 0.99, 1.0, 1.0, name="l1_ratio")
    if name == "SVC":
        options["penalty"] = dice.pick("l1", "l2", name="penalty")
        options["loss"] = dice.pick("hinge", "squared_hinge", name="loss")
        if dice.chance(0.25, "crammer_singer") and len(np.unique(y)) > 2:
            options.update(multi_class="crammer_singer", penalty="l2")
    elif name == "SVR":
        options["loss"] = dice.pick("", "squared_", name="loss") + "epsilon_insensitive"
        options["epsilon"] = dice.pick(0, 0.1, 1) * float(np.std(y))
    elif name == "Huber":
        options["epsilon"] = dice.pick(1.0, 1.35, 1.35, 5.0, name="epsilon")
    elif name == "Quantile":
        options["quantile"] = dice.pick(0.01, 0.3, 0.5, 0.9)
    elif name == "Tweedie":
        options["power"] = dice.pick(1.01, 1.2, 1.5, 1.5, 1.9, name="power")
    elif name == "Softmax":
        options["grouped"] = dice.chance(0.4, "grouped")
    elif name == "GroupLasso":
        options["groups"] = dice.groups(p)
        if dice.chance(0.3, "factors"):
            options["group_weights"] = dice.factors(len(options["groups"])).tolist()
    separable = "Lasso" == name or not ("Lasso" in name or "MultiTask" in name)
    separable &= "bounds" in known or not dice.is_wider
    if separable and not options.get("grouped") and dice.chance(0.15, "bounds"):
        options["bounds"] = _bounds(dice, sizes)
    else:
        options["positive"] = "positive" in known and dice.chance(0.15, "positive")
        if "penalty_weights" in known and dice.chance(0.3, "factors"):
            options["penalty_weights"] = dice.factors(p)
    options["fit_intercept"] = not dice.chance(0.25, "no intercept")
    if dice.is_wider and "standardize" in known and "bounds" not in options:
        options["standardize"] = dice.chance(0.25, "standardize")
    model.set_params(**options)
    if name not in ("Logistic", "Softmax"):
        return model, family_reference(model, *data)
    reference = core_reference(model, X, y, weights)
    if model.bounds:
        zeros, net = np.zeros((p, reference.y.shape[1])), reference.penalty
        sides = (zeros + side[:, None] for side in model.bounds)
        reference.penalty = BoxedPenalty(net.l1, net.l2, *sides)
    if model.standardize:
        reference.penalty = Standardised(reference.penalty, X, reference.weights)
    if len(data) > 3:
        offset = data[3].reshape(len(y), -1)
        is_split = offset.shape != reference.y.shape
        reference.offset = offset * [-0.5, 0.5] if is_split else offset
    return model, reference


def _general(dice, name, strength, sizes, data):
    X, y, weights = data
    loss, oracle, kind = LOSSES[name]
    if kind == "classes":
        y = y[:, None] == np.unique(y)
        if name == "logistic" and y.shape[1] > 2:
            oracle = SoftmaxLoss()
        elif name not in ("softmax", "crammer_singer"):
            y = y[:, 1:] if y.shape[1] == 2 else y
            y = y if name == "logistic" else 2 * y - 1
    shape = len(sizes), np.size(y[0])
    penalty, formula = draw_penalty(dice, strength, shape, _bounds(dice, sizes), sizes)
    intercept = not dice.chance(0.25, "no intercept")
    estimator = dg.DualGapClassifier if kind == "classes" else dg.DualGapRegressor
    model = estimator(loss, penalty, alpha=strength, fit_intercept=intercept)
    return model, Reference(X, y, oracle, formula, intercept, weights)


def _sgd(dice, name, strength, sizes, data):
    """Several classes are one against the rest, and weights are not normalised."""
    X, y, weights = data
    _, oracle, kind = LOSSES[name]
    total = len(y) if weights is None else weights.sum()
    ratio = dice.pick(0.0, 0.15, 1.0, name="l1_ratio")
    estimator = linear_model.SGDRegressor
    if kind == "classes":
        estimator, y = linear_model.SGDClassifier, y[:, None] == np.unique(y)
        y = y[:, 1:] if y.shape[1] == 2 else y
        y = y if name == "logistic" else 2 * y - 1
    model = estimator(
        SGD_LOSSES[name],
        penalty="elasticnet",
        alpha=strength * total / len(y),
        l1_ratio=ratio,
        epsilon=getattr(oracle, "epsilon", 1.0),
        fit_intercept=not dice.chance(0.25, "no intercept"),
    )
    penalty = NetPenalty(ratio * strength, (1 - ratio) * strength, np.ones(len(sizes)))
    return model, Reference(X, y, oracle, penalty, model.fit_intercept, weights)


def _can_be_searched(model, data):
    """By a ridge search, which has no constraints and must leave a sample out."""
    if type(model) not in (dg.DualGapRidge, dg.DualGapRidgeClassifier):
        return False
    is_plain = model.bounds is model.penalty_weights is None and not model.positive
    return is_plain and model.alpha > 0 and len(data[1]) > 1


def draw(seed):
    dice = Dice(seed)
    general = dice.rng.random() < 0.25
    named = WIDER_TARGETS if dice.is_wider else TARGETS
    name = dice.pick(*(LOSSES if general else named), name="model")
    kind = LOSSES[name][2] if general else named[name]
    n = dice.pick(1 + (kind == "classes"), 3, 8, 8, 20, 20, 50, 50, 150, name="n")
    p = dice.pick(1, 2, 4, 4, 8, 8, 25, name="p")
    if dice.is_delicate:
        n, p = dice.pick(8, 20, 50, 50, name="n"), dice.pick(3, 4, 8, 8, 12, name="p")
    X = _columns(dice, n, p)
    y, unit = _targets(dice, X, kind)
    X, scales = _in_units(dice, X)
    X = FORMATS[dice.pick("C", "C", "F", "csr", *FORMATS, name="format")](X)
    data = X, y, _weights(dice, n)
    if name in ("Poisson", "Gamma", "Tweedie") and dice.chance(0.3, "exposure"):
        data += (dice.rng.normal(size=n),)
    if (
        dice.is_wider
        and name in ("Logistic", "Softmax")
        and dice.chance(0.3, "exposure")
    ):
        n_classes = len(np.unique(y))
        data += (dice.rng.normal(size=(n, n_classes) if n_classes > 2 else n),)
    power = dice.pick(-9, -6, -4, -3, -2, -2, -1, -1, 0, 2, name="strength")
    strength = float(dice.magnitude(power - 1, power) * unit * np.median(scales))
    if not general and dice.chance(0.1, "no penalty"):
        strength = 0.0
    if dice.extreme(0.2, "extreme strength"):
        strength = float(
            dice.magnitude(*dice.pick((-300, -40), (-40, -9), (-40, -9), (3, 300)))
        )
        dice.traits["strength"] = f"{strength:.0e}"
    if dice.is_delicate:
        is_free = not general and dice.chance(0.4, "no penalty")
        powers = dice.pick((-300, -40), (-40, -9))
        strength = 0.0 if is_free else float(dice.magnitude(*powers))
        dice.traits["strength"] = f"{strength:.0e}"
    sizes = (1 if kind == "counts" else unit) / scales
    pose = _general if general else _named
    is_softmax = name == "logistic" and y.max() > 1
    if seed >= WIDEST and name in SGD_LOSSES and y.ndim == 1 and not is_softmax:
        pose = _sgd if dice.chance(0.3, "SGD") else pose
    model, reference = pose(dice, name, strength, sizes, data)
    model.set_params(tol=dice.pick(1e-3, 1e-6, 1e-6, 1e-6, 1e-6, 1e-10, name="tol"))
    model.set_params(max_iter=1000)
    solvers = ["auto"]
    if chosen := dice.chance(0.35, "chosen solver"):
        solvers = dice.rng.permutation(SOLVERS).tolist()
        model.set_params(max_iter=30)
    if stopped := dice.chance(0.15, "stopped"):
        model.set_params(max_iter=dice.pick(1, 2, 3, 5, 10))
    must_converge = not (chosen or stopped) and model.tol >= 1e-6
    route = "fit"
    if dice.extreme(0.25, "other route"):
        has_path = strength > 0 and name != "LinearRegression"
        is_whole = len(data) > 3 or name == "GroupLasso" and model.standardize
        routes = ["certify", "quick certify", "path"][: 2 + has_path]
        is_whole |= "crammer_singer" in dice.traits
        routes += ["dask"] * 2 * (name in ON_DASK and not is_whole)
        route = dice.pick(*routes, name="route")
        solvers = ["auto"] if route == "dask" else solvers
    elif seed >= WIDEST and _can_be_searched(model, data):
        route = dice.pick("fit", "search", name="route")
    return Case(model, data, reference, dice.traits, solvers, must_converge, route)


def draw_kernel_machine(seed):
    """The model, the arguments of its fit, and what was drawn."""
    dice = Dice(seed)
    name = dice.pick("SVC", "SVR", "Ridge", "Logistic", name="model")
    X = _columns(
        dice, dice.pick(3, 8, 20, 40, name="n"), dice.pick(1, 2, 4, 8, name="p")
    )
    is_classifier = name in ("SVC", "Logistic")
    y, unit = _targets(dice, X, "classes" if is_classifier else "real")
    X, scales = _in_units(dice, X)
    X = FORMATS[dice.pick("C", "C", "F", "csr", "C32", name="format")](X)
    kernel = dice.pick("rbf", "rbf", "linear", "poly", "laplacian", name="kernel")
    strength = float(dice.magnitude(*dice.pick((-2, 2), (-2, 2), (-6, -2), (-40, 40))))
    dice.traits["strength"] = f"{strength:.0e}"
    options = {"alpha": strength} if name == "Ridge" else {"C": 1 / strength}
    if name == "SVR":
        options["epsilon"] = dice.pick(0, 0.1) * unit
    model = getattr(dg, f"DualGapKernel{name}")(
        kernel=kernel,
        gamma=float(dice.magnitude(-2, 1) / np.median(scales) ** 2),
        degree=dice.pick(2, 3),
        coef0=dice.pick(0.0, 1.0),
        max_iter=dice.pick(1000, 1000, 1000, 1, name="max_iter"),
        **options,
    )
    return (
        model,
        (X, y > 0 if is_classifier else y, _weights(dice, X.shape[0])),
        dice.traits,
    )
