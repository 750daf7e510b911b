"""Between a cross-validated estimator and the plain one that it tunes."""

from typing import Any


def plain_estimator(kind: Any, search: Any) -> Any:
    """With the parameters that the two share, but for those that steer the search."""
    shared = kind().get_params().keys() & search.get_params(deep=False).keys()
    shared -= {"verbose", "n_jobs", "l1_ratio", "penalty"}
    return kind(**{name: getattr(search, name) for name in shared})


def _fitted_names(estimator: Any) -> list[str]:
    return [name for name in vars(estimator) if name[0] != "_" and name[-1] == "_"]


def forget_fit(search: Any) -> None:
    for name in _fitted_names(search):
        delattr(search, name)


def adopt_fit(search: Any, model: Any) -> None:
    """Take over the model's fitted attributes, the certificate among them."""
    for name in _fitted_names(model):
        setattr(search, name, getattr(model, name))
