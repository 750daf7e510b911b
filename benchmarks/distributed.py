"""Fits on a local Dask cluster of two single-threaded workers.

    python -m benchmarks.distributed race --data FOLDER  # needs dask-glm
    python -m benchmarks.distributed traffic
    python -m benchmarks.distributed disk

dask-glm penalises its intercept, so in the race both sides get a penalised column of
ones instead. It is stopped at its first iterate within 1e-6 of our dual bound, with the
clock paused while iterates are judged; we run to our own certificate.
"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import dask
import dask.array as da
import numpy as np
import psutil
from distributed import Client, LocalCluster, SchedulerPlugin, futures_of, wait
from scipy import sparse

from sklearn_dualgap import DualGapLasso, DualGapLogistic

from .datasets import Datasets
from .objective import objective
from .problem import Problem
from .timing import timed

TARGET = 1e-6


class Meter(SchedulerPlugin):
    """Counts the graphs submitted, and the bytes that the blocks answer with."""

    rounds = answered = 0

    def update_graph(self, *args: Any, **kwargs: Any) -> None:
        self.rounds += 1

    def transition(self, key: Any, start: str, finish: str, *_: Any, **details: Any):
        if finish == "memory" and str(key).startswith("visit"):
            self.answered += details.get("nbytes", 0)


@contextmanager
def local_cluster(**options: Any) -> Iterator[tuple[Client, Meter]]:
    options.update(host="127.0.0.1", dashboard_address=None, threads_per_worker=1)
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        cluster.scheduler.add_plugin(meter := Meter())
        DualGapLasso().fit(da.eye(8, chunks=2), np.arange(8))  # the workers' imports
        yield client, meter


def placed(client: Client, values: Any, n_blocks: int) -> da.Array:
    """Blocks that are already on the workers, in turn."""
    workers, blocks = sorted(client.nthreads()), []
    for index, rows in enumerate(np.array_split(np.arange(values.shape[0]), n_blocks)):
        part = values[rows]
        future = client.scatter(part, workers=workers[index % 2], hash=False)
        blocks.append(da.from_delayed(future, part.shape, meta=part[:0]))
    array = da.concatenate(blocks).persist()
    wait(array)
    return array


class _Stop(Exception):
    pass


def run_dask_glm(
    method: str,
    problem: Problem,
    X: Any,
    y: Any,
    bound: float,
    limit: float,
    meter: Meter,
) -> tuple[float, float]:
    """The seconds taken, and the least relative suboptimality reached."""
    from dask_glm import algorithms, families, regularizers

    started, seconds, least = time.perf_counter(), 0.0, np.inf

    def judge(coef: Any) -> Any:
        nonlocal started, seconds, least
        if isinstance(coef, da.Array):
            wait(
                futures_of(coef)
            )  # its gradient belongs on the clock, our look does not
            meter.rounds -= 1
        seconds = time.perf_counter() - started
        least = min(least, objective(problem, coef, np.zeros(1)) / bound - 1)
        if least <= TARGET or seconds > limit:
            raise _Stop
        started = time.perf_counter() - seconds
        return coef

    regularizer = regularizers.Regularizer.get(problem.penalty)
    prox = regularizer.proximal_operator
    if method != "lbfgs":  # which alone sends its regularizer no iterates
        regularizer.proximal_operator = lambda *args: judge(prox(*args))
    minimiser = partial(algorithms.fmin_l_bfgs_b, callback=judge, factr=0)
    is_squared = problem.loss == "squared"
    with mock.patch.object(algorithms, "fmin_l_bfgs_b", minimiser), suppress(_Stop):
        getattr(algorithms, method)(
            X,
            y,
            regularizer=regularizer,
            lamduh=problem.alpha * len(y) * (1 + is_squared),
            family=families.Normal if is_squared else families.Logistic,
            normalize=False,
            max_iter=100_000,
            **({"abstol": 0, "reltol": 0} if method == "admm" else {"tol": 0}),
        )
    return seconds, least


def race_problems(data: Datasets) -> Iterator[tuple[str, Problem]]:
    for name, (X, y), kinds in [
        ("adult", data.standardised("adult"), ["logistic l2", "logistic l1"]),
        ("fremtpl2", data.standardised("fremtpl2"), ["logistic l2", "squared l1"]),
        ("fashion_mnist", data.pixels(60_000), ["logistic l2"]),
    ]:
        X = np.column_stack([X, np.ones(len(X))])
        y = (y == 6 if name == "fashion_mnist" else y > 0).astype(float)
        for kind in kinds:
            loss, penalty = kind.split()
            largest = np.abs(X.T @ (y - y.mean())).max() / len(y)
            alpha = largest / 100 if penalty == "l1" else 1 / len(y)
            yield f"{name} {kind}", Problem(X, y, loss, penalty, alpha, False)


def _model(problem: Problem) -> Any:
    if problem.loss == "squared":
        return DualGapLasso(problem.alpha, fit_intercept=False)
    C, ratio = 1 / problem.alpha / len(problem.y), float(problem.penalty == "l1")
    return DualGapLogistic(C=C, l1_ratio=ratio, fit_intercept=False)


def _median(call: Callable[[], Any]) -> float:
    return statistics.median(timed(call)[1] for _ in range(3))


def race(options: argparse.Namespace) -> None:
    with local_cluster() as (client, meter):
        client.run(exec, "import dask_glm.algorithms", {})
        for name, problem in race_problems(Datasets(options.data)):
            X, y = (placed(client, each, 4) for each in (problem.X, problem.y))
            model = _model(problem)
            in_memory = _median(partial(model.fit, problem.X, problem.y))
            meter.rounds = 0
            ours = _median(lambda: wait(model.fit(X, y).dual_coef_))  # noqa: B023
            print(
                f"{name}: {ours:.2f} s, {meter.rounds / 3:.0f} rounds, gap "
                f"{model.relative_gap_:.0e}; in memory {in_memory:.2f} s"
            )
            first = "lbfgs" if problem.penalty == "l2" else "proximal_grad"
            for method in first, "admm":
                meter.rounds = 0
                seconds, error = run_dask_glm(
                    method, problem, X, y, model.dual_objective_, options.limit, meter
                )
                print(
                    f"    {method}: {seconds:.2f} s, {meter.rounds} rounds, error "
                    f"{error:.0e}, ratio {'>' * (error > TARGET)}{seconds / ours:.1f}",
                    flush=True,
                )


def _labelled(X: Any, random: np.random.Generator) -> tuple[Any, np.ndarray]:
    scores = X @ np.random.default_rng(0).normal(size=X.shape[1])
    noise = random.logistic(size=X.shape[0]) * scores.std() / 2
    return X, (scores + noise > 0).astype(np.int8)


def _loopback_bytes() -> int:
    counters = psutil.net_io_counters(pernic=True)
    return sum(each.bytes_sent for name, each in counters.items() if name[:2] == "lo")


def traffic(options: argparse.Namespace) -> None:
    """Loopback bytes include Dask's own messages, and any other program's."""
    random = np.random.default_rng(1)
    wide = sparse.random_array((32_000, 10_000), density=0.003, rng=random).tocsr()
    cases = [
        (random.normal(size=(32_000, 100)), [2, 4, 8, 16, 32, 64]),
        (random.normal(size=(256_000, 100)), [8]),
        (wide, [2, 8, 64]),
    ]
    print("rows columns blocks rounds | kB per round: answers, per block, on loopback")
    with local_cluster() as (client, meter):
        for matrix, counts in cases:
            data = _labelled(matrix, random)
            for n_blocks in counts:
                X, y = (placed(client, each, n_blocks) for each in data)
                meter.rounds = meter.answered = 0
                before = _loopback_bytes()
                model = DualGapLogistic().fit(X, y)
                wait(model.dual_coef_)
                sent = (_loopback_bytes() - before) / meter.rounds / 1e3
                # The witness is an answer too, but it stays where it is.
                answers = (
                    (meter.answered - model.dual_coef_.nbytes) / meter.rounds / 1e3
                )
                print(
                    *X.shape,
                    f"{n_blocks} {meter.rounds} | {answers:.0f} "
                    f"{answers / n_blocks:.0f} {sent:.0f} | {model.solver_}, gap "
                    f"{model.relative_gap_:.0e}",
                    flush=True,
                )


def disk(options: argparse.Namespace) -> None:
    shape, n_blocks, limit = (40_000, 50), 96, 600e6
    with tempfile.TemporaryDirectory() as folder:
        random, blocks, labels = np.random.default_rng(1), [], []
        for index in range(n_blocks):
            X, y = _labelled(random.standard_normal(shape), random)
            np.save(path := Path(folder, f"{index}.npy"), X)
            blocks.append(da.from_delayed(dask.delayed(np.load)(path), shape, float))
            labels.append(y)
        X = da.concatenate(blocks)
        with local_cluster(memory_limit=limit, local_directory=folder) as (
            client,
            meter,
        ):
            meter.rounds, workers = 0, set(client.nthreads())
            model, seconds = timed(lambda: DualGapLogistic().fit(X, np.hstack(labels)))
            wait(model.dual_coef_)
            print(
                f"{X.nbytes / 1e9:.2f} GB on 2 workers of {limit / 1e9:.1f} GB: "
                f"{seconds:.1f} s, {meter.rounds} rounds, gap {model.relative_gap_:.0e}"
                f", {len(workers - set(client.nthreads()))} workers lost"
            )


if __name__ == "__main__":
    commands = {command.__name__: command for command in (race, traffic, disk)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("command", choices=commands)
    parser.add_argument("--data", type=Path, help="without it, data is generated")
    parser.add_argument("--limit", type=float, default=30, help="seconds for dask-glm")
    arguments = parser.parse_args()
    commands[arguments.command](arguments)
