"""Costs that the races do not show: small fits, import, scaling and threads."""

from pkgutil import resolve_name

from ..report import format_table

# Each is a module, whose function of the same name yields the rows of a table.
MEASURES = ("small_fits", "imports", "scaling", "outputs", "grid_search")


def run(names: list[str]) -> None:
    for name in names:
        rows = resolve_name(f"{__name__}.{name}:{name}")()
        print(format_table(list(rows)), end="\n\n", flush=True)
