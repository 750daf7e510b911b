"""What users are told of the solutions: the certificate's attributes, and warnings."""

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._certificate import separating_features
from .._driver import Check, Exit, Solution
from .._utils.typing import Array
from .._utils.warnings import warn

_REMEDIES = {
    Exit.MAX_ITER: "it reached max_iter. Raise max_iter, or loosen tol",
    Exit.MAX_TIME: "it reached max_time. Raise max_time, or loosen tol",
    Exit.ROUNDING: (
        "rounding the coefficients to float32 costs more than that. Pass X as float64, "
        "or loosen tol"
    ),
    Exit.REPEATED: (
        "some columns repeat others to the precision of float32, and only a model with "
        "huge coefficients could fit their differences. Drop such columns, or add a "
        "penalty"
    ),
    Exit.STALLED: "the gap stopped falling. Standardise X, or strengthen the penalty",
}
_HALF_THE_DIGITS = 1e-8  # a relative gap at which a stall is put down to rounding
_AT_THE_LIMIT = (
    "the precision of float64 is the limit. Loosen tol, standardise X, or drop columns "
    "that others nearly repeat"
)


def certificate_attributes(solutions: list[Solution], tol: float) -> dict[str, Any]:
    """All but `dual_coef_`. Independent problems add up, but the worst sets the
    relative gap."""
    history = _summed_history([solution.history for solution in solutions])
    relative = max(solution.relative_gap for solution in solutions)
    return {
        "objective_": float(history["objective"][-1]),
        "dual_objective_": float(history["dual_objective"][-1]),
        "duality_gap_": float(history["duality_gap"][-1]),
        "relative_gap_": relative,
        "converged_": bool(relative <= tol),
        "history_": history,
        "solver_": max(solutions, key=lambda each: each.history[-1].n_iter).solver,
    }


def _summed_history(histories: list[list[Check]]) -> dict[str, Array]:
    """As if solved in turn; one that has not begun counts with its start."""
    tables = [np.array(history) for history in histories]
    table = tables[0]
    if len(tables) > 1:
        zero = np.zeros(len(Check._fields))
        done = np.cumsum([zero, *(own[-1] for own in tables[:-1])], axis=0)
        waiting = np.cumsum([zero, *(own[0] for own in tables[:0:-1])], axis=0)[::-1]
        others = done + waiting
        others[:, 1] = 0  # times are already counted from the start of the fit
        table = np.vstack(list(map(np.add, tables, others)))
        table[:, 1] = np.maximum.accumulate(table[:, 1])  # they may have overlapped
        table[:, 4] = np.maximum(table[:, 2] - table[:, 3], 0)
    history = dict(zip(Check._fields, table.T.copy(), strict=True))
    history["n_iter"] = history["n_iter"].astype(np.int64)
    return history


def warn_unless_converged(name: str, solutions: list[Solution], tol: float) -> None:
    """One warning, for the worst of the problems; none if the user stopped the fit."""
    worst = max(solutions, key=lambda solution: solution.relative_gap)
    stopped = any(solution.exit is Exit.OBSERVER for solution in solutions)
    if stopped or worst.relative_gap <= tol:
        return
    remedy = _REMEDIES.get(worst.exit, _REMEDIES[Exit.STALLED])
    is_delicate = worst.relative_gap < _HALF_THE_DIGITS or worst.witness.compensated
    if worst.exit is Exit.STALLED and is_delicate:
        remedy = _AT_THE_LIMIT
    warn(
        f"{name} stopped at a relative duality gap of {worst.relative_gap:.3g}, above "
        f"tol={tol:g}, as {remedy}. duality_gap_ is still a true bound.",
        ConvergenceWarning,
    )


def warn_if_unbounded(name: str, solutions: list[Solution], tol: float) -> bool:
    """Warn if some problem has no minimiser, and say whether one has not."""
    if any(solution.exit is Exit.OBSERVER for solution in solutions):
        return False
    for solution in solutions:
        if len(features := separating_features(solution.point, solution.witness)):
            break
    else:
        return False
    cause = "The classes are separable, wholly or in part,"
    if solution.point.problem.loss.is_for_counts:
        cause = "Some samples without events are separable from all those with events"
    listed = ", ".join([*map(str, features[:5]), *["..."] * (len(features) > 5)])
    warn(
        f"{cause} by unpenalised features ({listed}), so no finite coefficients are "
        f"optimal and the size of these is arbitrary. {name} stopped at a relative "
        f"duality gap of {max(each.relative_gap for each in solutions):.3g}, for "
        f"tol={tol:g}. Add a penalty.",
        ConvergenceWarning,
    )
    return True
