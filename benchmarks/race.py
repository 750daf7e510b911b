"""The method: find each entrant's loosest sufficient tolerance, then time it."""

import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .entrants import ENTRANTS, OURS
from .objective import TARGET
from .problem import Problem
from .process import Crashed, NotInstalled, Worker, running
from .report import describe
from .results import Entry, Race
from .timing import median_seconds

_REPEAT_SECONDS = 6.0
_FINALISTS = 3  # peers that also run on one thread, where several are quicker
_TIGHT_TOL = 1e-9
_TIGHT_LIMIT = 600.0

Tolerances = Sequence[float | None]


class NoOptimum(Exception):
    """Nothing installed gives a value to measure suboptimality against."""


@dataclass(frozen=True)
class Referee:
    pythons: Sequence[str]
    search_limit: float
    generated: bool

    def run(
        self,
        name: str,
        problem: Problem,
        optimum: float | None,
        field: Mapping[str, Tolerances],
    ) -> Race:
        """Race those of the field that solve the problem, one after the other."""
        field = {e: tols for e, tols in field.items() if ENTRANTS[e].solves(problem)}
        with tempfile.TemporaryDirectory() as temporary:
            problem.save(folder := Path(temporary))
            reference = (optimum, "listed") if optimum else self._optimum(folder, field)
            unit = pass_seconds(problem)
            race = Race(name, self.generated, *reference, unit, self.search_limit)
            for entrant, tolerances in field.items():
                if entrant != OURS.name:
                    race.entries.append(self._enter(race, entrant, tolerances, folder))
            for entry in race.finishers[:_FINALISTS]:
                again = self._enter(
                    race, entry.entrant, [entry.trials[-1].tol], folder, one_thread=True
                )
                if again.finished and again.seconds < entry.seconds:
                    entry.timings, entry.one_thread = again.timings, True
            if OURS.name in field:  # next to the finalists, as machines drift
                race.entries.append(
                    self._enter(race, OURS.name, field[OURS.name], folder)
                )
        return race

    def _enter(
        self,
        race: Race,
        entrant: str,
        tolerances: Tolerances,
        folder: Path,
        one_thread: bool = False,
    ) -> Entry:
        entry = Entry(entrant, one_thread=one_thread)
        try:
            with running(
                entrant, folder, self.pythons, one_thread=one_thread
            ) as worker:
                if not self._search(race, entry, tolerances, worker):
                    entry.status = "inaccurate"
                # Our time is reported even when we miss the target.
                if entry.finished or entrant == OURS.name:
                    entry.timings += worker.repeat(entry.trials[-1], _REPEAT_SECONDS)
        except NotInstalled:
            entry.status = "not installed"
        except TimeoutError:
            entry.status = "out of time"
        except Crashed as error:
            entry.status = f"crashed, {error}"
        print(describe(race, entry), file=sys.stderr, flush=True)
        return entry

    def _search(
        self, race: Race, entry: Entry, tolerances: Tolerances, worker: Worker
    ) -> bool:
        deadline = time.monotonic() + self.search_limit
        for tol in tolerances:
            trial = worker.fit(tol, deadline - time.monotonic())
            entry.trials.append(trial)
            if race.suboptimality(trial.objective) <= TARGET:
                return True
        return False

    def _optimum(
        self, folder: Path, field: Mapping[str, Tolerances]
    ) -> tuple[float, str]:
        """Our proven lower bound if there is one, else the best that a peer reaches."""
        with (
            suppress(NotInstalled, TimeoutError, Crashed),
            running(OURS.name, folder, self.pythons) as worker,
        ):
            trial = worker.fit(_TIGHT_TOL, _TIGHT_LIMIT)
            bound = trial.certificate["dual_objective"]
            # A loose bound would put the target out of everyone's reach.
            if abs(trial.objective - bound) <= TARGET / 10 * bound:
                return bound, "dual bound"
        objectives = []
        for entrant, tolerances in field.items():
            with (
                suppress(NotInstalled, TimeoutError, Crashed),
                running(entrant, folder, self.pythons) as worker,
            ):
                deadline = time.monotonic() + self.search_limit
                for tol in tolerances[::3]:
                    trial = worker.fit(tol, deadline - time.monotonic())
                    objectives.append(trial.objective)
        if not np.isfinite(objectives).any():
            raise NoOptimum
        return float(np.nanmin(objectives)), "best seen"


def pass_seconds(problem: Problem) -> float:
    """The time of `X @ w` plus `X.T @ r`: about the least an iteration can cost."""
    X = problem.X
    w = np.ones((X.shape[1], problem.n_outputs), X.dtype).squeeze()
    return median_seconds(lambda: X.T @ (X @ w), repeats=7)
