"""Imports run one way, and reach only the public parts of other libraries."""

import ast
import graphlib
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sklearn_dualgap

ROOT = Path(sklearn_dualgap.__file__).parent
# Each part may import only from its own line and those above.
LAYERS = [
    "_typing _lazy _threads _warnings _saving _parametrised _linalg _loops "
    "_twofold _cancellation",
    "_design _columns _hessian _bordered",
    "losses penalties",
    "_rows _problem",
    "_certificate",
    "solvers",
    "_driver",
    "_kernel _interpolation",
    "_estimators",
    "_distributed _selection",
    "_inspection",
    "__init__",
]
RANKS = {part: rank for rank, line in enumerate(LAYERS) for part in line.split()}
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path
    for path in ROOT.rglob("*.py")
}


def imports(module, at_top=True):
    tree = ast.parse(MODULES[module].read_text(encoding="utf-8"))
    for node in tree.body if at_top else ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            source = resolve_name(relative, module.rpartition(".")[0])
            yield from (f"{source}.{alias.name}" for alias in node.names)


def is_ours(name):
    return name.startswith("sklearn_dualgap.")


@pytest.mark.parametrize("module", sorted(MODULES))
def test_a_module_imports_only_from_below(module):
    part = module.split(".")[1]
    used = {name.split(".")[1] for name in imports(module) if is_ours(name)}
    assert [each for each in used if RANKS[each] > RANKS[part]] == []
    if part in ("losses", "penalties"):
        assert not used & {"_design", "_columns", "_hessian"}, "they never see X"
    foreign = [name for name in imports(module, at_top=False) if not is_ours(name)]
    assert [name for name in foreign if "._" in name] == []


def test_no_module_imports_itself_through_others():
    def sources(module):
        for name in filter(is_ours, imports(module)):
            yield name if name in MODULES else name.rpartition(".")[0]

    graph = {module: set(sources(module)) for module in MODULES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(MODULES)


def test_importing_the_package_loads_no_extra():
    code = (
        "import sys, sklearn_dualgap; "
        "print({'dask', 'distributed', 'matplotlib', 'tqdm'} & set(sys.modules))"
    )
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True
    )
    assert result.stdout.strip() == "set()", result.stderr
