"""Anderson extrapolation of a fixed-point iteration."""

import numpy as np

from .._typing import Array


class Anderson:
    """Mixes the latest states so that the steps which led to them nearly cancel."""

    def __init__(self, memory: int, n_values: int, n_states: int) -> None:
        self._steps = np.empty((memory, n_values))
        self._states = np.empty((memory, n_states))
        self._gram = np.empty((memory, memory))
        self.n_seen = 0

    def record(self, step: Array, state: Array) -> None:
        self._latest = row = self.n_seen % len(self._steps)
        self._steps[row], self._states[row] = step, state
        self.n_seen += 1
        steps = self._steps[: self.n_seen]
        products = np.einsum("ae,e->a", steps, step)
        self._gram[row, : len(steps)] = self._gram[: len(steps), row] = products

    def jump(self) -> Array | None:
        """From the latest state to the mix."""
        gram, states = self._gram[: self.n_seen, : self.n_seen], self._states
        sizes = np.sqrt(gram.diagonal())
        if len(gram) < 2 or not 1e-145 < sizes.min() <= sizes.max() < 1e145:
            return None
        cosines = gram / sizes / sizes[:, None] + 1e-10 * np.eye(len(gram))
        mix = np.linalg.solve(cosines, sizes.min() / sizes) / sizes
        mix /= mix.sum()
        mix[self._latest] -= 1
        return np.einsum("a,ae->e", mix, states[: len(mix)])
