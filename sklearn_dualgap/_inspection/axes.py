"""matplotlib, which is optional."""

from typing import Any


def axes_or_new(ax: Any, display: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            f"{type(display).__name__} needs matplotlib. Install it with "
            "`pip install matplotlib`."
        ) from error
    return pyplot.subplots(layout="constrained")[1]
