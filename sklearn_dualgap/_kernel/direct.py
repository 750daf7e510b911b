"""Kernel machines without a loop of checks: one solve each, and one proof for many.

A check costs more than solving a pair of small classes, or one more target of a ridge
regression. Whatever this proof leaves open goes on in the driver.
"""

import time
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._certificate import bound_below
from .._certificate.kernel_batch import prove_together
from .._driver import Check, Exit, Settings, Solution, solve
from ..solvers import Progress, Solver
from .problem import KernelPoint, KernelProblem

Task = tuple[KernelProblem, Solver, KernelPoint | None]

_BATCH = 2**13  # entries of a table of problems, so that the proof stays in cache


class DirectSolver(Solver):
    """`shared` is what it holds in common with the solvers of other problems."""

    shared: object = None

    @abstractmethod
    def at_once(
        self, problem: KernelProblem, guess: KernelPoint | None, progress: Progress
    ) -> KernelPoint | None:
        """The optimum if all goes well, with values from scratch; None if too large."""


def solve_together(tasks: Iterable[Task], settings: Settings) -> list[Solution]:
    """In the order of the tasks, which all have the same loss."""
    progress = Progress(settings.deadline, settings.seed, settings.tol)
    batch = _Batch(settings)
    with np.errstate(all="ignore"):
        for problem, solver, guess in tasks:
            point = None
            if isinstance(solver, DirectSolver) and problem.l2:
                batch.make_room(solver, len(problem.y))
                with problem.design.until(settings.deadline):
                    if not progress.out_of_time():
                        point = solver.at_once(problem, guess, progress)
                if point is not None:
                    batch.attempts.append((solver, point))
            if point is None:
                batch.conclude()
                batch.solutions.append(solve(problem, solver, settings, guess))
        batch.conclude()
    return batch.solutions


class _Batch:
    """The attempts that await their proof, and the solutions of all before them."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.width = settings, 0
        self.attempts: list[tuple[DirectSolver, KernelPoint]] = []
        self.solutions: list[Solution] = []
        self.began = self._elapsed()

    def _elapsed(self) -> float:
        return time.perf_counter() - self.settings.started

    def make_room(self, solver: DirectSolver, n_samples: int) -> None:
        """What earlier solvers share may fill the memory, so it goes first."""
        self.width = max(self.width, n_samples)
        if self.attempts and (
            self.width * len(self.attempts) >= _BATCH
            or solver.shared is not self.attempts[0][0].shared
        ):
            self.conclude()
            self.width = n_samples

    def conclude(self) -> None:
        if not self.attempts:
            return
        solvers, points = zip(*self.attempts, strict=True)
        self.attempts, tol, done = [], self.settings.tol, self.solutions
        is_robust = points[0].problem.loss.is_robust
        proofs = prove_together(points, tol)
        for solver, point, proof in zip(solvers, points, proofs, strict=True):
            null = point.problem.null_objective
            began = done[-1].history[-1].time if done else self.began
            first = Check(0, began, null, 0.0, null)
            if proof:
                point.objective = objective = proof.objective
                bound = bound_below(point, objective, proof.bound)
                last = Check(1, self._elapsed(), objective, bound, objective - bound)
                # Whether outliers have inflated the objective is for the driver to say.
                bulk = min(
                    point.objective_of_bulk() if is_robust else np.inf, objective
                )
                if point.problem.relative_gap(last.duality_gap, bulk) <= tol:
                    ending = [first, last], solver.name, Exit.CONVERGED
                    done.append(Solution(point, proof.witness, *ending))
                    continue
            done.append(_go_on(solver, point, first, self.settings))


def _go_on(
    solver: Solver, point: KernelPoint, first: Check, settings: Settings
) -> Solution:
    problem = point.problem
    if not point.coef.any():
        solution = solve(problem, solver, settings)
    else:
        values = None if problem.design.kernel.is_linear else point.values
        guess = KernelPoint(problem, point.coef, point.intercept, values)
        rest = replace(settings, max_iter=settings.max_iter - 1)
        solution = solve(problem, solver, rest, guess)
        later = [check._replace(n_iter=check.n_iter + 1) for check in solution.history]
        solution = replace(solution, history=[first, *later])
    problem.design.release()
    return solution
