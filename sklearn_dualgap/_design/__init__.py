"""The only place that knows how X is stored, and how its columns are centred."""

from . import formats
from .bordered import BorderedCholesky
from .centred import CentredDesign
from .column_set import COLUMN_OVERHEAD, ColumnSet
from .design import MAX_SIDE, Design, Split
from .hessian import INTERCEPT, Curvature, cross_gram, gram, hessian, whole_gram
from .implicit_gram import ImplicitGram, gram_product_cost
from .plan import Plan, plan_hessian
from .products import Products
from .round_trip import round_trip, suits_round_trip
from .row_moments import RowMoments, RowSums, moment_error, whole_moments
from .shortlist import DenseShortlist, Shortlist, choose_shortlist
from .spectrum import (
    column_spectrum,
    levelled_row_gram,
    row_ranges,
    row_spectrum,
    singular_values,
)
from .summary import BLOCK_SIZE, LEAST_SQUARE, DesignSummary, Moments, Storage
from .whitened import Whitened

__all__ = [
    "BLOCK_SIZE",
    "COLUMN_OVERHEAD",
    "ColumnSet",
    "INTERCEPT",
    "MAX_SIDE",
    "BorderedCholesky",
    "CentredDesign",
    "Curvature",
    "DenseShortlist",
    "Design",
    "DesignSummary",
    "ImplicitGram",
    "Moments",
    "Plan",
    "Products",
    "RowMoments",
    "RowSums",
    "whole_moments",
    "moment_error",
    "LEAST_SQUARE",
    "whole_gram",
    "Shortlist",
    "Split",
    "Whitened",
    "formats",
    "Storage",
    "choose_shortlist",
    "column_spectrum",
    "cross_gram",
    "row_ranges",
    "row_spectrum",
    "levelled_row_gram",
    "singular_values",
    "gram",
    "gram_product_cost",
    "hessian",
    "plan_hessian",
    "round_trip",
    "suits_round_trip",
]
