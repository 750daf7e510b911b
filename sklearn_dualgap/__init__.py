"""Linear models for scikit-learn that prove how close to optimal they are."""

from . import losses, penalties, solvers
from ._estimators.elastic_net import DualGapElasticNet, DualGapLasso
from ._estimators.logistic import DualGapLogistic, DualGapSoftmax

__version__ = "0.1.0"

__all__ = [
    "DualGapElasticNet",
    "DualGapLasso",
    "DualGapLogistic",
    "DualGapSoftmax",
    "losses",
    "penalties",
    "solvers",
]
