"""The coefficients that an iteration of coordinate descent may change."""

import numpy as np

from .._linalg import inner, reciprocal
from .._problem import Point, Problem
from .._typing import Array
from ..penalties._base import BlockPenalty
from ._base import Progress

_NEARLY = 0.85  # of its threshold: a block pulled this hard may soon leave zero
_FEW_COEFFICIENTS = 64  # choosing among so few costs more than it saves


class WorkingSet:
    """Blocks of the penalty, as a list of (feature, output) entries with their terms.

    `is_complete` says that no block left out is pulled away from zero.
    """

    def __init__(self, problem: Problem, blocks: Array, is_complete: bool) -> None:
        penalty = problem.penalty
        assert isinstance(penalty, BlockPenalty)
        self.blocks, self.is_complete = blocks, is_complete
        self.features, self.outputs, self.starts = penalty._entries(
            blocks, problem.n_outputs
        )
        self.terms = penalty._terms(self.features, self.outputs)
        self.strengths = penalty._strengths(blocks)
        self.size = len(self.features)
        self.has_groups = bool(self.strengths.any())
        self.spans_features = self.size > len(blocks) * problem.n_outputs

    def block_sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts[:-1])

    def penalty_change(self, old: Array, new: Array) -> float:
        """Summed term by term, so that it stays accurate when it is tiny."""
        squares = (new - old) * (new + old)
        change = inner(self.terms[:, 0], np.abs(new) - np.abs(old))
        change += inner(self.terms[:, 1], squares) / 2
        if self.has_groups:
            norms = np.sqrt(self.block_sums(new**2)) + np.sqrt(self.block_sums(old**2))
            change += inner(
                self.strengths, self.block_sums(squares) * reciprocal(norms)
            )
        return change


def choose_working_set(point: Point, progress: Progress) -> WorkingSet:
    """The support, and as many again of the blocks that are pulled hardest."""
    problem, penalty = point.problem, point.problem.penalty
    assert isinstance(penalty, BlockPenalty)
    pulls, thresholds = penalty._block_pulls(point.pulls)
    if point.coef.size <= _FEW_COEFFICIENTS:
        return WorkingSet(problem, np.arange(len(pulls)), is_complete=True)
    support = penalty._support(point.coef)
    nearly = max(_NEARLY, 1 - 10 * np.sqrt(progress.gap / (point.objective or 1)))
    pulled = pulls > min(nearly, 0.99) * thresholds
    pulled[support] = False
    blocks = pulled.nonzero()[0]
    if progress.witness is not None and progress.gap < point.objective / 1000:
        zero = proven_zero(problem, progress.witness.pulls, progress.gap, blocks)
        blocks = blocks[~zero]
    room = max(len(support), problem.design.n_samples // 10, 50)
    is_complete = True
    if len(blocks) > room:
        excess = pulls[blocks] - thresholds[blocks]
        is_complete = bool(np.count_nonzero(excess > 0) <= room)
        priority = excess * reciprocal(_block_norms(problem, blocks))
        priority[thresholds[blocks] == 0] = np.inf
        room += int(np.count_nonzero(thresholds[blocks] == 0))
        if len(blocks) > room:
            blocks = blocks[np.argpartition(-priority, room)[:room]]
    return WorkingSet(problem, np.sort(np.concatenate([support, blocks])), is_complete)


def proven_zero(problem: Problem, pulls: Array, gap: float, blocks: Array) -> Array:
    """Gap-safe screening: which of these blocks are zero in every solution.

    `pulls` are those of a witness with that gap. A smooth loss makes the dual strongly
    concave, so the optimal dual point lies in a known ball around the witness.
    """
    penalty = problem.penalty
    assert isinstance(penalty, BlockPenalty)
    sizes, thresholds = penalty._block_pulls(pulls)
    radius = np.sqrt(2 * problem.loss.smoothness * gap)
    return sizes[blocks] + radius * _block_norms(problem, blocks) < thresholds[blocks]


def _block_norms(problem: Problem, blocks: Array) -> Array:
    assert isinstance(problem.penalty, BlockPenalty)
    spreads = problem.design.spreads(problem.fit_intercept)
    return np.sqrt(problem.penalty._block_spreads(spreads, blocks, problem.n_outputs))
