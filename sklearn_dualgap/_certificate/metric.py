"""How far each entry of a dual point can move and stay in the loss's domain."""

import numpy as np

from .._design import Curvature
from .._loops.projection import slack_moves
from .._problem import Block
from .._utils.typing import Array

# Shrinking theta by this share takes it off its bounds, so that every entry but a zero
# has some slack. More would slow the projection, which has to clip such moves.
_SHRINKAGE = 1e-9
_NEGLIGIBLE = 1e-18  # an entry of theta, over their root mean square
# A step that leaves this share of an entry has reached zero: in general, and for
# squared loss, where zero is no edge of the domain.
_REACHED = 1e-4, 1e-9
_EVEN = 0.02  # the least slack over the largest, in a metric that hides no row


class SlackMetric(Curvature):
    """As a curvature, but accurate also where one probability is 1 to rounding."""

    def diagonal(self) -> Array:
        if not self.coupled:
            return self.values
        leaders = self.values.argmax(axis=1)
        is_leader = leaders[:, None] == np.arange(self.values.shape[1])
        others = (self.values * ~is_leader).sum(axis=1, keepdims=True)
        return self.values * np.where(is_leader, others, 1 - self.values)


def metric_of(block: Block) -> SlackMetric:
    loss = block.loss
    if loss.is_quadratic:
        return SlackMetric(np.ones(block.y.shape))
    inside = (1 - _SHRINKAGE) * block.theta
    return SlackMetric(loss.dual_slack(block.y, inside), loss.couples_outputs)


def without_traces(block: Block, theta: Array, norm: float) -> Array:
    """In the domain, and exactly zero where a projection can only approach that."""
    share = _REACHED[block.loss.is_quadratic]
    reached = np.abs(theta) < share * np.abs(block.theta) + _NEGLIGIBLE * norm
    return block.loss.project_dual(block.y, np.where(reached, 0, theta))


def fix_metric(norm: float, block: Block) -> Array:
    """A step that notes the slack at the present theta, for the steps after it."""
    block.theta = without_traces(block, block.theta, norm)
    block.metric, block.slack_used = metric_of(block), 0.0
    return block.theta


def fix_even_metric(block: Block) -> Array:
    """A step that gives every entry of theta the same slack."""
    is_coupled = block.loss.couples_outputs
    slack = 1 / block.y.shape[1] if is_coupled else 1.0
    block.metric = SlackMetric(np.full(block.y.shape, slack), is_coupled)
    return block.theta


def moves_along(block: Block, images: Array) -> tuple[Array, Array]:
    """The changes in theta for some images: over its slack, and times its weights."""
    return slack_moves(images, block.metric.values, block.weights, block.metric.coupled)


def is_uneven(block: Block) -> bool:
    """Whether some row has far less slack than another."""
    slack = block.metric.diagonal()
    return not slack.min() > _EVEN * slack.max()
