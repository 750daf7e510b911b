"""The default solvers for the kinked problems."""

from .._hessian import pass_cost, plan_hessian
from .._problem import Problem
from ..losses._scaled_huber import ScaledHuber
from ._base import Solver
from ._interior_point import InteriorPoint
from ._newton import Newton
from ._normal_equations import system_side
from ._sdca import SDCA


def kinked_line_up(problem: Problem) -> list[Solver]:
    design, n_outputs = problem.design, problem.n_outputs
    if isinstance(problem.loss, ScaledHuber):
        # Its scale is 0, a kink, when the model can fit many of the samples exactly.
        smooth = design.n_samples > 10 * design.n_features + 200
        if smooth and problem.loss.threshold > 1.05:
            return [Newton(), InteriorPoint()]
        return [InteriorPoint(), Newton()]
    if problem.loss._has_curvature:
        return []
    step_cost = plan_hessian(design, system_side(problem), n_outputs, 99).cost
    cheap = step_cost < max(30 * pass_cost(design, n_outputs), 2e7)
    if cheap or not problem.penalty.strong_convexity:
        return [InteriorPoint(), SDCA()]
    # The interior-point method gives up if too many samples turn out to be on kinks.
    return [SDCA(), InteriorPoint(), SDCA()]
