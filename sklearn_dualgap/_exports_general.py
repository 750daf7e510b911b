"""Public names of one part of the package."""

from ._estimators.general import DualGapClassifier, DualGapRegressor

__all__ = ["DualGapClassifier", "DualGapRegressor"]
