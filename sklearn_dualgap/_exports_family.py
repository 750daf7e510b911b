"""Public names of one part of the package."""

from ._estimators.group_lasso import DualGapGroupLasso
from ._estimators.multi_task import DualGapMultiTaskElasticNet, DualGapMultiTaskLasso
from ._estimators.poisson import DualGapPoisson
from ._estimators.ridge import DualGapRidge, DualGapRidgeClassifier
from ._estimators.robust import DualGapHuber, DualGapQuantile
from ._estimators.svm import DualGapSVC, DualGapSVR

__all__ = [
    "DualGapGroupLasso",
    "DualGapMultiTaskElasticNet",
    "DualGapMultiTaskLasso",
    "DualGapPoisson",
    "DualGapRidge",
    "DualGapRidgeClassifier",
    "DualGapHuber",
    "DualGapQuantile",
    "DualGapSVC",
    "DualGapSVR",
]
