"""A certificate for a model that is already fitted."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._certificate import (
    Witness,
    best_multiple,
    bound_below,
    find_witness,
    prove,
    trivial_witness,
)
from .._driver import MAX_ITER, Check, Settings, solve
from .._estimators.parameters import BOOLEAN, COMMON_RULES, InvalidParameterError
from .._problem import Point
from .._utils.typing import Array
from .._utils.warnings import warn
from ..solvers import resolve
from . import location, split
from .posing import Part, pose
from .unwrap import final_estimator

_SLACK = 0.01  # of the model's gap: what the refined witness may still be missing
_CHECK_SPACING = 1.1  # of the iterations, as a proof may cost many of them
_LOOSE_TOL, _TIGHT_TOL = 1e-6, 1e-10


@dataclass(frozen=True, eq=False)
class Certificate:
    """What :func:`certify` has proved about a model.

    The least possible objective lies between ``dual_objective`` and ``best_objective``.
    Independent problems, such as several targets or one-vs-rest, add up.

    Attributes
    ----------
    objective : float
        The model's objective, as a weighted mean loss plus a penalty.
    dual_objective : float
        A lower bound on the objective of every model.
    duality_gap : float
        ``objective - dual_objective``: the most that any model could gain.
    relative_gap : float
        ``duality_gap`` over ``objective``, or over a millionth of the objective
        without coefficients if that is larger. Of independent problems, the largest.
    best_objective : float
        The lowest objective that ``certify`` reached. ``objective - best_objective``
        can certainly be gained.
    loss_gap, penalty_gap : float
        The two parts of ``duality_gap``. Neither is negative.
    radius : float
        The exact solution lies within this Euclidean distance of ``coef_``. It is
        ``inf`` unless the problem is known to be strongly convex.
    dual_coef : ndarray of shape (n_samples,) or (n_samples, n_outputs)
        A feasible dual point: the witness of ``dual_objective``.
    sample_gaps : ndarray of shape (n_samples,)
        Each sample's share of ``loss_gap``.
    feature_gaps : ndarray of shape (n_features,) or None
        Each feature's share of ``penalty_gap``; those of a group have equal shares.
        An intercept that liblinear penalised adds a last entry. None if the penalty is
        not a sum over features or disjoint groups.
    proven_zero : ndarray of bool, shaped like ``coef_``
        True where the coefficient is zero in every exact solution. False proves
        nothing.
    """

    objective: float
    dual_objective: float
    duality_gap: float
    relative_gap: float
    best_objective: float
    loss_gap: float
    penalty_gap: float
    radius: float
    dual_coef: Array = field(repr=False)
    sample_gaps: Array = field(repr=False)
    feature_gaps: Array | None = field(repr=False)
    proven_zero: Array = field(repr=False)

    def __str__(self) -> str:
        rows = {
            "objective": f"{self.objective:.10g}",
            "best_objective": f"{self.best_objective:.10g}",
            "dual_objective": f"{self.dual_objective:.10g}",
            "duality_gap": f"{self.duality_gap:.3g}",
            "relative_gap": f"{self.relative_gap:.3g}",
            "radius": f"{self.radius:.3g}",
            "proven_zero": f"{self.proven_zero.sum()} of {self.proven_zero.size}",
        }
        return "\n".join(f"{name:<16}{value}" for name, value in rows.items())


def certify(
    estimator: Any,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    offset: Any = None,
    refine: bool = True,
    max_time: float | None = None,
) -> Certificate:
    """Prove how close a fitted model is to the minimum of its own objective.

    The model is not changed. :ref:`certify` lists the models that are known.

    Parameters
    ----------
    estimator : estimator
        A fitted linear model of scikit-learn, or one of this package's: alone, at the
        end of a ``Pipeline``, or inside a fitted search.
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The training data, as passed to ``estimator.fit``.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        The training targets.
    sample_weight : array-like of shape (n_samples,), default=None
        The weights that the model was fitted with.
    offset : array-like of shape (n_samples,), default=None
        The offset that the model was fitted with, if its ``fit`` takes one.
    refine : bool, default=True
        Whether to solve the problem, from the model, for a witness that makes the gap
        tight. If False, the witness comes from the model's own gradient or its
        ``dual_coef_``: a few passes over X give a true but often far larger gap.
    max_time : float, default=None
        The most seconds to spend on refining. The gap is true whenever that ends.

    Returns
    -------
    certificate : Certificate
        The gap, its witness, its parts, and what it says of the exact solution.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Lasso
    >>> from sklearn_dualgap import certify
    >>> X, y = load_diabetes(return_X_y=True)
    >>> certificate = certify(Lasso(alpha=0.5).fit(X, y), X, y)
    >>> certificate.relative_gap < 1e-6, int(certificate.proven_zero.sum())
    (True, 6)
    """
    started = time.perf_counter()
    for name, value, rule in (
        ("refine", refine, BOOLEAN),
        ("max_time", max_time, COMMON_RULES["max_time"]),
    ):
        if not rule.accepts(value):
            raise InvalidParameterError(
                f"{name} must be {rule.description}. Got {value!r} instead."
            )
    model, transformers = final_estimator(estimator)
    for transformer in transformers:
        X = transformer.transform(X)
    deadline = np.inf if max_time is None else started + max_time
    with np.errstate(all="ignore"):
        parts = pose(model, X, y, sample_weight, offset)
        if not all(np.isfinite(part.point.objective) for part in parts):
            raise ValueError(
                f"The objective of this {type(model).__name__} is not finite: its "
                "coefficients break its constraints, overflow or hold NaN."
            )
        proofs = [_quick_proof(part) for part in parts]
        if refine:
            proofs = [_refined(proof, started, deadline) for proof in proofs]
        certificate = _summarise(parts, proofs, model.coef_.shape)
    if not all(proof.is_finished for proof in proofs):
        warn(
            "certify stopped short of a tight witness. The gap is true, but only "
            f"{certificate.objective - certificate.best_objective:.3g} of its "
            f"{certificate.duality_gap:.3g} is known to be the model's own.",
            ConvergenceWarning,
        )
    return certificate


@dataclass(frozen=True)
class _Proof:
    """The model's point, the best point known, and a witness for both."""

    point: Point
    best: Point
    witness: Witness
    convexity: float
    is_finished: bool = True

    @property
    def bound(self) -> float:
        return bound_below(self.point, self.point.objective, self.witness.value)

    @property
    def gap(self) -> float:
        return self.point.objective - self.bound

    @property
    def relative_gap(self) -> float:
        return self.best.problem.relative_gap(self.gap, self.point.objective)

    @property
    def radius(self) -> float:
        """Directly, or by way of the best point."""
        return min(
            float(np.linalg.norm(self.point.coef - centre.coef))
            + location.radius(location.padded_gap(centre, self.witness), self.convexity)
            for centre in (self.point, self.best)
        )


