"""Spot checks of a user's own loss or penalty, on which the certificate rests.

They test the Fenchel-Young inequality at a few points. That catches the usual slips,
such as a wrong sign or a forgotten domain, but proves nothing.
"""

from typing import Any

import numpy as np

from .._numerics import inner
from .._utils.typing import Array
from ..losses import Loss
from ..penalties import Penalty

_SCALES = 0.0, 1e-2, 0.3, 1.0, 10.0


def is_built_in(part: Loss | Penalty) -> bool:
    return type(part).__module__.startswith(f"{__name__.partition('.')[0]}.")


def vet_loss(loss: Loss, y: Array) -> None:
    y = np.tile(y[:: 1 + len(y) // 50], (4, 1))
    noise = np.random.default_rng(0).normal(size=y.shape)
    places = [np.zeros(y.shape)] + [y + scale * noise for scale in _SCALES]
    values = [_call(loss, "value", y, z, rows=True) for z in places]
    if min(value.min() for value in values) < -1e-12 * np.abs(values[0]).max():
        _refuse(loss, "value must not be negative")
    thetas = [_call(loss, "residual", y, z) for z in places]
    for z, value, theta in zip(places, values, thetas, strict=True):
        sane = np.isfinite(value + theta.sum(axis=1))
        inside = loss.project_dual(y, theta)
        if not np.allclose(inside[sane], theta[sane], 1e-9, 0):
            _refuse(loss, "residual must lie within dual_bounds")
        dual = _call(loss, "dual_value", y, inside, rows=True)
        linear = (inside * z).sum(axis=1)
        slack = 1e-7 * (np.abs(value) + np.abs(linear) + np.abs(values[0]))
        if not (np.abs(value + linear - dual) <= slack + 1e-12)[sane].all():
            _refuse(
                loss,
                "dual_value(y, theta) must equal value(y, z) + theta * z where theta "
                "is residual(y, z), which is minus the derivative",
            )
    if not np.isfinite(_call(loss, "dual_value", y, 0 * y, rows=True)).all():
        _refuse(loss, "dual_value must be finite at theta = 0")
    for theta in [0 * y, *thetas, *(scale * noise for scale in _SCALES)]:
        theta = loss.project_dual(y, theta)
        dual = _call(loss, "dual_value", y, theta, rows=True)
        for z in [*places, y + 1e3 * noise, y - 1e3 * noise]:
            value = _call(loss, "value", y, z, rows=True)
            linear = (theta * z).sum(axis=1)
            slack = 1e-7 * (np.abs(value) + np.abs(linear) + np.abs(values[0]))
            if (dual > value + linear + slack + 1e-12).any():
                _refuse(
                    loss,
                    "dual_value(y, theta) must be at most value(y, z) + theta * z for "
                    "every z and every theta within dual_bounds",
                )


def vet_penalty(penalty: Penalty, shape: tuple[int, int]) -> None:
    noise = np.random.default_rng(0).normal(size=shape)
    for size in (1e-3, 1.0, 1e3, 1e6):
        for step in (0.5, 20.0):
            point = size * noise
            coef = _call(penalty, "prox", point, step)
            value = float(penalty.value(coef))
            if not 0 <= value < np.inf:
                _refuse(penalty, "value must be finite and not negative at a prox")
            # Raw pulls test the domain; the prox's own attain the conjugate.
            for pulls in (point, (point - coef) / step):
                scale = float(penalty.dual_scale(pulls))
                if not 0 <= scale <= 1:
                    _refuse(penalty, "dual_scale must lie between 0 and 1")
                if penalty.free_directions() is not None:
                    continue
                pulls = pulls * scale * (1 - 1e-12)
                linear = inner(pulls, coef)
                slack = 1e-7 * (value + abs(linear))
                if not penalty.conjugate(pulls) >= linear - value - slack:
                    _refuse(
                        penalty,
                        "conjugate(pulls) must be at least <pulls, w> - value(w) for "
                        "every w, once pulls is multiplied by dual_scale(pulls)",
                    )


def _call(
    part: Any, method: str, first: Array, second: Any, rows: bool = False
) -> Array:
    """With `rows`, the sum over each row, for which one column will also do."""
    arguments = np.copy(first), np.copy(second) if np.ndim(second) else second
    result = getattr(part, method)(*arguments)
    if not all(map(np.array_equal, arguments, (first, second))):
        _refuse(part, f"{method} must not change its arguments")
    shapes = first.shape, (len(first), 1) if rows else first.shape
    if getattr(result, "shape", None) not in shapes or result.dtype != np.float64:
        _refuse(part, f"{method} must return a float64 array of shape {first.shape}")
    return result.sum(axis=1) if rows else result


def _refuse(part: Any, rule: str) -> None:
    raise ValueError(f"{type(part).__name__} cannot be certified: {rule}.")
