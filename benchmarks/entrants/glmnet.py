"""glmnet, timed inside an R process that already holds the matrix."""

import shutil
import subprocess
from functools import partial
from pathlib import Path

import numpy as np

from ..problem import Problem
from .base import (
    GLM_FAMILIES,
    Entrant,
    Fit,
    Fitter,
    at_end_of_path,
    has_loss,
    powers_of_ten,
)


def _write_vectors(problem: Problem, path: np.ndarray) -> None:
    """Hand the problem to R, through the worker's temporary working directory."""
    vectors = {"y": problem.y, "weights": problem.weights, "path": path}
    if problem.is_sparse:
        X = problem.X.tocsc()
        vectors.update(values=X.data, indices=X.indices, indptr=X.indptr)
    else:
        vectors.update(values=problem.X.ravel(order="F"))
    for name, vector in vectors.items():
        vector.astype(np.float64, copy=False).tofile(f"{name}.bin")


def prepare_path(problem: Problem, path: np.ndarray) -> Fitter:
    if shutil.which("Rscript") is None:
        raise ImportError("Rscript is not on the PATH")
    _write_vectors(problem, path)
    script = Path(__file__).with_suffix(".R")
    settings = (GLM_FAMILIES[problem.loss], problem.l1_ratio, problem.fit_intercept)
    session = subprocess.Popen(
        ["Rscript", script, *map(str, settings)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )
    if session.stdout.readline().strip() == "missing":
        raise ImportError("R has no glmnet")

    def fit(tol: float | None) -> Fit:
        print(tol, file=session.stdin, flush=True)
        if not (seconds := session.stdout.readline()):
            raise SystemExit  # R's own error message is the last word in the log
        shape = problem.n_outputs, -1, 1 + problem.X.shape[1]
        solution = np.fromfile("solution.bin").reshape(shape).swapaxes(0, 1)
        return Fit(solution[..., 1:], solution[..., 0], float(seconds))

    return fit


def _solves(problem: Problem) -> bool:
    return has_loss(problem, GLM_FAMILIES)


# Its threshold is on squared changes, so looser ones are of no use.
_prepare = partial(at_end_of_path, prepare_path=prepare_path)
ENTRANTS = [Entrant("glmnet", _prepare, _solves, powers_of_ten(-4))]
