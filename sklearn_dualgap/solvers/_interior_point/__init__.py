"""The primal-dual interior-point method, for losses with kinks."""

from .compiled_path import compiled_step_cost
from .normal_equations import is_affordable, step_cost
from .solver import InteriorPoint

__all__ = ["InteriorPoint", "compiled_step_cost", "is_affordable", "step_cost"]
