"""Kernel ridge regression: one linear system, shared by all the targets.

Minimises  |y - K a|^2 / 2 + l2 a' K a / 2,  whose dual is that of Saunders, Gammerman
and Vovk (1998), "Ridge regression learning algorithm in dual variables".
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from math import isqrt

import numpy as np
from scipy.linalg import blas, lapack, lu_factor, lu_solve, pinvh

from .._design.formats import as_dense
from .._loops.panels import factor_panel
from .._numerics import EPSILON, TINY, Cholesky
from .._problem import NullModel, Point, Problem
from .._utils.lazy import lazy
from .._utils.typing import Array
from ..solvers import Candidate, Progress
from .direct import DirectSolver
from .functions import slices
from .gram import Gram
from .problem import KernelPoint, KernelProblem
from .systems import Root, landmark_features, preconditioner, solution_steps

_MAX_STEPS = 100  # of conjugate gradients between two checks
_MAX_EIGEN = 800  # samples, for which a pseudo-inverse takes under a second
_DAMPING = 1e-11  # of the trace: far above rounding, which it would otherwise magnify
_PANEL = 1024  # columns of a factor between two chances for Ctrl-C and max_time
_RANK_PER_ROOT = 8  # of the preconditioner, times the root of the number of samples
_RESIDUAL_GAIN, _MAX_SETBACKS = 0.9, 2  # a step must leave this share, but for so many
# Of a linear kernel's system. Woodbury's subtraction loses as many digits, and plain
# products with X cost the proof half as many.
_MILD_CONDITION = 1e7
_NARROW = 2  # samples per feature, from which the features' system is the cheaper
# After NumPy has computed K, its threads would fight those of SciPy's factor in place.
# Up to so many samples that costs more than a factor of NumPy's, with so many copies.
_FEW, _N_COPIES = 1400, 5
_HUGE = 1e300  # on the diagonal, for a sample whose weight has all but underflowed


class _Factored:
    """K under the diagonal, and above it the Cholesky factor of K plus a diagonal."""

    def __init__(self, matrix: Array, shifts: Array, poll: Callable[[], None]) -> None:
        self.matrix, self.diagonal = matrix, matrix.diagonal().copy()
        np.fill_diagonal(matrix, self.diagonal + shifts)
        for panel in slices(len(matrix), _PANEL):
            poll()
            self.is_definite = factor_panel(matrix, panel.start, panel.stop)
            if not self.is_definite:
                break

    def solve(self, right: Array) -> Array:
        lower = self.matrix.T
        if right.shape[1] > 1:
            return lapack.dpotrs(lower, right, lower=True)[0]
        half = blas.dtrsv(lower, right[:, 0], lower=True)
        return blas.dtrsv(lower, half, lower=True, trans=1)[:, None]

    def times(self, coef: Array) -> Array:
        """K @ coef."""
        pivots = self.matrix.diagonal().copy()
        np.fill_diagonal(self.matrix, self.diagonal)
        if coef.shape[1] > 1:
            values = blas.dsymm(1.0, self.matrix.T, coef)
        else:
            values = blas.dsymv(1.0, self.matrix.T, coef[:, 0])[:, None]
        np.fill_diagonal(self.matrix, pivots)
        return values


class RidgeSystem:
    """(K + l2 / weights) coef = targets, by Cholesky's method if K fits the budget.

    A linear kernel of low rank has the features' matrix factored in its place.
    """

    def __init__(self, gram: Gram, targets: Array, l2: float, tol: float) -> None:
        self.gram, self.targets, self.l2, self.tol = gram, targets, l2, tol
        self.root = Root(np.sqrt(gram.weights)[:, None])
        self.is_mild = self.is_narrow = False
        if gram.kernel.is_linear:
            trace, width = gram.weights @ gram.sizes[:, 0] ** 2, gram.width
            fits = _NARROW * width <= gram.n_samples <= gram.budget / (2 * width)
            self.is_mild = bool(trace < _MILD_CONDITION * l2)
            self.is_narrow = self.is_mild and fits
        self.is_direct = self.is_narrow or gram.n_samples**2 <= gram.usable
        self.has_moved = False
        self.coef = self.values = np.zeros(targets.shape, order="F")
        self._inverse: Callable[[Array], Array] | None = None
        self._multiply: Callable[[Array], Array] = gram.matvec

    @lazy
    def first_solution(self) -> tuple[Array, Array]:
        """The coefficients and their plain values, in columns that are contiguous."""
        self._inverse = self._inverse or self._factor()
        scales = self.root.scales
        coef = self._inverse(np.multiply(scales, self.targets, order="C"))
        coef *= scales
        if self.is_mild:
            X = self.gram.samples
            values = ((X.T @ coef).T @ X.T).T
        else:
            values = self._multiply(coef)
        return np.asfortranarray(coef), np.asfortranarray(values)

    def problems(self, first: KernelProblem) -> Iterator[KernelProblem]:
        """The problem of each target, given that of the first."""
        nulls = np.einsum("i,ik,ik->k", self.gram.weights, self.targets, self.targets)
        for y, square in zip(self.targets.T, nulls.tolist(), strict=True):
            own = KernelProblem(self.gram, y[:, None], first.loss, first.penalty, False)
            own.null_model = NullModel(np.zeros(1), square / 2)
            yield own

    def move_to(self, coef: Array) -> None:
        """A direct solve that needs a second step has met rounding in the products."""
        is_refining = self.is_direct and self.has_moved and self.gram.can_compensate
        multiply = self.gram.compensated_matvec if is_refining else self._multiply
        self.coef, self.values = coef, multiply(coef)
        self.has_moved = True

    def residual(self) -> Array:
        """Half the squared norm of each column is that target's gap."""
        scales = self.root.scales
        return scales * (self.targets - self.values) - self.l2 * self.coef / scales

    def improve(self, progress: Progress) -> None:
        gram, residual, coef = self.gram, self.residual(), self.coef
        with gram.until(progress.deadline):
            if self._inverse is None:
                self._inverse = (
                    self._factor() if self.is_direct else self._sketch(progress)
                )
            if self.is_direct:
                coef = self.coef + self.root.times(self._inverse(residual))
            steps = solution_steps(
                gram.matvec, self.root, self.l2, self._inverse, residual
            )
            for change, _, left in islice(steps, 0 if self.is_direct else _MAX_STEPS):
                coef = self.coef + change
                objectives = self.l2 * np.abs(np.einsum("ik,ik->k", coef, self.targets))
                gaps = np.einsum("ik,ik->k", left, left)
                if (gaps <= self.tol / 4 * objectives).all() or progress.out_of_time():
                    break
        if coef is not self.coef:
            self.move_to(coef)

    def _matrix(self, damping: float = 0.0) -> Array:
        matrix = self.gram.square(np.arange(self.gram.n_samples))
        matrix *= self.root.scales
        matrix *= self.root.scales.T
        matrix.flat[:: len(matrix) + 1] += self.l2 + damping * abs(matrix.trace())
        return matrix

    def _factor(self) -> Callable[[Array], Array]:
        if self.is_narrow:
            X, l2 = as_dense(self.gram.samples), self.l2
            inverse = preconditioner(X, self.root, l2)
            return lambda residual: inverse(residual) / l2
        if self.l2 and (solve := self._cholesky(0.0)):
            return solve
        # It is singular to rounding, or not positive semi-definite.
        if self.gram.n_samples <= _MAX_EIGEN:
            return partial(np.matmul, pinvh(self._matrix(), check_finite=False))
        if solve := self._cholesky(_DAMPING):
            return solve
        matrix = self._matrix(_DAMPING)
        matrix.flat[:: len(matrix) + 1] += TINY  # in case it is zero
        factor = lu_factor(matrix.T, overwrite_a=True, check_finite=False)
        return partial(lu_solve, factor, check_finite=False)

    def _cholesky(self, damping: float) -> Callable[[Array], Array] | None:
        gram, scales, formula = self.gram, self.root.scales, self.gram.formula()
        matrix = formula.whole() if formula else gram.whole()
        trace = abs(gram.weights @ matrix.diagonal())
        shifts = np.minimum((self.l2 + damping * trace) / gram.weights, _HUGE)
        is_safe = gram.kernel.is_definite and trace < _MILD_CONDITION * self.l2
        has_room = len(matrix) <= _FEW and _N_COPIES * matrix.size <= gram.usable
        multiply: Callable[[Array], Array] = matrix.__matmul__
        if is_safe and has_room and not formula:
            shifted = matrix.copy()
            np.fill_diagonal(shifted, matrix.diagonal() + shifts)
            solve = Cholesky(shifted, EPSILON).solve_columns
        elif (factored := _Factored(matrix, shifts, gram.poll)).is_definite:
            solve, multiply = factored.solve, factored.times
        else:
            return None
        if not gram.kernel.is_linear:  # whose products must be compensated
            self._multiply = multiply
        return lambda residual: solve(residual / scales) / scales

    def _sketch(self, progress: Progress) -> Callable[[Array], Array]:
        gram, n_samples = self.gram, self.gram.n_samples
        rank = min(_RANK_PER_ROOT * isqrt(n_samples), gram.budget // (2 * n_samples))
        features = landmark_features(gram, max(rank, 1), progress.seed)
        rank = features.shape[1]
        inverse = preconditioner(features, self.root, self.l2)
        gram.reserve(gram.usable - features.size - rank**2)
        return inverse


class RidgeTarget(DirectSolver):
    """One target's view of the system, whose every step serves the others too."""

    def __init__(self, system: RidgeSystem, column: int) -> None:
        self.system = self.shared = system
        self.columns = slice(column, column + 1)
        self.name = "cholesky" if system.is_direct else "cg"

    def refusal(self, problem: Problem) -> str | None:
        return None if problem.loss.is_quadratic else "it needs the squared loss"

    def point(self, problem: KernelProblem) -> KernelPoint:
        return self._own(problem, self.system.coef, self.system.values)

    def _own(self, problem: KernelProblem, coef: Array, values: Array) -> KernelPoint:
        coef, values = coef[:, self.columns], values[:, self.columns]
        return KernelPoint(problem, coef, np.zeros(1), values)

    def at_once(
        self, problem: KernelProblem, guess: KernelPoint | None, progress: Progress
    ) -> KernelPoint | None:
        system = self.system
        if not system.is_direct:
            return None
        point = self._own(problem, *system.first_solution)
        point.is_through_features = system.is_mild
        return point

    def iterate(self, start: Point, progress: Progress) -> Iterator[Candidate]:
        assert isinstance(start, KernelPoint)
        best, n_setbacks = np.inf, 0
        while n_setbacks < _MAX_SETBACKS:
            self.system.improve(progress)
            yield Candidate(self.name, self.point(start.problem))
            error = float(np.linalg.norm(self.system.residual()[:, self.columns]))
            n_setbacks += not error < _RESIDUAL_GAIN * best
            best = min(best, error)
