from .._utils.typing import Array
from .lines import Lines

class Quadratic: ...

class GramQuadratic(Quadratic):
    def __init__(self, hessian: Array, state: Array) -> None: ...

class ColumnQuadratic(Quadratic):
    means: Array
    def __init__(
        self,
        columns: Lines,
        features: Array,
        outputs: Array,
        weights: Array,
        moments: Array,
        centring: float,
        has_intercept: bool,
        state: Array,
    ) -> None: ...

class CoupledQuadratic(Quadratic):
    means: Array
    def __init__(
        self,
        columns: Lines,
        features: Array,
        outputs: Array,
        weights: Array,
        links: Array,
        diagonals: Array,
        centred: bool,
        state: Array,
    ) -> None: ...

class Sweeper:
    curvatures: Array
    moves: Array
    def __init__(
        self,
        quadratic: Quadratic,
        starts: Array,
        terms: Array,
        strengths: Array,
        correlated: bool,
    ) -> None: ...
    def sweep(self, order: Array) -> float: ...
