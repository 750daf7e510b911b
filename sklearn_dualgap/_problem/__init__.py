"""The problem that every estimator poses, its points, and its rows."""

from .least_squares import LeastSquares, RowPenalty, row_norms
from .path_points import PathPoints
from .problem import NULL_FRACTION, SMALL_IMBALANCE, NullModel, Point, Problem
from .rows import Block, LocalRows, Rows
from .workspace import Workspace

__all__ = [
    "Workspace",
    "NULL_FRACTION",
    "SMALL_IMBALANCE",
    "NullModel",
    "Block",
    "LocalRows",
    "PathPoints",
    "Point",
    "Problem",
    "Rows",
    "LeastSquares",
    "RowPenalty",
    "row_norms",
]
