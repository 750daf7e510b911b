"""Proximal stochastic dual coordinate ascent (SDCA).

Minimises  loss(X w + b) + penalty(w)  by maximising the dual in one sample's variables
at a time. Follows Shalev-Shwartz and Zhang (2016), "Accelerated proximal stochastic
dual coordinate ascent for regularized loss minimization", with the shrinking of Hsieh,
Chang, Lin, Keerthi and Sundararajan (2008), "A dual coordinate descent method for
large-scale linear SVM".

SDCA needs a strongly convex penalty and no free intercept. Otherwise it runs inside the
proximal point method: a proximal term holds the weakly penalised coefficients and the
intercept near an anchor, which follows them. Short rows and wide tables under a ridge
are often solved far sooner than the condition number says, so they get one only once
they prove slow. A free scale is fixed during an epoch, and then follows theta's norm.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._design import Curvature
from ..._loops import sdca
from ..._numerics import TINY, inner, reciprocal, strips, weighted_sums
from ..._problem import Point, Problem
from ..._utils.parametrised import check_option
from ..._utils.typing import Array
from ...losses import CompiledLoss, FreeScaleLoss, PiecewiseQuadratic
from ...penalties import BlockPenalty
from .._base import ENTRIES_PER_CALL, Candidate, Progress, Solver
from .._frame import typical_response
from .damping import Damping
from .dual_face import face_step

# A remedy is worth its cost once the gap keeps this share of itself in each of so many
# epochs, after the first few: for a proximal term, and for steps on the face.
_SLOW_FOR_DAMPING, _SLOW_FOR_FACE = (0.65, 1, 3), (0.75, 5, 9)
_MAX_CONDITION = 30, 3  # without and with acceleration; a proximal term pays beyond
_HOPELESS = 1e9  # a condition number at which rounding spoils epochs without the term
_WARM = 0.1  # of the objective: a gap below which the witness beats zero as a start
_INTERCEPT_SHARE = 0.1  # how readily it moves, against a typical row's prediction
# The proximal term starts at this share of what gives a condition number of 1. It falls
# by a factor after an anchor that took few epochs, and rises after one that took many.
_FIRST_SHARE, _LEAST_SHARE, _SHARE_FACTOR = 0.3, 1e-8, 1.5
_QUICK_ANCHOR, _SLOW_ANCHOR = 2, 10
# One sample in so many gets up to as many extra visits, if they are enough to be worth
# a call, and leave only this share of the movement to the rest.
_BUSY, _FEWEST_BUSY, _REST = 12, 32, 0.4
# Up to this work, an epoch costs less than the Python around it. Shorter ones fill half
# of that with up to so many repeats.
_SHORT_EPOCH, _MAX_REPEATS = 6e4, 3
_SETTLED = 0.1  # of what remains anyway: more work on a part would not show
# Shrinking aims at this share of the gap, within so many epochs' work and so many
# calls.
_SHRUNK_GAP, _SHRUNK_WORK, _SHRUNK_EPOCHS = 1 / 30, 3, 40
# A free scale moves by this power of theta's share of its bound, up to this factor.
# Huber's own power of 1 is slow, as the outliers' theta does not answer; 8 oscillates.
_SCALE_GAIN, _SCALE_STEP = 4, 16
_NO_SOFTNESS = 1e-3  # of the target gap: as good as 0, but it can grow again


@dataclass(frozen=True)
class SDCA(Solver):
    """Stochastic dual coordinate ascent, for many sparse rows and an L2 penalty.

    Parameters
    ----------
    sampling : {"shuffle", "uniform", "importance"}, default="shuffle"
        How an epoch picks its samples: each once in a random order, with extra visits
        to those that move most; independently, as the theory assumes; or more often the
        heavier and longer their rows are.
    accelerated : bool, default=False
        Whether to run on a sequence of strongly convex problems with Nesterov's
        momentum between them, which pays when the penalty is weak.
    """

    sampling: str = "shuffle"
    accelerated: bool = False
    name = "sdca"

    def __post_init__(self) -> None:
        check_option("sampling", self.sampling, ("shuffle", "uniform", "importance"))
        check_option("accelerated", self.accelerated, (False, True))

    def refusal(self, problem: Problem) -> str | None:
        penalty = problem.penalty
        if not isinstance(problem.loss, CompiledLoss):
            return "it has no dual step for this loss"
        if (
            not isinstance(penalty, BlockPenalty)
            or penalty.feature_strengths(problem.design.n_features) is None
        ):
            return "it needs a penalty that is a sum over features"
        return None

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        state = _State(start, progress, self.accelerated)
        everyone = np.arange(start.problem.design.n_samples)
        gaps: list[float] = []
        while True:
            if self.sampling == "shuffle":
                state.needs_face |= _is_slow(gaps, *_SLOW_FOR_FACE)
                if state.needs_face:
                    state.step_on_face()
                gap = left = state.epoch_with_revisits(everyone)
                if len(unsettled := state.unsettled()) < len(everyone) / 2:
                    left = state.settle(unsettled, gap)
            else:
                gap = left = state.epoch(state.draw(self.sampling))
            proximal_value = state.proximal_value()
            estimate = (left if left < progress.target else gap) + proximal_value
            if start.problem.loss.has_free_scale:
                estimate += state.rescale()
            yield Candidate(self.name, state.point(), state.theta, estimate)
            gaps.append(gap)
            if state.damping or state.may_damp and _is_slow(gaps, *_SLOW_FOR_DAMPING):
                state.damp()
            state.follow(gap, proximal_value)


def _is_slow(gaps: list[float], rate: float, span: int, least: int) -> bool:
    return len(gaps) >= least and gaps[-1] > rate**span * gaps[-1 - span]


class _State:
    """The dual point, and the coefficients that answer it."""

    def __init__(self, start: Point, progress: Progress, accelerated: bool) -> None:
        problem = self.problem = start.problem
        assert isinstance(problem.penalty, BlockPenalty)
        self.penalty, self.progress = problem.penalty, progress
        self.loss = problem.loss.profiled(problem.y, start.predictions, problem.weights)
        assert isinstance(self.loss, CompiledLoss)
        # The most that theta changes per unit of prediction, as far as can be told.
        self.response = typical_response(start)
        self.random = np.random.default_rng(progress.seed)
        self.design, self.X = problem.centred.for_row_sweeps()
        self.slack = np.full(self.design.n_samples, -np.inf)
        self.step = self.loss.dual_step(problem.y, start.predictions, self.slack)
        if problem.has_large_tables:
            start.forget()
        self.intercept = self.X.centred_intercept(start.coef, start.intercept)
        self.coef = np.zeros(problem.shape)
        self.theta = np.zeros(problem.y.shape)
        self.pulls: Array | None = None
        self.terms: Array | None = None
        self.strengths: Array | None = None
        self.epochs_at_anchor = 0
        self.busy: tuple[Array, Array] | None = None
        self.momentum = _Momentum(start.coef) if accelerated else None

        ridge = self.penalty.as_ridge()
        plain = ridge is not None and ridge.size == 1 and ridge[0, 0] > TINY
        self.inverse_l2 = np.full(
            1, 1 / self.penalty.strong_convexity if plain else 0.0
        )
        self.damping: Damping | None = None
        self.needs_face = False
        self.proximal_weights = np.zeros(self.design.n_features)
        if plain:
            self.row_norms = self.design.row_squares(
                np.full(len(self.proximal_weights), self.inverse_l2[0])
            )
        condition = self._condition_number() if plain else np.inf
        is_wide = self.design.n_samples < self.design.n_features
        may_be_quick = self.design.has_short_rows or is_wide
        self.may_damp = may_be_quick and not accelerated and condition < _HOPELESS
        if condition > _MAX_CONDITION[accelerated] and not self.may_damp:
            self._add_proximal_term(start.coef)
        self._set_intercept_step()
        if start.coef.any() and progress.gap < _WARM * start.objective:
            assert progress.witness is not None
            self._resume_from(progress.witness.theta)

    def _condition_number(self) -> float:
        """About how many epochs it takes to gain a factor of e."""
        weights = self.design.weights
        return self.response * inner(weights * weights, self.row_norms)

    def rescale(self) -> float:
        """Move the scale towards that at which theta's norm meets its bound.

        Returns about what the old scale added to the gap.
        """
        loss, y = self.loss, self.problem.y
        assert isinstance(loss, FreeScaleLoss) and isinstance(loss, PiecewiseQuadratic)
        share = loss.norm_share(self.theta, self.design.weights)
        factor = np.clip(np.power(share, _SCALE_GAIN), 1 / _SCALE_STEP, _SCALE_STEP)
        least = _NO_SOFTNESS * self.progress.target
        self.loss = loss.with_softness(max(float(factor) * loss.softness, least, TINY))
        self.step = self.loss.dual_step(y, y, self.slack)
        return 2 * loss.softness * abs(1 - share * share)

    def damp(self) -> None:
        if not self.damping:
            l2 = self.penalty.strong_convexity
            self.damping = Damping(self.design, l2, self.coef, self.row_norms)
        self.damping.follow()
        if self.damping.is_stale:
            self.damping.reweigh(self._responses())
            self.row_norms = self.damping.row_norms
            self.inverse_l2 = self.damping.inverse_l2
            self._set_intercept_step()

    def _responses(self) -> Array:
        """How far a step moves each sample's theta, per unit of its error."""
        loss = self.loss
        q = self.design.weights * (self.row_norms + self.intercept_step)
        if not loss.has_curvature:
            return (self.slack <= 0) * reciprocal(q)
        values = loss.curvature(self.problem.y, self.theta)
        curvatures = Curvature(values, loss.couples_outputs).diagonal()
        return (curvatures / (1 + curvatures * q[:, None])).mean(axis=1)

    def _add_proximal_term(self, anchor: Array) -> None:
        n_features = self.design.n_features
        self.terms = self.penalty.term_table(self.problem.shape)
        self.strengths = self.penalty.feature_strengths(n_features)
        self.own_squares = self.terms[:, 0, 1].copy()
        self.pulls, self.anchor = np.zeros(self.problem.shape), anchor.copy()
        # In proportion to the columns' scales, for a condition number of 1.
        weights, squares = self.design.weights, self.design.moments.mean_squares
        squares = np.where(squares > 0, squares, squares.max() or 1.0)
        self.unit_weights = squares * (
            self.response * n_features * inner(weights, weights)
        )
        self.proximal_share = _FIRST_SHARE
        self._set_proximal_weights()

    def _set_proximal_weights(self) -> None:
        assert self.pulls is not None and self.terms is not None
        assert self.strengths is not None
        proximal_weights = np.maximum(
            self.proximal_share * self.unit_weights - self.own_squares, 0
        )
        self.pulls += (proximal_weights - self.proximal_weights)[:, None] * self.anchor
        self.proximal_weights = proximal_weights
        self.terms[:, :, 1] = (self.own_squares + proximal_weights)[:, None]
        self.row_norms = self.design.row_squares(
            1 / (self.own_squares + proximal_weights)
        )
        sdca.respond(self.pulls, self.terms, self.strengths, self.coef)

    def _set_intercept_step(self) -> None:
        weights = self.design.weights
        floor = _INTERCEPT_SHARE / (self.response * inner(weights, weights))
        step = _INTERCEPT_SHARE * max(inner(weights, self.row_norms), floor)
        self.intercept_step = step if self.problem.fit_intercept else 0.0

    def _resume_from(self, theta: Array) -> None:
        self.theta[:] = theta
        pulls = self.design.rmatvec(theta * self.design.weights[:, None])
        if self.pulls is None:
            self.coef[:] = self.inverse_l2 * pulls
        else:
            self.pulls += pulls
            self._set_proximal_weights()

    def draw(self, sampling: str) -> Array:
        """The samples of one epoch, with repeats."""
        n = len(self.slack)
        if sampling == "uniform":
            return self.random.integers(n, size=n)
        needs = 1 + self.response * self.design.weights * self.row_norms
        return draw_rows(needs / needs.sum(), self.random)

    def _work(self, samples: Array) -> float:
        """Of visiting these, in entries of X times outputs."""
        share = len(samples) / len(self.slack)
        return share * self.design.n_entries * self.problem.n_outputs

    def epoch(self, samples: Array) -> float:
        order = self.random.permutation(samples)
        gap, n_calls = 0.0, 1 + int(self._work(order) // ENTRIES_PER_CALL)
        for part in np.array_split(order, n_calls) if n_calls > 1 else [order]:
            gap += sdca.run_epoch(
                self.design.lines,
                self.step,
                part,
                self.design.weights,
                self.row_norms,
                self.problem.offset,
                self.theta,
                self.coef,
                self.intercept,
                self.intercept_step,
                self.inverse_l2,
                self.pulls,
                self.terms,
                self.strengths,
            )
            if self.progress.out_of_time():
                break
        return gap

    def epoch_with_revisits(self, samples: Array) -> float:
        """First revisit those that moved most in the last such epoch; or all of them,
        if that costs less than finding out which."""
        if (work := self._work(samples)) < _SHORT_EPOCH:
            for _ in range(min(int(_SHORT_EPOCH / 2 / (work + 1)), _MAX_REPEATS) - 1):
                self.epoch(samples)
            return self.epoch(samples)
        if self.busy is not None:
            self._revisit_busy(*self.busy)
        gap, moves = self._measured_epoch(samples)
        self.busy = samples, moves
        return gap

    def _measured_epoch(self, samples: Array) -> tuple[float, Array]:
        """Also returns how far each sample moved the coefficients, squared."""
        change = self.theta[samples]
        gap = self.epoch(samples)
        for rows in strips(change):
            change[rows] -= self.theta[samples[rows]]
        sizes = self.design.weights[samples] ** 2 * self.row_norms[samples]
        return gap, np.einsum("ik,ik->i", change, change) * sizes

    def _revisit_busy(self, samples: Array, moves: Array) -> None:
        """Visit a few of the samples again, if most of the movement is theirs.

        Heavy rows, and nearly equal ones that undo each other's steps, settle last.
        """
        if (n_busy := len(samples) // _BUSY) < _FEWEST_BUSY:
            return
        chosen = np.argpartition(-moves, n_busy)[:n_busy]
        busy, rest = samples[chosen], moves.sum() - moves[chosen].sum()
        if not rest < _REST * moves.sum():
            return
        for _ in range(_BUSY):
            _, moves = self._measured_epoch(busy)
            if moves.sum() < _SETTLED * rest or self.progress.out_of_time():
                break
            self._revisit_busy(busy, moves)

    def step_on_face(self) -> None:
        problem, loss = self.problem, self.loss
        if self.pulls is not None or problem.n_outputs > 1:
            return
        if not isinstance(loss, PiecewiseQuadratic):
            return
        z = self.design.matvec(self.coef) + self.intercept
        z = z if problem.offset is None else z + problem.offset
        inverse_l2 = self.inverse_l2[:, None]
        row_norms = self.row_norms, inverse_l2, self.intercept_step
        theta = face_step(self.design, loss, problem.y, z, self.theta, *row_norms)
        change = (theta - self.theta) * self.design.weights[:, None]
        self.theta[:] = theta
        self.coef += inverse_l2 * self.design.rmatvec(change)
        self.intercept += self.intercept_step * change.sum()

    def unsettled(self) -> Array:
        """The samples that are not held at a bound by a clear margin."""
        return (self.slack <= -self.slack.min() / 2).nonzero()[0]

    def settle(self, samples: Array, gap: float) -> float:
        """Shrinking: spend a few epochs' work on the samples that still move.

        Returns the gap that is left, if the other samples have stayed where they were.
        """
        goal, left = max(_SHRUNK_GAP * gap, _SETTLED * self.progress.target), gap
        for _ in range(
            min(_SHRUNK_WORK * len(self.slack) // max(len(samples), 1), _SHRUNK_EPOCHS)
        ):
            if self.damping and not self.needs_face:  # it would undo that exact step
                self.damping.move_anchor()
            left = self.epoch_with_revisits(samples)
            if left < goal or self.progress.out_of_time():
                break
        return max(left, _SHRUNK_GAP * gap)

    def point(self) -> Point:
        return Point(
            self.problem, self.coef, self.X.raw_intercept(self.coef, self.intercept)
        )

    def proximal_value(self) -> float:
        """What moving the anchor stands to gain."""
        imbalance = weighted_sums(self.design.weights, self.theta)
        proximal_value = self.intercept_step * inner(imbalance, imbalance) / 2
        if self.pulls is not None:
            distance = self.coef - self.anchor
            proximal_value += (
                inner(distance * self.proximal_weights[:, None], distance) / 2
            )
        return proximal_value + (self.damping.value() if self.damping else 0.0)

    def follow(self, gap: float, proximal_value: float) -> None:
        """Move the anchor, once the inner problem is solved well enough."""
        self.epochs_at_anchor += 1
        has_term = self.pulls is not None and self.proximal_weights.any()
        if (
            has_term
            and gap > 2 * proximal_value
            and self.epochs_at_anchor < _SLOW_ANCHOR
        ):
            return
        imbalance = weighted_sums(self.design.weights, self.theta)
        if has_term:
            assert self.pulls is not None
            anchor = self.coef.copy()
            if self.momentum:
                anchor = self.momentum.carry(anchor, self.anchor, self.proximal_weights)
            self.pulls += self.proximal_weights[:, None] * (anchor - self.anchor)
            self.anchor = anchor
            # A weaker term takes longer steps, but more epochs for each.
            if self.epochs_at_anchor <= _QUICK_ANCHOR and not self.momentum:
                self.proximal_share = max(
                    self.proximal_share / _SHARE_FACTOR, _LEAST_SHARE
                )
            elif self.epochs_at_anchor >= _SLOW_ANCHOR:
                self.proximal_share = min(self.proximal_share * _SHARE_FACTOR, 1.0)
            self._set_proximal_weights()
            self._set_intercept_step()
        self.intercept += self.intercept_step * imbalance
        self.epochs_at_anchor = 0


class _Momentum:
    """Nesterov's extrapolation of the anchor, dropped whenever it overshoots."""

    def __init__(self, coef: Array) -> None:
        self.previous, self.age = coef, 0

    def carry(self, coef: Array, anchor: Array, proximal_weights: Array) -> Array:
        advance, self.previous = coef - self.previous, coef
        is_downhill = inner((coef - anchor) * proximal_weights[:, None], advance) > 0
        self.age = self.age + 1 if is_downhill else 1
        return coef + (self.age - 1) / (self.age + 2) * advance


def draw_rows(chances: Array, random: np.random.Generator) -> Array:
    """In order, each row as often as an epoch expects it, rounded up or down."""
    n = len(chances)
    marks = (np.arange(n) + random.random()) / n
    return chances.cumsum()[:-1].searchsorted(marks)
