"""A ridge penalty keeps the coefficients in the span of the rows of X.

With many more columns than rows, a basis of that span leaves a small square problem.
"""

from dataclasses import replace

import numpy as np

from .._design import CentredDesign, Design
from .._problem import Point, Problem, Workspace
from ..penalties import ElasticNet

# The decomposition takes about a second for so many rows, and pays from a point of the
# path for every so many.
_MAX_ROWS, _ROWS_PER_POINT = 2000, 200
_NULL = 1e-14  # of the trace: an eigenvalue that is only rounding
# It pays for one fit of many classes from so many entries of X times classes, and from
# this trace of the Hessian over the ridge, at which plain steps take long...
_LEAST_WORK, _WEAK_TRACE = 1e5, 1e3
# ...if there are so many columns for each row, or their correlations have this mean
# square eigenvalue, which slows the solvers that would otherwise be quick.
_VERY_WIDE, _CORRELATED = 5, 20
_COST = 1 / 3  # ns for each entry of X and row, at the most


def suits_row_space(problem: Problem, seconds: float) -> bool:
    """For a single fit, with so much time left."""
    if not (problem.loss.couples_outputs and _has_one_ridge(problem)):
        return False
    design, ridge = problem.design, problem.penalty.strong_convexity
    n, p = design.n_samples, design.n_features
    return (
        n + 1 < min(p, _MAX_ROWS)
        and not design.has_short_rows
        and design.n_entries * problem.n_outputs >= _LEAST_WORK
        and _COST * n * design.n_entries < 1e9 * seconds
        and 0 < _WEAK_TRACE * ridge < problem.centred.mean_squares.sum() < np.inf
        and (
            p >= _VERY_WIDE * n
            or problem.centred.mean_square_eigenvalue() > _CORRELATED
        )
    )


def _has_one_ridge(problem: Problem) -> bool:
    ridge = problem.penalty.as_ridge()
    return (
        ridge is not None
        and ridge.size == 1
        and problem.has_matrix
        and problem.loss.has_curvature  # or else the model would not give the witness
    )


def has_small_row_space(problem: Problem, n_points: int) -> bool:
    """For a path of so many points."""
    design = problem.design
    return (
        _has_one_ridge(problem)
        and design.n_samples <= min(_MAX_ROWS, _ROWS_PER_POINT * n_points)
        and 2 * design.n_samples * (design.n_samples + 1) <= design.n_entries
    )


class RowSpace:
    """`design` holds the rows' coordinates in an orthonormal basis of their span."""

    def __init__(self, X: CentredDesign) -> None:
        gram = X.row_gram(np.ones(X.design.n_features))
        if not np.isfinite(gram).all():  # nothing is kept, and the fit starts afresh
            gram[:] = 0
        squares, vectors = np.linalg.eigh(gram)
        kept = squares > _NULL * gram.trace()
        lengths, vectors = np.sqrt(squares[kept]), vectors[:, kept]
        # The basis is X.T @ mixes. A column of zeros keeps it from being empty.
        self.X, self.mixes = X, np.pad(vectors / lengths, ((0, 0), (0, 1)))
        coordinates = np.pad(vectors * lengths, ((0, 0), (0, 1)))
        self.design = Design(coordinates, X.design.weights)

    def lowered(self, problem: Problem) -> Problem:
        """The same problem, on `design`."""
        ridge = ElasticNet(0.0, problem.penalty.strong_convexity)
        return replace(
            problem, design=self.design, penalty=ridge, workspace=Workspace(), idle=None
        )

    def lifted(self, problem: Problem, point: Point) -> Point:
        """From a point on `design` to the same model of the original features."""
        coef = self.X.rmatvec(self.mixes @ point.coef)[:-1]
        return problem.point(coef, self.X.raw_intercept(coef, point.intercept))
