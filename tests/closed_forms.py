"""The general penalties at any size, with conjugates that need no CVXPY."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from oracle import NetPenalty
from oracle_family import BoxedPenalty

from sklearn_dualgap import penalties


@dataclass
class Norm:
    """`contains` tells whether a matrix is in the dual unit ball."""

    alpha: float
    terms: object
    contains: object

    def expression(self, W):
        return self.alpha * self.terms(W), []

    def value(self, W):
        return self.alpha * float(self.terms(cp.Constant(W)).value)

    def conjugate(self, U, slack):
        assert self.contains(U / self.alpha, slack / self.alpha)
        return 0.0


@dataclass
class Constraint:
    """`usage` is at most 1, or exactly 1 on a simplex."""

    usage: object
    support: object
    simplex: bool = False

    def expression(self, W):
        used = self.usage(W)
        return 0, [used == 1, W >= 0] if self.simplex else [used <= 1]

    def value(self, W):
        used = self.usage(cp.Constant(W)).value
        assert np.max(used) <= 1 + 1e-12
        assert not self.simplex or (used.min() >= 1 - 1e-12 and W.min() >= 0)
        return 0.0

    def conjugate(self, U, slack):
        return self.support(U)


def _flat(W):
    return cp.vec(W, order="C")


def _excess(U, slack):
    return (np.abs(U) - slack).clip(0)


def _nested(alpha, groups, weights, order, l1=0.0):
    """Groups come before those that hold them, so each can absorb its part in turn."""
    pairs = list(zip(groups, weights, strict=True))

    def terms(W):
        norms = sum(weight * cp.norm(_flat(W[g]), order) for g, weight in pairs)
        return norms + l1 * cp.sum(cp.abs(W))

    def contains(U, slack):
        left = _excess(U, slack + l1)
        for group, weight in pairs:
            part = left[group]
            if order == 2:
                left[group] *= max(0, 1 - weight / (np.hypot.reduce(part, None) or 1))
            else:
                tops = np.sort(part, axis=None)[::-1].cumsum() - weight
                level = (tops / np.arange(1, part.size + 1)).max()
                left[group] = np.minimum(part, max(level, 0))
        return not left.any()

    return Norm(alpha, terms, contains)


def _sorted_l1(alpha, weights):
    def contains(U, slack):
        sizes = np.sort(_excess(U, slack), axis=None)[::-1]
        return (sizes.cumsum() <= weights.cumsum()).all()

    return Norm(alpha, lambda W: cp.dotsort(cp.abs(_flat(W)), weights), contains)


def _within_spectral_ball(U, slack):
    return np.linalg.norm(U, 2) <= 1 + np.linalg.norm(slack)


def draw_penalty(dice, alpha, shape, bounds, sizes):
    """A penalty of the package, and the oracle of alpha times it."""
    p, everything = shape[0], [list(range(shape[0]))]
    groups, factors = dice.groups(p), dice.factors(p)
    tree = [g[:1] for g in groups if len(g) > 1] + groups
    tree += everything if len(groups) > 1 else []
    weights, tree_weights = (dice.factors(len(each), [0, 1]) for each in (groups, tree))
    slope = np.sort(dice.magnitude(-1, 1, p * shape[1]))[::-1]
    radius = float(np.median(sizes) * dice.magnitude(-2, 2))
    sides = [np.zeros(shape) + side[:, None] for side in bounds]
    box = [np.zeros(shape) + sign * radius for sign in (-1, 1)]
    options = {
        "l1": (penalties.L1(factors), NetPenalty(alpha, 0, factors)),
        "l2": (penalties.SquaredL2(), NetPenalty(0, alpha, np.ones(p))),
        "net": (
            penalties.ElasticNet(0.5, 0.5, lower=bounds[0], upper=bounds[1]),
            BoxedPenalty(alpha / 2, alpha / 2, *sides),
        ),
        "box": (penalties.Box(-radius, radius), BoxedPenalty(0, 0, *box)),
        "l2_norm": (penalties.L2Norm(), _nested(alpha, everything, [1], 2)),
        "linf_norm": (penalties.LInfNorm(), _nested(alpha, everything, [1], "inf")),
        "slope": (penalties.SortedL1(slope), _sorted_l1(alpha, slope)),
        "trace": (
            penalties.TraceNorm(),
            Norm(alpha, cp.normNuc, _within_spectral_ball),
        ),
        "group_l2": (
            penalties.GroupL2(groups, weights),
            _nested(alpha, groups, weights, 2),
        ),
        "group_linf": (
            penalties.GroupLInf(groups, weights),
            _nested(alpha, groups, weights, "inf"),
        ),
        "sparse_group": (
            penalties.SparseGroup(groups, l1=0.4, weights=weights),
            _nested(alpha, groups, weights, 2, 0.4),
        ),
        "tree_l2": (
            penalties.TreeL2(tree, tree_weights),
            _nested(alpha, tree, tree_weights, 2),
        ),
        "tree_linf": (
            penalties.TreeLInf(tree, tree_weights),
            _nested(alpha, tree, tree_weights, "inf"),
        ),
        "l1_ball": (
            penalties.L1Ball(radius),
            Constraint(
                lambda W: cp.sum(cp.abs(W)) / radius, lambda U: radius * np.abs(U).max()
            ),
        ),
        "l2_ball": (
            penalties.L2Ball(radius),
            Constraint(
                lambda W: cp.norm(_flat(W)) / radius,
                lambda U: radius * np.linalg.norm(U),
            ),
        ),
        "simplex": (
            penalties.Simplex(radius),
            Constraint(
                lambda W: cp.sum(W, axis=0) / radius,
                lambda U: radius * U.max(axis=0).sum(),
                simplex=True,
            ),
        ),
    }
    return options[dice.pick(*options, name="penalty")]
