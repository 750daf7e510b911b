"""Independent problems on one design: in turn, or on several cores."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from .._problem import Point, Problem
from .._utils.lanes import in_lanes
from .._utils.threads import n_threads
from ..solvers import Solver
from .results import Exit, Settings, Solution
from .solve import solve

Task = tuple[Problem, Solver, Point | None]
Solve = Callable[[Problem, Solver, Settings, Point | None], Solution]

_LEAST_PASS = 5e5  # ns, below which the threads would mostly queue for the interpreter


def useful_lanes(problem: Problem) -> int:
    """How many problems like this one to solve at a time."""
    if (
        problem.has_matrix
        and problem.design.pass_cost(problem.n_outputs) >= _LEAST_PASS
    ):
        return n_threads()
    return 1


def solve_each(tasks: Iterable[Task], settings: Settings) -> list[Solution]:
    """Once an observer has stopped one, the rest are only judged at their starts."""
    solve_one: Solve = solve
    if isinstance(tasks, Sequence) and len(tasks) > 1:
        first = tasks[0][0]
        if not first.workspace.is_reused:  # a path resumes from the points' tables
            solve_one = _solve_lightly
        n_lanes = min(useful_lanes(first), len(tasks))
        if n_lanes > 1 and not settings.observer:
            return _solve_in_lanes(solve_one, tasks, settings, n_lanes)
    solutions = []
    for problem, solver, guess in tasks:
        solutions.append(solve_one(problem, solver, settings, guess))
        if solutions[-1].exit is Exit.OBSERVER:
            settings = replace(settings, max_iter=0, observer=None)
    return solutions


def _solve_lightly(
    problem: Problem, solver: Solver, settings: Settings, guess: Point | None
) -> Solution:
    solution = solve(problem, solver, settings, guess)
    solution.point.forget()
    return replace(solution, witness=solution.witness.without_pulls())


def _solve_in_lanes(
    solve_one: Solve, tasks: Sequence[Task], settings: Settings, n_lanes: int
) -> list[Solution]:
    _ = tasks[0][0].design.moments  # or a race for them would choose the allowance
    for index, problem in enumerate(task[0] for task in tasks):
        problem.workspace = problem.workspace.lane(index % n_lanes)

    def solve_task(index: int) -> Solution:
        problem, solver, guess = tasks[index]
        return solve_one(problem, solver, settings, guess)

    return in_lanes(solve_task, len(tasks), n_lanes)
