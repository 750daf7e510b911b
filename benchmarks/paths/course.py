"""The points that every entrant must reach, and their judge."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..objective import losses, penalty
from ..problem import Problem, alpha_max

N_POINTS, EPS, N_FOLDS = 100, 0.01, 5
CS = np.logspace(-4, 4, 10)  # LogisticRegressionCV's default
BOUNDS_FILE = "bounds.npy"


def alphas(problem: Problem) -> np.ndarray:
    return alpha_max(problem.X, problem.y) * np.geomspace(1, EPS, N_POINTS)


def folds(problem: Problem) -> list[tuple[np.ndarray, np.ndarray]]:
    shuffled = np.random.default_rng(0).permutation(len(problem.y))
    places = shuffled % N_FOLDS
    return [
        (np.flatnonzero(places != fold), np.flatnonzero(places == fold))
        for fold in range(N_FOLDS)
    ]


def legs(problem: Problem, with_folds: bool) -> list[tuple[Problem, np.ndarray]]:
    """Each training set, and the strengths of its path."""
    if not with_folds:
        return [(problem, alphas(problem))]
    parts = [
        replace(problem, X=problem.X[train], y=problem.y[train])
        for train, _ in folds(problem)
    ]
    if problem.loss == "squared":
        return [(part, alphas(problem)) for part in parts]
    return [(part, 1 / (CS * len(part.y))) for part in parts]


def worst_ratio(
    problem: Problem,
    coefs: np.ndarray,
    intercepts: np.ndarray,
    folder: Path,
    with_folds: bool,
) -> float:
    """The largest ratio of a point's objective to the lower bound on its optimum."""
    bounds = np.load(folder / BOUNDS_FILE)
    if np.size(intercepts) != bounds.size:  # the entrant gave up before the end
        return np.inf
    coefs = np.reshape(coefs, (*bounds.shape, -1))
    intercepts = np.reshape(intercepts, bounds.shape)
    found = []
    for (part, strengths), W, b in zip(
        legs(problem, with_folds), coefs, intercepts, strict=True
    ):
        # All the points in one product, as `objective` would take a pass for each.
        found.append(
            [
                losses(part, z).mean() + strength * penalty(part, w)
                for strength, w, z in zip(
                    strengths, W, (part.X @ W.T + b).T, strict=True
                )
            ]
        )
    return float(np.max(np.array(found) / bounds))
