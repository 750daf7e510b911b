"""From a witness to a bound that holds in exact arithmetic.

Most fits are well scaled, and a bound on the rounding errors of their products costs
next to nothing. Where it would cost more, the products are taken again in twice the
precision, and the gap is summed from each sample's Fenchel-Young term.
"""

from functools import partial
from math import sqrt
from typing import NamedTuple, TypeVar

import numpy as np

from .._design import Products
from .._numerics import (
    EPSILON,
    PAIRWISE_ERROR,
    Twofold,
    inner,
    strips,
    summation_error,
    weighted_sizes,
    weighted_sums,
)
from .._problem import Block, Point, Problem
from .._utils.typing import Array
from .equalities import centred_pulls
from .kernel import kernel_terms
from .metric import metric_of
from .negligible import penalised_features
from .witness import Witness, compensated_witness, trivial_witness

# Of the objective. The first keeps `dual_objective_` equal to the witness's own value
# to nine digits; the second is less than the rounding of any check that a user makes.
_LARGEST_PLAIN_ALLOWANCE = 3e-10
_UNNOTICEABLE = 1e-13
_SHARE_OF_TOL = 0.05  # that a plain allowance may take
_REFUTING = 1e-3  # of the objective: far more than the last digits of columns can gain
_OVERSHOOT = 64 * EPSILON  # of the objective: more than the last sums can explain
_LINEAR_NOISE = 1e-3  # in predictions: over which an exponential keeps its slope

Sizes = TypeVar("Sizes", float, Array)  # of one problem, or of each of several


class Proof(NamedTuple):
    """No model has an objective below `witness.value`; `objective` is the point's."""

    objective: float
    witness: Witness

    @property
    def bound(self) -> float:
        return self.witness.value


def plain_share(tol: float) -> float:
    """Of the objective: the largest allowance that needs no compensated sums."""
    return min(max(_SHARE_OF_TOL * tol, _UNNOTICEABLE), _LARGEST_PLAIN_ALLOWANCE)


def prove(point: Point, witness: Witness, tol: float) -> Proof:
    """The point's predictions must be from scratch."""
    proof = _proof(point, witness, tol)
    # The model may owe much to columns that the witness takes for dependent. Its plain
    # objective is then mostly rounding, so the proven one counts too.
    objective = min(point.objective, proof.objective)
    if not (witness.repair and _neglected(witness, point)[0] > _REFUTING * objective):
        return proof
    trivial = trivial_witness(point.problem)
    return _proof(point, trivial._replace(compensated=witness.compensated), tol)


def _proof(point: Point, witness: Witness, tol: float) -> Proof:
    problem, objective, given = point.problem, point.objective, witness
    budget = plain_share(tol) * problem.gap_scale(objective)
    if problem.scaling_penalty is not problem.penalty and not witness.is_proven:
        witness = _clear_of_thresholds(point, witness, budget)
    if problem.is_kernel:
        objective, witness, allowance = kernel_terms(point, witness, budget)
    elif witness.compensated:
        objective, witness, allowance = _recomputed(point, witness)
    elif not (allowance := _plain_allowance(point, witness, budget)) <= budget:
        witness = compensated_witness(point, witness)
        objective, witness, allowance = _recomputed(point, witness)
    allowance += _penalised_residues(witness, point)
    if not allowance <= _UNNOTICEABLE * witness.value:
        witness = witness._replace(value=witness.value - allowance)
    if not witness.value > 0 and not problem.is_paired:
        trivial = trivial_witness(problem)
        if not witness.value > trivial.value:
            witness = trivial._replace(compensated=witness.compensated)
    elif not witness.value > 0:
        witness = witness._replace(value=0.0)
    if given.is_proven and not problem.is_kernel:  # it need not pay a second allowance
        value = given.value - max(_neglected(given, point))
        value -= _penalised_residues(given, point)
        witness = given._replace(value=value) if value > witness.value else witness
    return Proof(objective, witness._replace(is_proven=True))


def _clear_of_thresholds(point: Point, witness: Witness, budget: float) -> Witness:
    """Scaled so that no rounding carries a pull past its L1 term, or else compensated.

    Whoever recomputed the bound would multiply such an excess by a far bound.
    """
    problem, design = point.problem, point.problem.design
    error = summation_error(design.n_samples) * problem.norm(witness.theta)
    errors = 2 * error * design.magnitudes
    if problem.fit_intercept:  # centring a column moves its pull by the imbalance
        imbalance = np.abs(point.sums_of(witness.theta)[0]).max()
        errors += imbalance * np.abs(design.moments.means)
    cleared = witness.scaled(problem, _worst_pulls(problem, witness, errors)[0])
    if witness.value - cleared.value <= budget:
        return cleared
    return witness if witness.compensated else compensated_witness(point, witness)


