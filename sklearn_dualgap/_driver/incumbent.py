"""The best model and the best witness of a run, whenever each was found."""

from typing import Any

import numpy as np

from .._certificate import (
    Directions,
    Witness,
    best_multiple,
    can_polish,
    find_witness,
    negligible_directions,
    no_witness,
    polished_witness,
    prove,
    trivial_witness,
    with_pulls,
)
from .._numerics import PAIRWISE_ERROR, inner
from .._problem import Point
from .._utils.lazy import is_computed, lazy
from ..solvers import Candidate
from .results import LEAST_GAP, Solution

_FAR = 100  # times the target gap: an estimate that no better intercept would close


def needs_steps(point: Point, tol: float) -> bool:
    """Whether a fit under a ridge surely cannot end here, told without a witness."""
    problem, penalty = point.problem, point.problem.penalty
    if not (problem.has_matrix and penalty.strong_convexity > 0):
        return False
    if (ridge := penalty.as_ridge()) is None or not point.coef.any():
        return ridge is not None
    gradient = point.gradient[:-1] + ridge * point.coef
    estimate = inner(gradient / ridge, gradient) / 2
    return estimate > _FAR * tol * problem.gap_scale(point.objective)


class Incumbent:
    """Plain float64 compares the candidates, until a proof shows that it has misled.

    From then on it `is_careful`, and proves each candidate before comparing it.
    With large tables, it borrows the solver's model, and keeps no pulls between checks.
    """

    def __init__(
        self, start: Point, theta: Any, tol: float, is_careful: bool, is_quick: bool
    ) -> None:
        self.problem, self.point, self.tol = start.problem, start, tol
        self.is_careful, self.has_negligible = is_careful, False
        self.is_borrowed = False
        if is_quick and not is_careful and needs_steps(start, tol):
            self.witness = no_witness(self.problem)
        else:
            self.witness = self._witness(start, theta, is_quick)
        self.latest_witness = self.witness

    @property
    def gap(self) -> float:
        return self.point.objective - self.witness.value

    @property
    def is_open(self) -> bool:
        """Whether the gap is above tol."""
        return not self.gap <= self.tol * self.problem.gap_scale(self.point.objective)

    @lazy
    def negligible(self) -> Directions | None:
        """Asked for only once the gap lags, as well-scaled problems have none."""
        target = max(self.tol, LEAST_GAP) * self.problem.gap_scale(self.point.objective)
        found = negligible_directions(self.point, target)
        self.has_negligible = found is not None
        return found

    def take_over(self, earlier: Solution) -> None:
        self._offer(earlier.witness)
        if not self.point.objective < earlier.point.objective:
            self.point = earlier.point

    def secure(self) -> None:
        """Before the solver can overwrite the model."""
        if self.is_borrowed:
            self.point, self.is_borrowed = self.point.kept(), False

    def rest(self) -> None:
        """Before the solver resumes."""
        self.secure()
        if self._is_frugal:
            self.witness = self.witness.without_pulls()
            self.latest_witness = self.latest_witness.without_pulls()

    @property
    def _is_frugal(self) -> bool:
        return self.problem.has_large_tables and not self.is_careful

    def consider(
        self, candidate: Candidate, target: float, seeks_witness: bool
    ) -> Point:
        """Returns the point as it was judged."""
        point, theta = candidate.point, candidate.theta
        if self.is_careful:
            point = point.kept().exported(np.float64)
        if self.problem.is_paired:
            witness = self._witness(point)
            if point.objective - witness.value <= self.gap:
                self.point, self.witness = point.kept(), witness
            return point
        if self._is_frugal:
            self._borrow(candidate)
        # A projection is dear, and that of least squares is optimal from any start.
        is_enough = point.objective - self.witness.value <= target / 2
        if not seeks_witness:
            self._weighed(point, self.witness)
        elif self.is_careful or not (self.witness.repair and is_enough):
            self.latest_witness = self.witness  # lest three be held at once
            self.latest_witness = self._witness(point, theta)
        if not self._is_frugal and self._is_better(point):
            self.point = point.kept()
        self._offer(self.latest_witness)
        return point

    def _borrow(self, candidate: Candidate) -> None:
        """Take it if it is better, and free what the witness will not need."""
        point = candidate.point
        is_bare = not is_computed(point, "predictions")
        if self._is_better(point):
            self.point, self.is_borrowed = point.bare(), candidate.is_lent
        if is_bare and is_computed(point, "predictions"):
            if candidate.theta is None:
                _ = point.theta
            del point.predictions

    def pin(
        self, point: Point, theta: Any, pins: Directions | None, pulls: Any = None
    ) -> None:
        """If the gap is still open, try a witness with exactly these pulls, or none."""
        if pins and self.is_open:
            self._offer(
                self._weighed(point, find_witness(point, theta, True, pins, pulls))
            )

    def polish(self, point: Point, theta: Any) -> None:
        if self.is_open and can_polish(self.problem):
            witness = polished_witness(point, theta, self.is_careful, self.negligible)
            self._offer(self._weighed(point, witness))

    def try_everything(self) -> None:
        """For a better witness, when the solver has no more to give."""
        if not self.witness.value > 0:
            self._offer(self._witness(self.point))
        for theta in () if self.problem.is_paired else (None, self.witness.theta):
            if self.is_open:
                self.pin(self.point, theta, self.negligible)
                self.polish(self.point, theta)

    def try_zero(self) -> None:
        self._offer(trivial_witness(self.problem))

    def try_multiples(self) -> None:
        latest = with_pulls(self.point, self.latest_witness)
        self._offer(self._weighed(self.point, best_multiple(self.problem, latest)))

    def become_careful(self) -> None:
        self.is_careful, self.point = True, self.point.exported(np.float64)
        self.witness = self._weighed(self.point, with_pulls(self.point, self.witness))
        self._offer(self._witness(self.point))

    def _witness(
        self, point: Point, theta: Any = None, is_quick: bool = False
    ) -> Witness:
        witness = find_witness(point, theta, self.is_careful, is_quick=is_quick)
        return self._weighed(point, witness)

    def _weighed(self, point: Point, witness: Witness) -> Witness:
        """If careful, prove the witness, and give the point its exact objective."""
        if self.is_careful:
            point.objective, witness = prove(point, witness, self.tol)
        return witness

    def _offer(self, witness: Witness) -> None:
        if witness.value > self.witness.value and not self.problem.is_paired:
            self.witness = witness

    def _is_better(self, point: Point) -> bool:
        """Among objectives equal to rounding, the later point is the more accurate.

        But where a segment of models is optimal, the empty one keeps its exact zeros.
        """
        best = self.point
        noise = PAIRWISE_ERROR * abs(best.objective)
        if not point.objective <= best.objective + noise:
            return False
        is_tie = point.objective >= best.objective - noise
        if is_tie and not self.problem.penalty.strong_convexity:
            return bool(best.coef.any() or not point.coef.any())
        return True
