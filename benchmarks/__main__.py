"""Race sklearn-dualgap against the installed peers, to a suboptimality of 1e-6."""

import argparse
import os
import shutil
import sys
from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path

from . import results
from .datasets import Datasets
from .entrants import ENTRANTS, OURS
from .race import NoOptimum, Referee, Tolerances
from .report import summary
from .results import Race
from .suites import RECIPES, SUITES, VARIANTS


def _interpreter(name: str) -> str:
    if (path := shutil.which(name)) is None:
        raise argparse.ArgumentTypeError(f"{name} is not an executable")
    return os.path.abspath(path)  # following the link would leave its venv


def _existing(name: str) -> Path:
    if not Path(name).exists():
        raise argparse.ArgumentTypeError(f"{name} does not exist")
    return Path(name)


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=__doc__,
        epilog=f"Problems: {', '.join(RECIPES)}. Entrants: {', '.join(ENTRANTS)}.",
    )
    add = parser.add_argument
    add("--data", type=_existing, help="folder of real data (default: generate it)")
    add(
        "--python",
        type=_interpreter,
        action="append",
        default=[sys.executable],
        help="another interpreter to look for entrants in; can be repeated",
    )
    add(
        "--problems",
        nargs="+",
        default=["core"],
        help=f"names, patterns or suites ({', '.join(SUITES)}; default: core)",
    )
    add("--variants", nargs="+", choices=VARIANTS, default=["plain"])
    add(
        "--entrants", nargs="+", default=["*"], help="names or patterns; we are dualgap"
    )
    add("--skip", nargs="+", default=[], help="entrants to leave out")
    add("--search-limit", type=float, default=75.0, help="seconds (default: 75)")
    add("--tolerances", type=_existing, help="re-time the contenders in these results")
    add("--contenders", type=int, default=2, help="how many to re-time (default: 2)")
    add("--output", type=Path, help="JSON file for the results")
    add("--plot", type=Path, help="PNG file for suboptimality against time")
    add("--show", type=_existing, help="report these results and run nothing")
    options = parser.parse_args()

    def matching(patterns: list[str], names: list[str]) -> list[str]:
        for pattern in patterns:
            if not any(fnmatch(name, pattern) for name in names):
                parser.error(f"{pattern!r} matches none of {', '.join(names)}")
        return [name for name in names if any(fnmatch(name, p) for p in patterns)]

    problems = [name for key in options.problems for name in SUITES.get(key, [key])]
    options.problems = matching(problems, list(RECIPES))
    skipped = matching(options.skip, list(ENTRANTS))
    chosen = matching(options.entrants, list(ENTRANTS))
    options.entrants = [name for name in chosen if name not in skipped]
    return options


def _field(options: argparse.Namespace, earlier: Race | None) -> dict[str, Tolerances]:
    """Who runs, and the tolerances that each may try."""
    field = {name: ENTRANTS[name].tolerances for name in options.entrants}
    if earlier is None:
        return field
    contenders = {OURS.name: OURS.tolerances} if OURS.name in field else {}
    finishers = [entry for entry in earlier.finishers if entry.entrant in field]
    for entry in finishers[: options.contenders]:
        # Tighter ones stay available, as a stochastic peer may just miss this time.
        tolerances = field[entry.entrant]
        contenders[entry.entrant] = tolerances[tolerances.index(entry.trials[-1].tol) :]
    return contenders


def _races(options: argparse.Namespace) -> Iterator[Race]:
    generated = options.data is None
    referee = Referee(options.python, options.search_limit, generated)
    saved = results.load(options.tolerances) if options.tolerances else []
    if any(race.generated != generated for race in saved):
        sys.exit("Use --data in both this run and that of --tolerances, or in neither.")
    earlier = {race.problem: race for race in saved}
    for problem_name in options.problems:
        recipe = RECIPES[problem_name]
        problem = recipe.build(Datasets(options.data))
        for variant in options.variants:
            name = problem_name if variant == "plain" else f"{problem_name}+{variant}"
            listed = not generated and variant in ("plain", "columns")
            optimum = recipe.optimum if listed else None
            field = _field(options, earlier.get(name))
            try:
                yield referee.run(name, VARIANTS[variant](problem), optimum, field)
            except NoOptimum:
                print(f"{name}: skipped, as no entrant gave a fit", file=sys.stderr)


def main() -> None:
    options = _parse_arguments()
    races = []
    for race in results.load(options.show) if options.show else _races(options):
        races.append(race)
        if options.output:  # after every race, so that an interrupted run keeps them
            results.save(races, options.output)
    print(summary(races))
    if options.plot and races:
        from .plot import plot  # matplotlib is needed for nothing else

        plot(races, options.plot)


if __name__ == "__main__":
    main()
