"""The bounds of many least-squares problems at once, from the rows or a Gram matrix.

Zero and every multiple of a balanced residual lie in the squared loss's dual domain, so
each bound is a few column sums. The manual's page on the mathematics derives both.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._design import (
    LEAST_SQUARE,
    CentredDesign,
    RowMoments,
    moment_error,
)
from .._loops.compensated import shifted_image
from .._loops.residuals import to_residuals
from .._numerics import (
    EPSILON,
    Twofold,
    column_sums,
    strips,
    summation_error,
    upper_factor,
    weighted_sums,
)
from .._problem import NULL_FRACTION, LeastSquares, RowPenalty, row_norms
from .._utils.typing import Array
from .cancelled import LEAST_VARIANCE, Answer, cancel_pulls
from .proof import plain_share

_PRODUCT_ERROR = 4 * EPSILON  # of a compensated sum, whose terms were rounded once
_CANCELLED = 1e-14  # of its terms: a pull on a free column that counts as zero
_PATH_NOISE = 1e-8  # of an objective, at worst: it is then right to about ten digits


class Proofs(NamedTuple):
    """For each problem, its objective and a bound on the least one.

    `theta` times each problem's scale is the witness, and `pulls` are theta's. If it is
    not `is_sharp`, the allowance shows in the bound's ninth digit.
    """

    objectives: Array
    bounds: Array
    theta: Array
    scales: Array
    pulls: Array
    is_sharp: bool


def feasible_scales(thresholds: Array, sizes: Array) -> Array:
    """For each problem, of pulls of at most these norms."""
    return 1 / np.maximum((sizes / thresholds).max(axis=1) * (1 + _PRODUCT_ERROR), 1)


def _allowed(penalty: RowPenalty, pulls: Array) -> Array:
    """The pulls that a coefficient at 0 may follow."""
    return np.maximum(pulls, 0) if penalty.positive else pulls


def _pull_sizes(penalty: RowPenalty, pulls: Array) -> Array:
    return row_norms(_allowed(penalty, pulls))


Model = tuple[Array, Array]  # the coefficients, by feature and output; the intercepts


def prove_residuals(
    batch: LeastSquares,
    exact: Model,
    shown: Model,
    tol: float,
    products: tuple[Array, Array] | None = None,
    curvatures: Array | None = None,
) -> Proofs:
    """The objectives of the `shown` model, and bounds from the residuals of the `exact`
    one, which it may be rounded from.

    `products` are the centred columns' with each other and with y, in float64.
    Without a penalty, `curvatures` are from `curvature_floor`, or else the bound is 0.
    """
    problem, penalty = batch.problem, batch.penalty
    own = _Residuals(batch, exact)
    own.curvatures = curvatures
    objectives = (own if shown is exact else _Residuals(batch, shown)).objectives
    budgets = plain_share(tol) * gap_scales(objectives, batch.null_objectives)
    rounding = summation_error(problem.design.n_samples + batch.width)
    if products and penalty.has_squares:
        pulls = products[1] - products[0] @ exact[0]
        share = moment_error(problem.design.n_samples, len(pulls))
        scales, bounds, allowances = own.about_the_model(
            pulls,
            lambda features: np.outer(own.magnitudes[features], share * own.terms).T,
        )
    else:
        pulls = problem.design.weighted_rmatvec(own.theta)
        scales, bounds, allowances = own.bounds(pulls, rounding)
    if not (is_sharp := bool((allowances <= budgets).all())):
        pulls = own.compensated_pulls()
        scales, bounds, allowances = own.bounds(pulls, _PRODUCT_ERROR)
        is_sharp = bool((allowances <= budgets).all())
    return Proofs(objectives, bounds - allowances, own.theta, scales, pulls, is_sharp)


def prove_by_cancelling(
    batch: LeastSquares,
    exact: Model,
    shown: Model,
    tol: float,
    answer: Answer,
    compensated: bool = False,
) -> Proofs:
    """As `prove_residuals` without a penalty, and without `curvatures`."""
    problem, own = batch.problem, _Residuals(batch, exact, compensated)
    other = own if shown is exact else _Residuals(batch, shown, compensated)
    references = gap_scales(other.objectives, batch.null_objectives)
    budgets = plain_share(tol) * references
    bounds, scales = np.zeros((2, len(budgets)))
    pulls, theta, allowances = np.zeros(problem.shape), own.theta, own.noise.copy()
    wanted = other.objectives > tol * references  # for the rest, 0 is bound enough
    targets = theta[:, wanted], budgets[wanted] / 2
    if wanted.any() and (found := cancel_pulls(problem.centred, answer, *targets)):
        theta[:, wanted], pulls[:, wanted], scales[wanted] = found.theta, found.pulls, 1
        allowances[wanted] += found.noise * own.norms[wanted] + found.gain
        squares = weighted_sums(problem.weights, np.square(found.theta))
        bounds[wanted] = squares / 2 - allowances[wanted]
    is_sharp = bool((allowances <= budgets).all())
    return Proofs(other.objectives, bounds, theta, scales, pulls, is_sharp)


class _Residuals:
    """A model's theta, and each problem's sums of it.

    The bounds are those of theta less its exact mean. Each method for them returns
    theta's scale, its dual objective there, and the allowance.
    """

    curvatures: Array | None = None

    def __init__(
        self, batch: LeastSquares, model: Model, compensated: bool = False
    ) -> None:
        problem, totals, design = batch.problem, batch.totals, batch.problem.design
        self.batch = batch
        self.penalty = batch.penalty
        self.coefs = batch.stacked(model[0])
        if compensated:
            image = design.compensated_matvec(model[0])
            self.theta = shifted_image(image, Twofold.of(model[1]))
        else:
            self.theta = design.matvec(model[0])
        intercepts = np.zeros(problem.n_outputs) if compensated else model[1]
        shifts, self.sums, squares, self.with_y = to_residuals(
            problem.y, self.theta, intercepts, problem.weights, problem.fit_intercept
        )
        self.squares, lengths = totals(squares), row_norms(self.coefs)
        self.objectives = totals(squares + shifts * shifts) / 2 + self.penalty.values(
            lengths
        )
        self.norms = np.sqrt(self.squares + LEAST_SQUARE)
        self.y_norms = np.sqrt(totals(batch.mean_squares) + LEAST_SQUARE)
        self.magnitudes = design.magnitudes
        self.terms = lengths @ self.magnitudes + self.y_norms
        # The error of a residual, and what that and the sum's do to the objective.
        noise = summation_error(design.longest_row + 2) * (
            self.terms + totals(np.abs(model[1]))
        )
        if compensated:  # the predictions are rounded once, and theta twice more
            largest = self.y_norms + np.sqrt(2 * self.objectives)
            noise *= summation_error(design.longest_row + 2)
            noise += _PRODUCT_ERROR * largest
        self.noise = noise * (2 * self.norms + noise)
        self.noise += (
            summation_error(design.n_samples + model[0].size // len(lengths))
            * self.objectives
        )

    def compensated_pulls(self) -> Array:
        """Takes theta's other sums again too."""
        problem = self.batch.problem
        weighted = self.theta * problem.weights[:, None]
        self.sums = column_sums(weighted).rounded()
        self.with_y = column_sums(weighted * problem.y).rounded()
        return problem.design.compensated_rmatvec(weighted).rounded()

    def bounds(self, pulls: Array, rounding: float) -> tuple[Array, Array, Array]:
        batch, problem = self.batch, self.batch.problem
        slips = rounding * self.norms
        imbalance = 0 * slips
        if problem.fit_intercept:
            imbalance = batch.totals(np.abs(self.sums)) + slips

        def errors_of(features: slice) -> Array:
            errors = slips[:, None] * self.magnitudes[features]
            if problem.fit_intercept:
                errors += imbalance[:, None] * np.abs(
                    problem.design.moments.means[features]
                )
            return errors

        if self.penalty.has_squares:
            scales, values, allowances = self.about_the_model(pulls, errors_of)
            return scales, values, allowances + imbalance * imbalance
        errors = errors_of(slice(None))
        sizes = _pull_sizes(self.penalty, batch.stacked(pulls))
        if not self.penalty.has_thresholds:
            if self.penalty.positive:  # a coefficient above 0 can also gain by falling
                sizes = np.where(self.coefs[:, :, 0] > 0, np.abs(pulls.T), sizes)
            return self._unpenalised(sizes, errors, imbalance)
        scales = feasible_scales(self.penalty.thresholds, sizes + errors)
        values = scales * (batch.totals(self.with_y) - scales * self.squares / 2)
        return scales, values, self.noise + (slips + imbalance) * self.y_norms

    def _unpenalised(
        self, sizes: Array, errors: Array, imbalance: Array
    ) -> tuple[Array, Array, Array]:
        """The pulls g that are left can gain at most g' G^-1 g / 2."""
        if self.curvatures is None:
            return np.zeros(len(sizes)), np.zeros(len(sizes)), self.noise
        gains = ((sizes + errors) ** 2 / self.curvatures).sum(axis=1) + imbalance**2
        limits = _CANCELLED * self.norms[:, None] * self.magnitudes
        scales = np.where((sizes > limits).any(axis=1), 0.0, 1.0)  # 0: no witness
        return scales, scales * self.squares / 2, self.noise + scales * gains

    def about_the_model(
        self, pulls: Array, errors_of: Callable[[slice], Array]
    ) -> tuple[Array, Array, Array]:
        """Under a square, where the pulls' errors count only in the second order."""
        stack, values, rises = self.batch.stacked(pulls), self.squares / 2, self.noise
        for features in strips(pulls):
            gains, doubts = self._about_features(stack, errors_of(features), features)
            values, rises = values + gains, rises + doubts
        return np.ones(len(values)), values, rises

    def _about_features(
        self, stack: Array, errors: Array, features: slice
    ) -> tuple[Array, Array]:
        """Their part of each bound, and of its allowance."""
        penalty, coefs = self.penalty.restricted(features), self.coefs[:, features]
        pulls = stack[:, features]
        answers = _allowed(penalty, pulls)
        sizes = excess = row_norms(answers)
        if penalty.has_thresholds:
            excess = np.maximum(sizes - penalty.thresholds, 0)
            answers = answers * (excess / np.maximum(sizes, LEAST_SQUARE))[:, :, None]
        reaches = 1 / penalty.squares
        moves = answers * reaches[:, None]  # to the coefficients that answer the pulls
        moves -= coefs

        def total(left: Array, right: Array) -> Array:
            return np.einsum("bj,j,bj->b", left, reaches, right)

        rises = np.einsum("bj,bj->b", errors, row_norms(moves)) + total(errors, errors)
        overlaps = np.einsum("bjk,bjk->bj", pulls, coefs)
        values = overlaps.sum(axis=1) - total(excess, excess) / 2
        rises += summation_error(stack[0].size + 4) * (
            np.abs(overlaps, overlaps).sum(axis=1) + total(excess, sizes)
        )
        return values, rises


