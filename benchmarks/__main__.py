"""Measure sklearn-dualgap against its peers. benchmarks/README.rst has the method."""

import os
import shutil
import sys
from argparse import Action, ArgumentError, ArgumentParser, ArgumentTypeError
from collections.abc import Collection
from fnmatch import fnmatch
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from . import kernels, overheads, structured
from .datasets import Datasets
from .entrants import ENTRANTS
from .paths.entrants import ENTRANTS as PATH_ENTRANTS
from .paths.race import PATHS, SEARCHES
from .suites import RECIPES, SUITES, VARIANTS


def _existing(name: str) -> Path:
    if not Path(name).exists():
        raise ArgumentTypeError(f"{name} does not exist")
    return Path(name)


def _interpreter(name: str) -> str:
    if (path := shutil.which(name)) is None:
        raise ArgumentTypeError(f"{name} is not an executable")
    return os.path.abspath(path)  # following the link would leave its venv


def _some_of(names: Collection[str], default: str = "*", **suites: Any) -> dict:
    """An argument that selects by name, pattern or suite, in the order of `names`."""

    def select(words: list[str]) -> list[str]:
        patterns = [pattern for word in words for pattern in suites.get(word, [word])]
        for pattern in patterns:
            if not any(fnmatch(name, pattern) for name in names):
                text = f"{pattern!r} matches none of {', '.join(names)}"
                raise ArgumentError(None, text)
        return [name for name in names if any(fnmatch(name, p) for p in patterns)]

    class Select(Action):
        def __call__(self, parser: Any, options: Any, words: Any, *_: Any) -> None:
            setattr(options, self.dest, select(words))

    text = f"names or patterns among {', '.join([*suites, *names])}"
    return {
        "action": Select,
        "nargs": "*",
        "default": select(default.split()),
        "metavar": "NAME",
        "help": f"{text} (default: {default or 'none'})",
    }


def _path(text: str, kind: Any = Path, **settings: Any) -> dict:
    return {"type": kind, "metavar": "PATH", "help": text, **settings}


def _limit(seconds: float, purpose: str) -> dict:
    text = f"for {purpose} (default: {seconds})"
    return {"type": float, "default": seconds, "metavar": "SECONDS", "help": text}


_SHARED = {
    "--data": _path(
        "folder of the real data sets (default: generate stand-ins)",
        lambda name: Datasets(_existing(name)),
        default=Datasets(None),
    ),
    "--python": _path(
        "another interpreter to look for entrants in; can be repeated",
        _interpreter,
        action="append",
        default=[sys.executable],
        dest="pythons",
    ),
    "--limit": _limit(75, "a peer to find its tolerance"),
    "--tolerances": _path("an earlier output, to start each search from", _existing),
    "--output": _path("JSON file for the results"),
    "--plot": _path("PNG file of the times; needs matplotlib"),
}


def _parser() -> ArgumentParser:
    parser = ArgumentParser("python -m benchmarks", description=__doc__)
    commands = parser.add_subparsers(required=True, metavar="SUBCOMMAND")

    def command(name: str, function: str, text: str, *shared: str) -> Any:
        own = commands.add_parser(name, help=text, description=text)
        own.set_defaults(function=function)  # a name, so that dask is imported late
        for option in shared:
            own.add_argument(option, **_SHARED[option])
        return own.add_argument

    racing = "--data", "--python", "--limit", "--tolerances", "--output"
    add = command("fits", "fits:run", "race single fits", *racing, "--plot")
    add("names", **_some_of(RECIPES, "core", **SUITES))
    add("--variants", **_some_of(VARIANTS, "plain"))
    add("--entrants", **_some_of(ENTRANTS))
    add("--skip", **_some_of(ENTRANTS, "") | {"help": "entrants to leave out"})
    text = "how many of the fastest peers in --tolerances run (default: 3)"
    add("--contenders", type=int, default=3, metavar="N", help=text)

    add = command("show", "fits:show", "report saved results of fits", "--plot")
    add("saved", **_path("the --output of fits", _existing))

    text = "measure the share of a fit that goes into checking the gap"
    add = command("gap-checks", "gap_checks:run", text, "--data")
    add("names", **_some_of(RECIPES, "core family", **SUITES))

    add = command("paths", "paths.race:run", "race paths and cross-validation", *racing)
    add("names", **_some_of(PATHS | SEARCHES))
    add("--entrants", **_some_of(PATH_ENTRANTS))
    add("--cache", **_path("folder in which to keep the problems and their bounds"))

    text = "time default fits against scikit-learn's"
    add = command("everyday", "everyday:run", text, "--data")
    text = "run the cases whose label holds every word (default: all)"
    add("words", nargs="*", metavar="WORD", help=text)
    text = "other shapes of data, and a sweep of C, in place of the everyday cases"
    add("--shapes", action="store_true", help=text)
    add("--limit", **_limit(30, "one of our fits"))

    text = "time searches over pipelines, and RidgeCV, against scikit-learn's"
    add = command("searches", "searches:run", text, "--data")
    text = "run the cases whose label holds every word (default: all)"
    add("words", nargs="*", metavar="WORD", help=text)
    add("--suite", choices=("core", "others", "ridge"), default="core")

    text = "race the kernel machines against scikit-learn's"
    add = command("kernels", "kernels:run", text, "--data")
    add("names", **_some_of(kernels.CASES))

    text = "race structured penalties against the FISTA of SPAMS"
    add = command("structured", "structured:run", text, "--data", "--python")
    add("names", **_some_of(structured.CASES))
    add("--limit", **_limit(10, "one fit"))

    text = "measure small fits, import time, scaling and threads in a grid search"
    add = command("overheads", "overheads:run", text)
    add("names", **_some_of(overheads.MEASURES))

    text = "on a local Dask cluster, race dask-glm, count traffic or fit from disk"
    add = command("distributed", "distributed:run", text, "--data")
    add("measure", choices=("race", "traffic", "disk"), help="only race has options")
    add("--limit", **_limit(30, "each method of dask-glm"))
    return parser


if __name__ == "__main__":
    options = vars(_parser().parse_args())
    resolve_name(f"{__package__}.{options.pop('function')}")(**options)
