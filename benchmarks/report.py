"""Results as text."""

import statistics
from collections.abc import Sequence

from .results import Entry, Race

_HEADER = (
    "problem",
    "ours, s",
    "fastest peer (tol), s",
    "next (tol), s",
    "ratio",
    "passes",
    "converged",
    "suboptimality",
    "solver",
)


def format_table(rows: Sequence[Sequence[str]]) -> str:
    """A reStructuredText table whose first row is the header."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["=" * width for width in widths]
    lines = (rule, rows[0], rule, *rows[1:], rule)
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in lines)


def describe(race: Race, entry: Entry) -> str:
    """One line of progress."""
    text = f"{race.problem}: " + (
        _timing(entry) if entry.finished else f"{entry.entrant} {entry.status}"
    )
    if entry.trials:
        best = min(trial.objective for trial in entry.trials)
        text += f", suboptimality {race.suboptimality(best):.1e}"
    return text


def summary(races: list[Race]) -> str:
    lines = [format_table([_HEADER, *map(_row, races)])]
    if ratios := [ratio for ratio in map(_ratio, races) if ratio]:
        lines.append(
            f"Geometric mean of the ratio: {statistics.geometric_mean(ratios):.2f}, "
            f"over the {len(ratios)} of {len(races)} problems that both sides finish."
        )
    for race in races:
        if race.optimum_source == "best seen":
            lines.append(f"{race.problem}: the optimum is the best seen, not proven.")
        trials = [trial for entry in race.entries for trial in entry.trials]
        if any(race.suboptimality(trial.objective) < -1e-8 for trial in trials):
            lines.append(f"{race.problem}: a fit is below the optimum; check the data.")
    return "\n".join(lines)


def _timing(entry: Entry) -> str:
    tol = entry.trials[-1].tol
    settings = [f"{tol:.0e}"] if tol else []
    settings += ["one thread"] if entry.one_thread else []
    remark = f" ({', '.join(settings)})" if settings else ""
    return f"{entry.entrant}{remark} {entry.seconds:.3g}"


def _ratio(race: Race) -> float | None:
    if race.ours and race.ours.finished and race.finishers:
        return race.finishers[0].seconds / race.ours.seconds
    return None


def _row(race: Race) -> list[str]:
    peers = [*map(_timing, race.finishers), "-", "-"][:2]
    ours, ratio = race.ours, _ratio(race)
    if ours is None or not ours.timings:
        status = ours.status.split(",")[0] if ours else "-"
        return [race.problem, status, *peers, *"-----"]
    trial = ours.trials[-1]
    return [
        race.problem,
        f"{ours.seconds:.3g}" + ("" if ours.finished else f" ({ours.status})"),
        *peers,
        f"{ratio:.2f}" if ratio else "-",
        f"{ours.seconds / race.pass_seconds:.0f}",
        str(trial.certificate["converged"]),
        f"{race.suboptimality(trial.objective):.1e}",
        trial.certificate["solver"],
    ]
