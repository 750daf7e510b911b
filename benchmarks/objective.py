"""The judge of every entrant. It shares no code with any of them."""

import numpy as np

from .problem import Problem


def objective(problem: Problem, coef: np.ndarray, intercept: np.ndarray) -> float:
    """The objective in float64, from coef and intercept in scikit-learn's layout."""
    W = np.asarray(coef, dtype=np.float64).reshape(problem.n_outputs, -1)
    b = np.asarray(intercept, dtype=np.float64).ravel()
    z = problem.X.astype(np.float64, copy=False) @ W.T
    if problem.fit_intercept:
        z += b
    loss = np.average(losses(problem, z.squeeze()), weights=problem.sample_weight)
    return float(loss + problem.alpha * penalty(problem, W))


def penalty(problem: Problem, W: np.ndarray) -> float:
    return np.abs(W).sum() if problem.penalty == "l1" else (W**2).sum() / 2


def losses(problem: Problem, z: np.ndarray) -> np.ndarray:
    y = problem.y
    match problem.loss:
        case "squared":
            return (y - z) ** 2 / 2
        case "logistic":
            return np.logaddexp(0, z) - y * z
        case "softmax":
            return np.logaddexp.reduce(z, axis=1) - z[np.arange(len(y)), y]
        case "hinge":
            return np.maximum(0, 1 - (2 * y - 1) * z)
        case "pinball":
            return (y - z) * (problem.quantile - (y < z))
        case "poisson":  # half the deviance
            return y * (np.log(np.where(y > 0, y, 1)) - z - 1) + np.exp(z)
    raise ValueError(f"Unknown loss {problem.loss!r}.")
