"""The attributes of a fit whose problem has no duality gap."""

from typing import Any

import numpy as np


def without_certificate(attributes: dict[str, Any]) -> dict[str, Any]:
    """The certificate's attributes, with bounds that claim nothing."""
    history = dict(attributes["history_"])
    history["duality_gap"] = np.full(len(history["n_iter"]), np.inf)
    history["dual_objective"] = -history["duality_gap"]
    return attributes | {
        "dual_objective_": -np.inf,
        "duality_gap_": np.inf,
        "relative_gap_": np.inf,
        "converged_": False,
        "history_": history,
    }
