"""Checks of X, y and weights. Nothing here writes to its arguments."""

from numbers import Number
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.utils import assert_all_finite, check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from .._design import Design, formats
from .._numerics import inner
from .._utils.memory import check_memory
from .._utils.typing import Array, Matrix
from .dask_input import refuse_dask

LARGEST = 1e100  # beyond it, sums of squares and their products overflow


def check_size(X: Any, n_outputs: int = 1) -> None:
    """The shape of a sparse matrix may be far larger than anything that it stores."""
    if n_outputs > 1 or formats.is_matrix_only(X):
        if len(shape := list(getattr(X, "shape", ()))) == 2:
            check_memory(shape[0], shape[1], n_outputs)


def as_matrix(X: Any, estimator: Any = None) -> Matrix:
    """X as a Design takes it, copied only if need be; its values are not checked."""
    if type(X) is np.ndarray and X.ndim == 2 and X.size and X.dtype in formats.FLOATS:
        return X
    if not formats.is_matrix_only(X):
        refuse_dask(X, estimator)
        X = check_array(
            X,
            accept_sparse=True,  # a data frame may turn out sparse
            dtype=list(formats.FLOATS),
            ensure_all_finite=False,
            estimator=estimator,
            input_name="X",
        )
    return formats.as_stored(X)


def note_features(estimator: Any, X: Any, y: Any) -> None:
    """Set `n_features_in_` and `feature_names_in_`, and refuse a missing y."""
    if (type(X) is np.ndarray or sparse.issparse(X)) and y is not None:
        # Looking for column names takes a tenth of a small fit.
        vars(estimator).pop("feature_names_in_", None)
        estimator.n_features_in_ = X.shape[1]
    else:
        validate_data(estimator, X, y, skip_check_array=True)


def check_finite(X: Matrix, estimator: Any = None, input_name: str = "X") -> None:
    name = estimator and type(estimator).__name__
    values = formats.stored_values(X)
    with config_context(assume_finite=False):  # a certificate assumes nothing
        assert_all_finite(values, estimator_name=name, input_name=input_name)


def check_values(design: Design, estimator: Any = None) -> None:
    """Refuse NaN, infinities and huge values."""
    if not design.is_within(LARGEST):
        check_finite(design.X, estimator)
        raise ValueError(
            f"X has values beyond {LARGEST:g}, too large to certify in float64. "
            "Rescale it."
        )


def _checked_y(y: Any, dtype: Any, estimator: Any = None) -> Array:
    if np.isscalar(y) or getattr(y, "shape", None) == ():
        raise ValueError(f"y must have an entry for each sample. Got {y!r} instead.")
    return check_array(
        y, ensure_2d=False, dtype=dtype, estimator=estimator, input_name="y"
    )


def as_targets(y: Any, multi_output: bool, estimator: Any = None) -> Array:
    """Finite float64 targets, of one dimension unless there may be several."""
    if not (type(y) is np.ndarray and y.dtype.kind in "biuf" and 0 < y.ndim <= 2):
        y = _checked_y(y, np.float64, estimator)
    if y.ndim > 1 and not multi_output:
        y = column_or_1d(y, warn=True)
    y = np.ascontiguousarray(y, dtype=np.float64)
    if y.shape[1:] == (0,):
        raise ValueError(f"y has no targets: its shape is {y.shape}.")
    first = np.abs(y[:1])
    if first.size and first.min() >= 1 / LARGEST and inner(y, y) <= LARGEST**2:
        return y  # one quick pass, where the columns' extremes would take two slow ones
    sizes = np.maximum(y.max(axis=0, initial=0), -y.min(axis=0, initial=0))
    if not ((sizes <= LARGEST) & ((sizes >= 1 / LARGEST) | (sizes == 0))).all():
        check_finite(y, input_name="y")
        raise ValueError(
            f"The largest value of y must lie between {1 / LARGEST:g} and {LARGEST:g} "
            "in size to be certified in float64. Rescale it."
        )
    return y