def _neglected(witness: Witness, point: Point) -> tuple[float, float]:
    """What the neglected pulls on dependent columns gain at this point, and what they
    could. Huge coefficients make them count."""
    if not (repair := witness.repair):
        return 0.0, 0.0
    coef, imbalance = point.coef, repair.residues[-1]
    gained = inner(repair.residues[:-1], coef)
    if imbalance.any():
        products = Products.of(point.problem.centred, compensated=True)
        raw = products.raw_intercept(coef, Twofold.of(-point.intercept))
        gained -= inner(imbalance, raw.rounded())
    return gained, inner(repair.doubts, np.abs(coef))


def _penalised_residues(witness: Witness, point: Point) -> float:
    """What those pulls cost under a penalty, as only free columns may be neglected."""
    if not (witness.repair and witness.repair.residues[:-1].any()):
        return 0.0
    penalty, residues = point.problem.penalty, witness.repair.residues[:-1]
    has_residue = np.count_nonzero(residues, axis=1) > 0
    is_penalised = penalised_features(point, witness.theta, has_residue)
    pulls = witness.pulls + residues * is_penalised[:, None]
    scale = penalty.dual_scale(pulls)
    rise = penalty.conjugate(scale * pulls) - penalty.conjugate(scale * witness.pulls)
    return (1 - scale) * abs(witness.value) + max(rise, 0.0)


def bound_below(point: Point, objective: float, bound: float) -> float:
    """The bound as it is reported: never above the objective.

    No gap is known to less than rounding, and a bound that overshoots the objective
    shows how much rounding there is.
    """
    if not bound < np.inf:  # it has overflowed, and no objective is negative
        return 0.0
    if not bound > objective * (1 - 2 * EPSILON):
        return bound
    least = 2 * EPSILON * abs(objective) if point.coef.any() else 0.0
    overshoot = bound - objective
    noise = overshoot if overshoot > _OVERSHOOT * abs(objective) else 0.0
    return objective - max(least, min(noise, abs(objective)))


def _plain_allowance(point: Point, witness: Witness, budget: float) -> float:
    """From the sizes of the terms; no sharper than the budget needs."""
    problem, design = point.problem, point.problem.design
    rounding, norm = summation_error(design.n_samples), problem.norm(witness.theta)
    own = rounding * (abs(point.objective) + abs(witness.value))
    if witness.repair:
        move = witness.repair.move
        question = partial(_sample_terms, point.coef, point.intercept, False, True)
        terms = problem.rows(witness.theta).total(question)
        own += witness.repair.length * np.sqrt(terms.gradient_square)
    else:
        sums, size = point.sums_of(witness.theta)
        share = _share_of_outputs(problem, sums, size, rounding)
        move, own = 2 * share * norm, own + share * own / rounding
    error = rounding * norm + move  # of a pull, over the size of its column
    in_predictions = partial(prediction_allowance, point, error)
    if (convexity := problem.penalty.strong_convexity) > 0:
        # By Cauchy and Schwarz over all columns at once, which needs no pass over X.
        length, spread = sqrt(inner(point.coef, point.coef)), design.norm_bound
        pull = sqrt(inner(witness.pulls, witness.pulls)) + error * spread
        in_conjugate = error * spread * (pull / convexity + length)
        if (total := own + in_predictions(spread * length) + in_conjugate) <= budget:
            return total
    sizes = design.magnitudes
    terms = float(weighted_sizes(sizes, point.coef).max())
    is_plain = problem.has_rows and problem.offset is None and not witness.repair

    def about_the_model() -> float:
        in_norm = error * sqrt(inner(sizes, sizes))
        return own + _about_the_model(point, witness, in_norm, terms)

    is_curved = convexity > 0 and is_plain
    # It copies no table, so it goes first where those are large.
    early = about_the_model() if is_curved and problem.has_large_tables else None
    if early is not None and early <= budget:
        return early
    scale, rise = _worst_pulls(problem, witness, error * sizes)
    lost = (1 - scale) * abs(witness.value)  # as the dual objective is concave
    total = own + in_predictions(terms) + rise
    if total < budget < total + lost:
        lost = max(witness.value - witness.scaled(problem, scale).value, 0.0)
    if total + lost > budget and is_curved:
        return about_the_model() if early is None else early
    return total + lost


