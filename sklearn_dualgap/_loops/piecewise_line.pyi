from .._utils.typing import Array

class PiecewiseLine:
    theta: Array
    curvature: Array
    mean_loss: float
    def __init__(
        self,
        y: Array,
        lower: Array | float,
        upper: Array | float,
        weights: Array,
        epsilon: float,
        softness: float,
    ) -> None: ...
    def shift(self) -> float: ...
    def minimise(self, image: Array, linear: float, quadratic: float) -> float: ...
