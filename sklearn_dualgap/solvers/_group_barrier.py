"""Newton's method for a quadratic plus norms of groups, however ill-conditioned.

A norm's expansion holds only close by, so plain Newton steps crawl when groups have to
turn, vanish or appear. Each ``s |w|`` becomes ``r - mu log(mu + r)``, with
``r = hypot(mu, s |w|)``: the cone's barrier, on which they do not. Then mu falls.
"""

import numpy as np

from .._linalg import Cholesky, inner
from .._loops.active_set import descend_in_box
from .._typing import Array

_MAX_STEPS = 150


def follow_barrier(
    matrix: Array,
    slopes: Array,
    start: Array,
    bounds: tuple[Array, Array],
    blocks: Array,
    strengths: Array,
) -> Array:
    """`slopes` is minus the quadratic's gradient at the start."""
    squares, same_block = strengths**2, blocks[:, None] == blocks

    def block_sums(values: Array) -> Array:
        return np.bincount(blocks, values, len(strengths))

    def radii(values: Array) -> Array:
        return np.sqrt(mu * mu + squares * block_sums(values * values))

    values, mu = start, float(np.max(strengths * np.sqrt(block_sums(start * start))))
    least_mu = 1e-11 * mu
    for _ in range(_MAX_STEPS):
        if not mu > least_mu:
            break
        old = radii(values)
        tensions = (squares / (mu + old))[blocks]
        radial = tensions * values / np.sqrt(old[blocks])
        curved = matrix - np.outer(radial, radial) * same_block + np.diag(tensions)
        pulls = np.where(curved.diagonal() > 1e-290, slopes - tensions * values, 0)
        goal = values.copy()
        descend_in_box(Cholesky(curved).upper, pulls.copy(), goal, *bounds, len(goal))
        step = goal - values
        promise, bent = inner(pulls, step), matrix @ step
        for length in 0.4 ** np.arange(20 if promise > 0 else 0):
            moved = np.clip(values + length * step, *bounds)
            rises = squares * block_sums((moved - values) * (moved + values))
            rises /= old + radii(moved)
            change = length * inner(step, length / 2 * bent - slopes)
            change += np.sum(rises - mu * np.log1p(rises / (mu + old)))
            if change <= -0.1 * length * promise:
                values, slopes = moved, slopes - length * bent
                break
        else:
            promise = 0.0
        if promise < mu:
            mu /= 10
    return values