def prediction_allowance(point: Point, error: float, terms: float) -> float:
    """For pulls off by `error` times their columns' sizes, and for rounded predictions.

    `terms` is the sum of the coefficients' sizes times those of their columns.
    """
    problem = point.problem
    terms += float(np.abs(point.intercept).max())
    if problem.offset is not None:
        terms += problem.norm(problem.offset)
    noise = summation_error(problem.design.n_features) * terms
    return problem.n_outputs**0.5 * (error * terms + _loss_error(point, noise))


def _about_the_model(
    point: Point, witness: Witness, error: float, terms: float
) -> float:
    """Under a strongly convex penalty, for pulls that are off by `error` in norm.

    The same bound is also the mean of d(theta) - theta z, plus <pulls, coef> less the
    conjugate. That is flat in the pulls at the optimum, and has a known curvature.
    """
    problem, theta, z = point.problem, witness.theta, point.predictions
    penalty, norm = problem.penalty, problem.norm(theta)
    rounding = summation_error(max(problem.design.n_samples, point.coef.size))
    overlap, size = _overlap(witness.pulls, point.coef)
    total = penalty.value(point.coef) + penalty.conjugate(witness.pulls)
    slack = max(total - overlap, 0) + rounding * (abs(total) + size)
    curvature = 1 / penalty.strong_convexity
    allowance = error * (sqrt(2 * slack * curvature) + error * curvature / 2)
    in_samples, their_size = problem.overlap(theta, z)
    allowance += abs(overlap - in_samples) + PAIRWISE_ERROR * size
    allowance += rounding * their_size
    terms += float(np.abs(point.intercept).max())
    noise = problem.n_outputs**0.5 * summation_error(problem.design.n_features) * terms
    smoothness = problem.loss.smoothness
    if smoothness < np.inf:
        return allowance + noise * (norm + point.theta_norm + smoothness * noise)
    return allowance + noise * norm + _loss_error(point, noise)


def _overlap(pulls: Array, coef: Array) -> tuple[float, float]:
    """The sum of their products, pairwise, and that of the products' sizes."""
    parts = []
    for rows in strips(coef):
        products = pulls[rows] * coef[rows]
        parts.append((products.sum(), np.abs(products, products).sum()))
    overlaps, sizes = zip(*parts, strict=True)
    return float(np.sum(overlaps)), float(np.sum(sizes))


def imbalance_share(sums: Sizes, size: Sizes, rounding: float) -> Sizes:
    """The share by which some entries of a theta must shrink to balance it exactly.

    It has these weighted `sums`, and `size` is that of its entries' sizes.
    """
    return (size != 0) * (2 * abs(sums) / (size + (size == 0)) + rounding)


def _share_of_outputs(
    problem: Problem, sums: Array, size: float, rounding: float
) -> float:
    """Likewise for all the columns of one theta; 0 without an intercept."""
    if not problem.fit_intercept:
        return 0.0
    return imbalance_share(
        problem.n_outputs * float(np.abs(sums).sum()), size, rounding
    )


def smooth_loss_error(smoothness: float, objective: Sizes, noise: Sizes) -> Sizes:
    """From predictions off by `noise`: a loss that is never negative is no steeper."""
    return noise * ((2 * smoothness * abs(objective)) ** 0.5 + smoothness * noise)


def _loss_error(point: Point, noise: float) -> float:
    """What an error of this root mean square in the predictions does to the loss."""
    problem, smoothness = point.problem, point.problem.loss.smoothness
    if smoothness < np.inf:
        return smooth_loss_error(smoothness, point.objective, noise)
    if noise > _LINEAR_NOISE and not problem.loss.is_kinked:
        return np.inf
    return noise * (problem.norm(point.theta) + 1)  # at a kink, it jumps by about 1


def _worst_pulls(
    problem: Problem, witness: Witness, errors: Array
) -> tuple[float, float]:
    """If each feature's pulls may be off by its error: the scale that keeps them
    feasible, and the rise in the penalty's conjugate at that scale."""
    penalty, pulls = problem.penalty, witness.pulls
    errors = errors[:, None]
    errors = errors * ~witness.repair.tight if witness.repair else errors
    corners = [np.copysign(errors, pulls)]
    corners[0] += pulls
    if not penalty.is_symmetric:
        corners += [pulls + errors, pulls - errors]
    scales = [problem.scaling_penalty.dual_scale(corner) for corner in corners]
    scale = float(min(scales))
    if not all(each > 0 for each in scales):
        return 0.0, 0.0
    stated = penalty.conjugate(pulls if scale == 1 else scale * pulls)
    for corner in corners:
        corner *= scale
    rises = [abs(penalty.conjugate(corner) - stated) for corner in corners]
    return scale, sum(rises)


