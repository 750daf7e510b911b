"""Measure small fits, import time, scaling and threads in a grid search."""

import argparse

from ..report import format_table
from .grid_search import grid_search
from .imports import imports
from .scaling import scaling
from .small_fits import small_fits

MEASURES = {f.__name__: f for f in (small_fits, imports, scaling, grid_search)}


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.overheads", description=__doc__
    )
    parser.add_argument("--only", nargs="+", choices=MEASURES, default=list(MEASURES))
    for name in parser.parse_args().only:
        print(format_table(list(MEASURES[name]())), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
