"""Which estimators have a path, and the parameter that it varies."""

from numbers import Real
from typing import Any

import numpy as np

from .._utils.typing import Array
from .callbacks import has_callbacks
from .parameters import InvalidParameterError, check_parameters

_PACKAGE = __name__.partition(".")[0]


def is_ours(*parts: Any) -> bool:
    """Whether these classes or methods are defined in this package."""
    modules = (getattr(part, "__module__", "") or "" for part in parts)
    return all(module.partition(".")[0] == _PACKAGE for module in modules)


def _strength_name(estimator: Any) -> str | None:
    if not any(map(is_ours, type(estimator).__mro__)):
        return None
    own = vars(estimator)
    if "C" in own and not isinstance(own["C"], str) and own.get("alpha", 1) == 1:
        return "C"  # logistic regression has both, of which one is left at 1
    return "alpha" if "alpha" in own else "C" if "C" in own else None


def strength_parameter(estimator: Any) -> str:
    """The name of the parameter that a path varies."""
    if name := _strength_name(estimator):
        return name
    raise TypeError(
        "estimator must be an estimator of sklearn_dualgap with a parameter alpha or "
        f"C. Got {estimator!r} instead."
    )


def can_follow_path(estimator: Any) -> bool:
    """Whether a point of its path is what its `fit` would give, and not an error."""
    name = _strength_name(estimator)
    if not (name and is_ours(type(estimator).fit)):
        return False
    try:
        check_parameters(estimator, estimator._rules)
    except InvalidParameterError:
        return False
    is_penalised = getattr(estimator, "penalty", "") is not None
    is_number = isinstance(getattr(estimator, name), Real)
    return is_penalised and is_number and not has_callbacks(estimator)


def strongest_first(values: Array, parameter: str) -> Array:
    """The order in which to visit these values."""
    return np.argsort(values if parameter == "C" else -values, kind="stable")