class _SampleTerms(NamedTuple):
    """Weighted sums of the loss, and of its linear minorant d(theta) - theta z.

    `size` bounds the terms that were added up, and `gradient_square` is the squared
    norm, in the metric, of the minorant's gradient in theta.
    """

    loss: float
    minorant: float
    size: float
    gradient_square: float


def loss_arguments(
    block: Block, coef: Array, intercept: Array, compensated: bool
) -> tuple[Array, Array]:
    """The targets and the predictions, shifted so that rounding them loses least."""
    design, y = block.design, block.y
    exact = design.compensated_matvec(coef) if compensated else design.matvec(coef)
    exact = Twofold.of(exact) + intercept
    if block.offset is not None:
        exact += block.offset
    if block.loss.depends_on_error:
        return (y - exact).rounded(), np.zeros(y.shape)
    if block.loss.couples_outputs:
        exact -= exact.rounded().max(axis=1, keepdims=True)
    return y, exact.rounded()


def _sample_terms(
    coef: Array, intercept: Array, compensated: bool, with_gradient: bool, block: Block
) -> _SampleTerms:
    loss, theta = block.loss, block.theta
    y, z = loss_arguments(block, coef, intercept, compensated)
    weights = block.weights[:, 0]

    def mean(values: Array) -> float:
        return float(np.sum(weights * values.sum(axis=1)))

    values, linear = loss.dual_value(y, theta), theta * z
    sizes = np.abs(theta)
    if values.shape != theta.shape:
        linear, sizes = (part.sum(axis=1, keepdims=True) for part in (linear, sizes))
    minorants, gradient_square = values - linear, 0.0
    if with_gradient:
        chords = np.divide(minorants, sizes, np.zeros(sizes.shape), where=sizes > 0)
        slack = metric_of(block).diagonal()
        gradient_square = mean(np.square(chords * np.sqrt(slack)))
    return _SampleTerms(
        mean(loss.profiled(y, z, weights).value(y, z)),
        mean(minorants),
        mean(np.abs(values)) + mean(np.abs(theta * z)),
        gradient_square,
    )


def _recomputed(point: Point, witness: Witness) -> tuple[float, Witness, float]:
    """The objective, the witness, and its allowance, from compensated products.

    The dual objective is the minorants' mean, plus <pulls, coef> less the conjugate.
    Near the optimum, neither part depends on theta or the pulls in the first order.
    """
    problem, coef = point.problem, point.coef
    norm, share = problem.norm(witness.theta), 0.0
    if witness.repair:
        move = witness.repair.move
    else:
        sums = centred_pulls(problem, witness.theta, True)[-1]
        size = problem.sums(witness.theta)[1]
        share = _share_of_outputs(problem, sums, size, 0.0)
        move = share * norm
    design = problem.design
    errors = move * problem.centred.magnitudes
    rounding = summation_error(design.n_samples) * EPSILON
    errors += rounding * norm * design.magnitudes
    scale, rise = _worst_pulls(problem, witness, errors)
    if scale < 1:
        witness = witness.scaled(problem, scale)
    question = partial(_sample_terms, coef, point.intercept, True, bool(witness.repair))
    terms = problem.rows(witness.theta).total(question)
    objective = point.objective_at(terms.loss)
    conjugate = problem.penalty.conjugate(witness.pulls)
    products = witness.pulls * coef
    value = terms.minorant + float(products.sum()) - conjugate
    loose = np.abs(coef) * ~witness.repair.tight if witness.repair else np.abs(coef)
    allowance = rise + scale * float(weighted_sums(errors, loose).sum())
    allowance += PAIRWISE_ERROR * (
        terms.size + float(np.abs(products).sum()) + abs(conjugate)
    )
    allowance += share * (abs(objective) + abs(terms.minorant))
    if witness.repair:
        allowance += witness.repair.length * np.sqrt(scale * terms.gradient_square)
    gained, doubted = _neglected(witness, point)
    value += min(gained, -doubted)
    return objective, witness._replace(value=value, compensated=True), allowance
