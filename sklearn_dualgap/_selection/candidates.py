"""What a search fits in each fold: paths, and single fits where there is no path."""

from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from .._estimators.strength import can_follow_path, strength_parameter, strongest_first
from .._utils.typing import Array
from .steps import Step, steps_of


class Candidate(NamedTuple):
    """An estimator, and the values of its last step's alpha or C, strongest first.

    Without values it is fitted once, as it is. Two candidates share their earlier steps
    for as long as their `keys` agree.
    """

    estimator: Any
    steps: list[Step]
    keys: tuple[Hashable, ...]
    values: Array | None

    @property
    def model(self) -> Any:
        return self.steps[-1].estimator

    @property
    def path(self) -> Array:
        assert self.values is not None
        return self.values

    @property
    def parameter(self) -> str:
        """The name of its strength, among the estimator's parameters."""
        return self.steps[-1].prefix + strength_parameter(self.model)


def identity(setting: Iterable[tuple[str, Any]]) -> Hashable:
    """Equal for two settings only if they mean the same: 1 and 1.0 may not."""
    return frozenset(
        (name, type(value), value if _is_plain(value) else id(value))
        for name, value in setting
    )


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(isinstance(each, int | str) for each in value)
    return isinstance(value, Real | str | np.bool_)


def with_setting(estimator: Any, setting: Mapping[str, Any]) -> Any:
    """A setting's values are cloned too, as they may be steps."""
    return clone(estimator).set_params(**clone(dict(setting), safe=False))


def make_candidate(
    estimator: Any,
    setting: Mapping[str, Any],
    fit_params: dict[str, Any],
    values: Array | None = None,
) -> Candidate:
    own = with_setting(estimator, setting)
    steps, left, keys = steps_of(own, fit_params), dict(setting), []
    # A parameter of a pipeline around a step, such as `steps`, may bear on the step.
    for step in steps[:-1]:
        names = [
            name
            for name in left
            if name.startswith(step.prefix)
            or step.prefix.startswith(f"{name}__")
            or step.prefix.startswith(name.removesuffix("steps"))
        ]
        keys.append((step.prefix, identity((name, left.pop(name)) for name in names)))
    return Candidate(own, steps, tuple(keys), values)


def joined_in_paths(
    estimator: Any, settings: list[dict[str, Any]], fit_params: dict[str, Any]
) -> tuple[list[Candidate], list[Array]]:
    """Settings that differ only in the strength become one candidate.

    Each comes with the numbers of its points' settings.
    """
    groups: dict[Hashable, list[tuple[int, Candidate]]] = {}
    for number, setting in enumerate(settings):
        own = make_candidate(estimator, setting, fit_params)
        if can_follow_path(own.model):
            strength = getattr(own.model, strength_parameter(own.model))
            own = own._replace(values=np.array([strength], dtype=np.float64))
            rest = (item for item in setting.items() if item[0] != own.parameter)
            groups.setdefault(identity(rest), []).append((number, own))
        else:
            groups[number] = [(number, own)]
    candidates, numbers = [], []
    for group in groups.values():
        first, places = group[0][1], np.array([number for number, _ in group])
        if first.values is not None:
            values = np.concatenate([own.path for _, own in group])
            order = strongest_first(values, strength_parameter(first.model))
            first, places = first._replace(values=values[order]), places[order]
        candidates.append(first)
        numbers.append(places)
    return candidates, numbers
