"""Linear models for scikit-learn that prove how close to optimal they are."""

from . import losses, penalties, solvers
from ._estimators.elastic_net import DualGapElasticNet, DualGapLasso
from ._estimators.logistic import DualGapLogistic, DualGapSoftmax
from ._exports_family import *  # noqa: F403
from ._exports_general import *  # noqa: F403
from ._exports_inspection import *  # noqa: F403
from ._exports_kernel import *  # noqa: F403
from ._exports_selection import *  # noqa: F403
from ._exports_selection import enet_path

# The path functions are built on these estimators, which therefore cannot import them.
DualGapElasticNet.path = staticmethod(enet_path)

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