def curvature_floor(
    X: CentredDesign, gram: Array, columns: Array, wanted: float
) -> tuple[float, Array] | None:
    """A share of the diagonal that is below these columns' part of `whole_gram`.

    The proof is that a factor exists with twice that taken off. After the wanted share,
    it tries the least for which rounding errors could not be the reason. Also returns
    that floor, which is infinite for the other columns: they must depend on these.
    """
    own = gram if len(columns) == len(gram) else gram[np.ix_(columns, columns)]
    if not (len(own) and (squares := own.diagonal()).min() > LEAST_VARIANCE):
        return None
    sizes = X.design.moments.mean_squares[columns] / squares
    least = moment_error(X.design.n_samples, len(own)) * float(sizes.sum())
    for share in (wanted, least) if wanted > least else (least,):
        shifted = own.copy()
        shifted.flat[:: len(own) + 1] = (1 - 2 * share) * squares
        if upper_factor(shifted) is not None:
            floor = np.full(len(gram), np.inf)
            floor[columns] = share * squares
            return share, floor
    return None


def gap_scales(objectives: Array, null_objectives: Array | float) -> Array:
    """`Problem.gap_scale`, of many problems."""
    return np.maximum(objectives, NULL_FRACTION * null_objectives)


class PathProofs(NamedTuple):
    """If `is_sharp`, the objectives are fit to be shown."""

    objectives: Array
    duality_gaps: Array
    relative_gaps: Array
    is_sharp: bool


