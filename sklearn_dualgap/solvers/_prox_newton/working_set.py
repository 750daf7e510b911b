"""The coefficients that an iteration may change: the support, and those likely to join.

The growing sets follow Massias, Gramfort and Salmon (2018), "Celer: a fast solver for
the Lasso with dual extrapolation". The screening test is that of Ndiaye, Fercoq,
Gramfort and Salmon (2017), "Gap safe screening rules for sparsity enforcing penalties".
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._design import COLUMN_OVERHEAD, INTERCEPT, Design
from ..._numerics import inner, reciprocal
from ..._problem import Point, Problem
from ..._utils.typing import Array
from ...penalties import BlockPenalty, EntrywisePenalty
from .._base import Progress

# A block pulled by this share of its threshold may soon leave zero. Pulls are off by
# about the root of the relative gap, so the share rises as that falls.
_NEARLY, _PULL_ERROR = (0.85, 0.99), 10
_FEW_COEFFICIENTS = 64  # choosing among so few costs more than it saves
# So many blocks may join; or one for so many samples, or as many as the support has.
_LEAST_NEW, _SAMPLES_PER_NEW = 50, 10
# Or sparse columns with so many entries, whose sweeps cost less than another iteration.
_CHEAP_SWEEP = 16_000
# With about a column for each sample, sweeps crawl and each entrant displaces another.
# Pivoting is then quicker, up to so many samples, among so many rivals for each.
_SATURATED, _MOST_SATURATED, _RIVALS = (0.8, 1.25), 600, 1.9
_SCREENING_GAP = 1e-3  # of the objective; above it the test hardly ever succeeds


class Entries:
    """Some (feature, output) pairs; `is_complete` says that no other would move."""

    features: Array
    outputs: Array
    is_complete: bool
    is_saturated = False  # whether the support has about a column for each sample
    penalty_error = 0.0  # of `penalty_change`, beyond its own last digits

    @property
    def size(self) -> int:
        return len(self.features)

    def with_intercepts(self, n_intercepts: int) -> tuple[Array, Array]:
        """The features and the outputs, followed by those of the intercepts."""
        features = np.concatenate([self.features, np.full(n_intercepts, INTERCEPT)])
        return features, np.concatenate([self.outputs, np.arange(n_intercepts)])

    def penalty_change(self, old: Array, new: Array) -> float:
        raise NotImplementedError


class WorkingSet(Entries):
    """The entries of some blocks of the penalty, with their terms."""

    def __init__(self, problem: Problem, blocks: Array, is_complete: bool) -> None:
        penalty, n_outputs = _block_penalty(problem), problem.n_outputs
        self.blocks, self.is_complete = blocks, is_complete
        self.features, self.outputs, self.starts = penalty.block_entries(
            blocks, n_outputs
        )
        self.terms = penalty.entry_terms(self.features, self.outputs)
        self.strengths = penalty.block_strengths(blocks)
        self.has_groups = bool(self.strengths.any())
        self.spans_features = self.size > len(blocks) * n_outputs

    def block_sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts[:-1])

    def penalty_change(self, old: Array, new: Array) -> float:
        """Summed term by term, so that it stays accurate when it is tiny."""
        squares = (new - old) * (new + old)
        change = inner(self.terms[:, 0], np.abs(new) - np.abs(old))
        change += inner(self.terms[:, 1], squares) / 2
        if self.has_groups:
            norms = np.sqrt(self.block_sums(new**2)) + np.sqrt(self.block_sums(old**2))
            rises = self.block_sums(squares) * reciprocal(norms)
            change += inner(self.strengths, rises)
        return change


def top_scoring(candidates: Array, scores: Array, capacity: int) -> Array:
    """So many of the highest, in their order; those that score `inf` take no place."""
    capacity += int(np.count_nonzero(scores == np.inf))
    if len(candidates) <= capacity:
        return candidates
    return candidates[np.sort(np.argpartition(-scores, capacity)[:capacity])]


def grow_working_set(
    problem: Problem,
    coef: Array,
    pulls: Array,
    nearly: float,
    capacity: Callable[[int], int],
    screen: Callable[[Array], Array] | None = None,
) -> WorkingSet:
    """The support, and the blocks pulled furthest beyond `nearly` their thresholds.

    `capacity` says how many may join a support of a given size. `screen` marks those
    that need not.
    """
    penalty = _block_penalty(problem)
    sizes, thresholds = penalty.block_pulls(pulls)
    support, is_pulled = penalty.block_support(coef), sizes > nearly * thresholds
    is_pulled[support] = False
    blocks, is_complete = is_pulled.nonzero()[0], True
    if screen:
        blocks = blocks[~screen(blocks)]
    if len(blocks) > (n_new := capacity(len(support))):
        excess = sizes[blocks] - thresholds[blocks]
        is_complete = bool(np.count_nonzero(excess > 0) <= n_new)
        distances = excess * reciprocal(_block_norms(problem, blocks))
        distances[thresholds[blocks] == 0] = np.inf
        blocks = top_scoring(blocks, distances, n_new)
    return WorkingSet(problem, np.sort(np.concatenate([support, blocks])), is_complete)


def choose_working_set(point: Point, progress: Progress) -> WorkingSet:
    """For a problem in memory, whose sets may double at each iteration."""
    problem, witness = point.problem, progress.witness
    if point.coef.size <= _FEW_COEFFICIENTS:
        n_blocks = len(_block_penalty(problem).block_pulls(point.coef)[0])
        return WorkingSet(problem, np.arange(n_blocks), is_complete=True)
    relative_gap = progress.gap / (point.objective or 1)
    nearly = min(max(_NEARLY[0], 1 - _PULL_ERROR * np.sqrt(relative_gap)), _NEARLY[1])
    screen = None
    if witness is not None and witness.has_pulls and relative_gap < _SCREENING_GAP:
        screen = partial(proven_zero, problem, witness.pulls, progress.gap)
    n_samples, is_saturated = problem.design.n_samples, _is_saturated(point)
    n_rivals = int(_RIVALS * n_samples * is_saturated)
    n_cheap = _n_cheap_columns(problem.design)
    capacity = partial(
        max, n_samples // _SAMPLES_PER_NEW, _LEAST_NEW, n_cheap, n_rivals
    )
    work = grow_working_set(problem, point.coef, point.pulls, nearly, capacity, screen)
    work.is_saturated = is_saturated
    return work


def _n_cheap_columns(design: Design) -> int:
    if not design.has_short_rows:
        return 0
    return int(_CHEAP_SWEEP / (COLUMN_OVERHEAD + design.n_entries / design.n_features))


def _is_saturated(point: Point) -> bool:
    problem, n_samples = point.problem, point.problem.design.n_samples
    return bool(
        n_samples <= _MOST_SATURATED
        and problem.n_outputs == 1
        and problem.loss.is_quadratic  # or else each step would need a new matrix
        and isinstance(problem.penalty, EntrywisePenalty)
        and not problem.design.has_short_rows
        and _SATURATED[0] < np.count_nonzero(point.coef) / n_samples < _SATURATED[1]
    )


def proven_zero(problem: Problem, pulls: Array, gap: float, blocks: Array) -> Array:
    """Which of these blocks are zero in every solution.

    `pulls` are those of a witness with that gap. A smooth loss makes the dual strongly
    concave, so the optimal dual point lies in a known ball around the witness.
    """
    sizes, thresholds = _block_penalty(problem).block_pulls(pulls)
    radius = np.sqrt(2 * problem.loss.smoothness * gap)
    return sizes[blocks] + radius * _block_norms(problem, blocks) < thresholds[blocks]


def _block_norms(problem: Problem, blocks: Array) -> Array:
    squares, penalty = problem.centred.mean_squares, _block_penalty(problem)
    return np.sqrt(penalty.block_squares(squares, blocks, problem.n_outputs))


def _block_penalty(problem: Problem) -> BlockPenalty:
    assert isinstance(problem.penalty, BlockPenalty)
    return problem.penalty