def check_range(y: Array, power: float) -> None:
    """For a deviance of the Tweedie family."""
    if power and (y.min() < 0 or power == 2 and y.min() == 0):
        name = "Poisson" if power == 1 else "gamma" if power == 2 else "Tweedie"
        raise ValueError(
            f"Some value(s) of y are out of the valid range of the loss: {name} "
            f"regression needs y {'>' if power == 2 else '>='} 0."
        )


def as_labels(y: Any) -> tuple[Array, Array]:
    """The sorted classes, and each sample's number among them."""
    if not (type(y) is np.ndarray and y.ndim == 1 and y.dtype.kind in "biu"):
        y = column_or_1d(_checked_y(y, None), warn=True)
        if y.dtype == object and len({isinstance(label, str) for label in y}) > 1:
            raise ValueError("y mixes strings with missing values or other labels.")
        check_finite(y, input_name="y")
        check_classification_targets(y)
    classes = np.unique(y)
    return classes, classes.searchsorted(y)


def check_length(name: str, values: Array, n_samples: int) -> None:
    if len(values) != n_samples:
        raise ValueError(
            "Found input variables with inconsistent numbers of samples: X has "
            f"{n_samples} and {name} has {len(values)}."
        )


def as_vector(name: str, values: Any, size: int, infinite: bool = False) -> Array:
    """`size` numbers in float64."""
    try:
        if np.iscomplexobj(array := np.asarray(values)):
            raise TypeError("complex values")
        vector = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}.") from error
    if vector.shape != (size,):
        raise ValueError(f"{name} must have shape ({size},), not {vector.shape}.")
    if np.isnan(vector).any():
        raise ValueError(f"{name} contains NaN.")
    if not infinite and np.isinf(vector).any():
        raise ValueError(f"{name} contains infinity.")
    return vector


def as_weights(name: str, values: Any, size: int, infinite: bool = False) -> Array:
    weights = as_vector(name, values, size, infinite)
    if (weights < 0).any():
        raise ValueError(f"Negative values in data passed to {name}.")
    return weights


def as_sample_weight(sample_weight: Any, n_samples: int) -> Array:
    if sample_weight is None:
        return np.ones(n_samples)
    if isinstance(sample_weight, Number):
        sample_weight = np.full(n_samples, sample_weight)
    weights = as_weights("sample_weight", sample_weight, n_samples)
    if not weights.any():
        raise ValueError(
            "sample_weight is all zero: the weights must contain at least one non-zero "
            "number."
        )
    return weights


def as_bounds(
    bounds: Any,
    shape: tuple[int, int],
    positive: bool,
    penalty_weights: Array | None,
    dtype: np.dtype,
) -> tuple[Array, Array]:
    """Lower and upper bounds of shape (n_outputs, n_features) that leave room."""
    try:
        lower, upper = (
            np.broadcast_to(np.asarray(none if side is None else side, float), shape)
            for side, none in zip(bounds, (-np.inf, np.inf), strict=True)
        )
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Each of bounds must be None, a number, or an array of shape {shape[1:]} "
            f"or {shape}."
        ) from error
    lower = np.maximum(lower, 0) if positive else lower
    if not ((lower <= upper) & (lower <= LARGEST) & (upper >= -LARGEST)).all():
        raise ValueError(
            "bounds leave no room: each lower bound (0 at least, with positive=True) "
            "must be at most its upper bound, and neither may be NaN."
        )
    if penalty_weights is not None:
        if (np.isinf(penalty_weights) & ((lower > 0) | (upper < 0))).any():
            raise ValueError("bounds must allow 0 where penalty_weights is infinite.")
    with np.errstate(over="ignore"):
        least = lower.astype(dtype)
    if (np.where(least < lower, np.nextafter(least, np.inf), least) > upper).any():
        raise ValueError(f"No {dtype} value lies within bounds. Pass X as float64.")
    return lower, upper
