"""Models whose coefficients are float64 even for float32 X."""

from typing import Any

import numpy as np

from .base import CertifiedModel
from .training_set import TrainingSet


class DoubleTrainingSet(TrainingSet):
    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.float64)


class DoublePrecision(CertifiedModel):
    """As in their counterparts. At a kink, rounding would cost in the first order."""

    def _prepare(
        self, X: Any, y: Any, sample_weight: Any, offset: Any = None
    ) -> TrainingSet:
        return DoubleTrainingSet(**vars(super()._prepare(X, y, sample_weight, offset)))