def _strongest(*witnesses: Witness) -> Witness:
    return max(witnesses, key=lambda witness: witness.value)


def _quick_proof(part: Part) -> _Proof:
    point, problem = part.point, part.point.problem
    witnesses = [best_multiple(problem, find_witness(point.with_best_intercept()))]
    if part.theta is not None:
        witnesses.insert(0, find_witness(point, part.theta))
    proofs = [prove(point, witness, tol=0.0) for witness in witnesses]
    proof = max(proofs, key=lambda each: each.bound)
    point.objective = proof.objective
    if part.stated is not point:
        stated = prove(part.stated, trivial_witness(part.stated.problem), tol=0.0)
        part.stated.objective = stated.objective
    return _Proof(part.stated, point, proof.witness, problem.penalty.strong_convexity)


def _refined(proof: _Proof, started: float, deadline: float) -> _Proof:
    point, problem = proof.point, proof.best.problem
    proof = replace(proof, convexity=proof.convexity + location.loss_convexity(problem))
    if proof.gap <= _TIGHT_TOL * point.objective:
        return proof

    def is_tight(check: Check, relative: float = 0.0, _: Any = None) -> bool:
        gap = point.objective - check.dual_objective
        return relative <= _LOOSE_TOL and check.duality_gap <= _SLACK * gap

    settings = Settings(_TIGHT_TOL, MAX_ITER, started, deadline, observer=is_tight)
    settings = replace(settings, observer_spacing=_CHECK_SPACING)
    solution = solve(problem, resolve("auto", problem), settings, proof.best)
    return _Proof(
        point,
        min(proof.best, solution.point, key=lambda each: each.objective),
        _strongest(
            prove(
                solution.point, solution.witness.scaled(problem, 1.0), tol=0.0
            ).witness,
            solution.witness,
            proof.witness,
        ),
        proof.convexity,
        is_tight(solution.history[-1]) or solution.relative_gap <= _LOOSE_TOL,
    )


def _summarise(
    parts: list[Part], proofs: list[_Proof], shape: tuple[int, ...]
) -> Certificate:
    thetas, by_sample, by_feature, zeros, penalty_gap = [], [], [], [], 0.0
    for part, proof in zip(parts, proofs, strict=True):
        point, witness = proof.point, proof.witness
        thetas.append(part.data.for_all_rows(witness.theta))
        gaps = split.sample_gaps(part.point.problem, point, witness)
        own = split.penalty_gap(point, witness)
        # The allowance for rounding counts as the samples'.
        gaps += max(proof.gap - gaps.sum() - own, 0) * point.problem.weights
        by_sample.append(part.data.for_all_rows(gaps[:, None])[:, 0])
        if (shares := split.feature_gaps(point, witness)) is not None:
            by_feature.append(shares)
        penalty_gap += own
        least_gap = location.padded_gap(proof.best, witness)
        zeros.append(location.zero_mask(part.point.problem, witness, least_gap))
    objective = sum(proof.point.objective for proof in proofs)
    bound = sum(proof.bound for proof in proofs)
    theta = np.hstack(thetas)
    return Certificate(
        objective=objective,
        dual_objective=bound,
        duality_gap=objective - bound,
        relative_gap=max(proof.relative_gap for proof in proofs),
        best_objective=max(sum(proof.best.objective for proof in proofs), bound),
        loss_gap=float(np.sum(by_sample)),
        penalty_gap=penalty_gap,
        radius=float(np.linalg.norm([proof.radius for proof in proofs])),
        dual_coef=theta[:, 0] if theta.shape[1] == 1 else theta,
        sample_gaps=np.sum(by_sample, axis=0),
        feature_gaps=np.sum(by_feature, axis=0) if by_feature else None,
        proven_zero=np.hstack(zeros)[: shape[-1]].T.reshape(shape),
    )
