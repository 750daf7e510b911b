"""What a run found, and its JSON file."""

import json
import statistics
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from .entrants import OURS


@dataclass
class Trial:
    """One fit."""

    tol: float | None
    seconds: float
    objective: float
    certificate: dict[str, Any]


@dataclass
class Entry:
    """One entrant on one problem: its search, then the times of its last fit."""

    entrant: str
    status: str = "finished"
    trials: list[Trial] = field(default_factory=list)
    timings: list[float] = field(default_factory=list)
    one_thread: bool = False

    @property
    def finished(self) -> bool:
        return self.status == "finished"

    @property
    def seconds(self) -> float:
        return statistics.median(self.timings)


@dataclass
class Race:
    """Every entrant on one problem."""

    problem: str
    generated: bool
    optimum: float
    optimum_source: str
    pass_seconds: float
    search_limit: float
    entries: list[Entry] = field(default_factory=list)

    @property
    def ours(self) -> Entry | None:
        return next((e for e in self.entries if e.entrant == OURS.name), None)

    @property
    def finishers(self) -> list[Entry]:
        """The peers that finished, fastest first."""
        peers = [e for e in self.entries if e.finished and e.entrant != OURS.name]
        return sorted(peers, key=lambda entry: entry.seconds)

    def suboptimality(self, objective: float) -> float:
        return objective / self.optimum - 1


def save(races: list[Race], path: Path) -> None:
    path.write_text(json.dumps([asdict(race) for race in races], indent=1))


def load(path: Path) -> list[Race]:
    races = [Race(**fields) for fields in json.loads(path.read_text())]
    for race in races:
        race.entries = [Entry(**fields) for fields in race.entries]
        for entry in race.entries:
            entry.trials = [Trial(**fields) for fields in entry.trials]
    return races