def prove_from_moments(
    moments: RowMoments, penalty: RowPenalty, levels: Array, coefs: Array
) -> PathProofs:
    """Along a path, with the best intercepts. No row of X is read.

    The witness is a multiple of the exact residual, which is never formed. Its gap is
    the sum of the loss's Fenchel-Young term and the penalty's.
    """
    cross, rounding = moments.cross, moments.rounding
    pulls = cross - np.moveaxis(np.tensordot(moments.gram, coefs, (1, 1)), 0, 1)
    terms = moments.y_magnitude + row_norms(coefs) @ moments.magnitudes
    errors, noise = rounding * np.outer(terms, moments.magnitudes), rounding * terms**2
    overlaps = np.einsum("bjk,bjk->b", pulls, coefs)
    squares = moments.y_square - np.einsum("jk,bjk->b", cross, coefs) - overlaps
    sizes = _pull_sizes(penalty, pulls) + errors
    thresholds = levels[:, None] * penalty.thresholds
    scales, conjugates = np.ones(len(levels)), np.zeros(len(levels))
    if penalty.has_squares:
        excess = np.maximum(sizes - thresholds, 0)
        conjugates = (excess / penalty.squares * excess).sum(axis=1) / (2 * levels)
    else:
        scales = feasible_scales(thresholds, sizes)
    penalties = levels * penalty.values(row_norms(coefs))
    gaps = (1 - scales) ** 2 * (squares + noise) / 2 - scales * overlaps + noise
    gaps += (penalties + conjugates) * (1 + rounding)
    objectives = squares / 2 + penalties
    null = max(moments.y_square - noise.min(), 0) / 2
    references = np.maximum(gap_scales(objectives - noise, null), LEAST_SQUARE)
    gaps += noise / 2  # the objective's own error
    is_sharp = bool((noise <= _PATH_NOISE * references).all())
    return PathProofs(objectives, gaps, gaps / references, is_sharp)
