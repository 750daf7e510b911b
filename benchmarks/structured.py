"""Race structured penalties against the FISTA of SPAMS.

    python -m benchmarks.structured --data FOLDER --python PEERS_PYTHON

The method is that of the main benchmark, with our dual bound at ``tol=1e-9`` as the
optimum. SPAMS gets the fewest iterations that turn out to be enough, to within a factor
of 1.5, and never checks its gap.
"""

import argparse
import statistics
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from .entrants.base import Entrant, Fit, Fitter
from .problem import Problem, alpha_max
from .process import NotInstalled, Worker, running
from .timing import timed

TARGET = 1e-6
LEAF_SIZE = GROUP_SIZE = 8


def tree_ranges(n_features: int) -> list[tuple[int, int, int]]:
    """The start, stop and parent of each node of a binary tree, depth first."""
    nodes: list[tuple[int, int, int]] = []

    def visit(start: int, stop: int, parent: int) -> None:
        nodes.append((start, stop, parent))
        if stop - start > LEAF_SIZE:
            own = len(nodes) - 1
            visit(start, (start + stop) // 2, own)
            visit((start + stop) // 2, stop, own)

    visit(0, n_features, -1)
    return nodes


@dataclass(frozen=True)
class Structure:
    """A sum of norms over ranges of features, and what each library calls it."""

    order: float
    is_tree: bool
    ours: str
    spams: str

    def ranges(self, n_features: int) -> list[range]:
        if self.is_tree:
            return [range(start, stop) for start, stop, _ in tree_ranges(n_features)]
        starts = range(0, n_features, GROUP_SIZE)
        return [range(start, min(start + GROUP_SIZE, n_features)) for start in starts]


STRUCTURES = {
    "tree_l2": Structure(2, True, "TreeL2", "tree-l2"),
    "tree_linf": Structure(np.inf, True, "TreeLInf", "tree-linf"),
    "group_linf": Structure(np.inf, False, "GroupLInf", "group-lasso-linf"),
}


def objective(
    structure: Structure, problem: Problem, coef: np.ndarray, intercept: np.ndarray
) -> float:
    errors = problem.y - problem.X @ coef - intercept
    groups = structure.ranges(len(coef))
    size = sum(np.linalg.norm(coef[group], structure.order) for group in groups)
    return float(np.mean(errors**2) / 2 + problem.alpha * size)


def _prepare_ours(structure: Structure, problem: Problem) -> Fitter:
    from sklearn_dualgap import DualGapRegressor, penalties

    groups = structure.ranges(problem.X.shape[1])

    def solve(tol: float) -> Any:
        penalty = getattr(penalties, structure.ours)(groups)
        model = DualGapRegressor(penalty=penalty, alpha=problem.alpha, tol=tol)
        return model.fit(problem.X, problem.y)

    def fit(tol: float | None) -> Fit:
        model, seconds = timed(lambda: solve(tol or TARGET))
        certificate = {"dual_objective": model.dual_objective_}
        return Fit(model.coef_, model.intercept_, seconds, certificate)

    return fit


def _spams_tree(n_features: int) -> dict[str, Any]:
    starts, stops, parents = np.array(tree_ranges(n_features), dtype=np.int32).T
    n_nodes, sizes = len(starts), stops - starts
    links = np.ones(n_nodes - 1, dtype=bool), (np.arange(1, n_nodes), parents[1:])
    return {
        "eta_g": np.ones(n_nodes),
        "groups": sparse.csc_matrix(links, shape=(n_nodes, n_nodes)),
        "own_variables": starts.copy(),
        "N_own_variables": np.where(sizes > LEAF_SIZE, 0, sizes).astype(np.int32),
    }


def _prepare_spams(structure: Structure, problem: Problem) -> Fitter:
    """Its "tolerance" is its number of iterations."""
    import spams

    X, y = problem.X, problem.y
    n_samples, n_features = X.shape
    method: Callable[..., Any]
    if structure.is_tree:
        method = partial(spams.fistaTree, tree=_spams_tree(n_features))
    else:
        numbers = np.arange(n_features, dtype=np.int32) // GROUP_SIZE + 1
        method = partial(spams.fistaFlat, groups=numbers)

    def solve(n_iter: int) -> tuple[np.ndarray, float]:
        means = X.mean(axis=0)  # centring suits it better than a constant column
        coef = method(
            np.asfortranarray((y - y.mean())[:, None]),
            np.subtract(X, means, order="F"),
            np.zeros((n_features, 1), order="F"),
            loss="square",
            regul=structure.spams,
            lambda1=problem.alpha * n_samples,
            compute_gram=n_samples > n_features,
            max_it=n_iter,
            it0=n_iter + 1,
            tol=0.0,
        )[:, 0]
        return coef, y.mean() - means @ coef

    def fit(tol: float | None) -> Fit:
        (coef, intercept), seconds = timed(lambda: solve(int(tol or 0)))
        return Fit(coef, intercept, seconds)

    return fit


def serve(name: str, folder: str) -> None:
    from .worker import serve as serve_fits

    library, structure = name.split()[0], STRUCTURES[name.split()[1]]
    prepare = partial(
        {"dualgap": _prepare_ours, "spams": _prepare_spams}[library], structure
    )
    entrants = {name: Entrant(name, prepare, lambda problem: True, (None,))}
    serve_fits(name, folder, entrants, partial(objective, structure))


def _median_seconds(worker: Worker, tol: float | None, limit: float) -> float:
    times = [worker.fit(tol, limit).seconds]
    while len(times) < 5 and sum(times) < 2:
        times.append(worker.fit(tol, limit).seconds)
    return statistics.median(times)


def race(name: str, problem: Problem, pythons: list[str], limit: float) -> str:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        problem.save(folder)
        enter = partial(running, folder=folder, pythons=pythons, module=__spec__.name)
        with enter(f"dualgap {name}") as worker:
            bound = worker.fit(1e-9, limit).certificate["dual_objective"]
            if worker.fit(None, limit).objective > bound * (1 + TARGET):
                return "dualgap misses the target"
            ours = _median_seconds(worker, None, limit)
        with enter(f"spams {name}") as worker:
            n_iter = 50
            while (trial := worker.fit(n_iter, 60)).objective > bound * (1 + TARGET):
                if trial.seconds > limit:
                    return (
                        f"dualgap {ours:.3g} s; SPAMS is at "
                        f"{trial.objective / bound - 1:.1e} after {trial.seconds:.3g} s"
                    )
                n_iter = int(1.5 * n_iter)
            theirs = _median_seconds(worker, n_iter, 60)
    return (
        f"dualgap {ours:.3g} s; SPAMS {theirs:.3g} s in {n_iter} iterations; "
        f"ratio {theirs / ours:.2f}"
    )


def main() -> None:
    from .datasets import Datasets

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder of the real data sets")
    parser.add_argument("--python", action="append", default=[], help="SPAMS's")
    parser.add_argument(
        "--penalties", nargs="+", choices=STRUCTURES, default=STRUCTURES
    )
    parser.add_argument("--limit", type=float, default=10, help="seconds for one fit")
    options = parser.parse_args()
    datasets = Datasets(options.data)
    pixels, articles = datasets.pixels(10_000)
    shapes = {
        "wide": datasets.standardised("riboflavin"),
        "tall": (pixels, (articles == 6).astype(np.float64)),
    }
    for shape, (X, y) in shapes.items():
        # The structure, which a Problem cannot hold, goes with the entrant's name.
        problem = Problem(X, y, "squared", "l1", alpha_max(X, y) / 30)
        for name in options.penalties:
            try:
                pythons = [sys.executable, *options.python]
                outcome = race(name, problem, pythons, options.limit)
            except (NotInstalled, TimeoutError) as error:
                outcome = type(error).__name__
            print(f"{name}_{shape}: {outcome}", flush=True)


if __name__ == "__main__":
    main()
