"""Public names of one part of the package."""

from ._selection.elastic_net_cv import (
    DualGapElasticNetCV,
    DualGapLassoCV,
    DualGapMultiTaskElasticNetCV,
    DualGapMultiTaskLassoCV,
)
from ._selection.least_squares_paths import enet_path, lasso_path
from ._selection.logistic_cv import DualGapLogisticCV
from ._selection.path import RegularizationPath, regularization_path
from ._selection.path_cv import DualGapPathCV

__all__ = [
    "DualGapElasticNetCV",
    "DualGapLassoCV",
    "DualGapLogisticCV",
    "DualGapMultiTaskElasticNetCV",
    "DualGapMultiTaskLassoCV",
    "DualGapPathCV",
    "RegularizationPath",
    "enet_path",
    "lasso_path",
    "regularization_path",
]
