"""A ridge penalty keeps the coefficients in the span of the rows of X.

With many more columns than rows, a basis of that span leaves a small square problem.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from .._design import Design
from .._linalg import weighted_sums
from .._problem import Point, Problem
from .family import Family

_MAX_ROWS = 2000


def has_small_row_space(problem: Problem, n_points: int) -> bool:
    design, ridge = problem.design, problem.penalty._ridge()
    return (
        ridge is not None
        and ridge.size == 1
        and type(problem) is Problem
        and problem.loss._has_curvature  # or else the model would not give the witness
        and design.n_samples <= min(_MAX_ROWS, 200 * n_points)
        and 2 * design.n_samples * (design.n_samples + 1) <= design.n_entries
    )


class RowSpace:
    """`family` has the same problems, in the coordinates of an orthonormal basis."""

    def __init__(self, family: Family, centred: bool) -> None:
        design = family.data.design
        X, weights = design.X.astype(np.float64, copy=False), design.weights
        centring = np.eye(len(weights)) - centred * weights
        gram = (X @ X.T).toarray() if design.is_sparse else X @ X.T
        squares, vectors = np.linalg.eigh(centring @ gram @ centring.T)
        kept = squares > 1e-14 * gram.trace()
        lengths, vectors = np.sqrt(squares[kept]), vectors[:, kept]
        # The basis is X.T @ mixes. A column of zeros keeps it from being empty.
        self.mixes = np.pad(centring.T @ vectors / lengths, ((0, 0), (0, 1)))
        coordinates = np.pad(vectors * lengths, ((0, 0), (0, 1)))
        self.family = copy(family)
        self.family.data = replace(family.data, design=Design(coordinates, weights))
        self.family.model = copy(family.model)
        self.family.model.tol = family.model.tol / 2

    def lifted(self, problem: Problem, point: Point) -> Point:
        """From a point of `family` to the same model of the original features."""
        coef = problem.design.rmatvec(self.mixes @ point.coef)
        shift = weighted_sums(problem.design.centres(problem.fit_intercept), coef)
        return problem.point(coef, point.intercept - shift)
