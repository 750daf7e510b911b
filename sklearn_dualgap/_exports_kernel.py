"""Public names of one part of the package."""

from ._estimators.interpolation import DualGapInterpolator, DualGapMaxMargin
from ._estimators.kernel_logistic import DualGapKernelLogistic
from ._estimators.kernel_ridge import DualGapKernelRidge
from ._estimators.kernel_svc import DualGapKernelSVC
from ._estimators.kernel_svm import DualGapKernelSVR

__all__ = [
    "DualGapInterpolator",
    "DualGapKernelLogistic",
    "DualGapKernelRidge",
    "DualGapKernelSVC",
    "DualGapKernelSVR",
    "DualGapMaxMargin",
]
