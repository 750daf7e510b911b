"""Checks of X, y and weights. Nothing here writes to its arguments."""

from numbers import Number
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.utils import assert_all_finite, check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from .._design import Design, compressed
from .._loops import layout
from .._typing import Array, Matrix
from .dask_input import refuse_dask
from .memory import check_memory

LARGEST = 1e100  # beyond it, sums of squares and their products overflow
_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))


def check_size(X: Any, n_outputs: int = 1) -> None:
    """The shape of a sparse matrix may be far larger than anything that it stores."""
    if (n_outputs > 1 or sparse.issparse(X)) and len(
        shape := list(getattr(X, "shape", ()))
    ) == 2:
        check_memory(shape[0], shape[1], n_outputs)


def as_matrix(X: Any, estimator: Any = None) -> Matrix:
    """X as a Design takes it, copied only if need be; its values are not checked."""
    if type(X) is np.ndarray and X.ndim == 2 and X.size and X.dtype in _FLOATS:
        return X
    if not sparse.issparse(X):
        refuse_dask(X, estimator)
        X = check_array(
            X,
            accept_sparse=True,  # a data frame may turn out sparse
            dtype=list(_FLOATS),
            ensure_all_finite=False,
            estimator=estimator,
            input_name="X",
        )
    return _as_compressed(X) if sparse.issparse(X) else X


def _as_compressed(X: Any) -> Matrix:
    if X.ndim != 2 or 0 in X.shape:
        raise ValueError(f"X must have rows and columns; its shape is {X.shape}.")
    if X.dtype.kind not in "biuf":
        raise ValueError(f"Complex data not supported: X has dtype {X.dtype}.")
    if X.format not in ("csr", "csc"):
        _check_convertible(X)
        X = X.tocsr()
    by_rows = X.format == "csr"
    n_lines, length = X.shape if by_rows else X.shape[::-1]
    if X.data.ndim != 1:
        raise ValueError("Sparse X is malformed: its data must have one dimension.")
    indices, indptr, is_sorted = _checked_indices(X, n_lines, length)
    dtype = X.dtype if X.dtype in _FLOATS else np.float64
    data = np.require(X.data[: len(indices)], dtype, ["C", "A"])
    matrix = compressed(data, indices, indptr, X.shape, by_rows)
    # The quick test takes an array as long as a line.
    if not is_sorted and (
        length > 8 * len(indices) + 2**20
        or layout.has_duplicates(indices, indptr.astype(np.int64), length)
    ):
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def _checked_indices(X: Any, n_lines: int, length: int) -> tuple[Array, Array, bool]:
    """SciPy's own check is optional, and repairs the matrix in place."""
    indices, indptr = np.asarray(X.indices), np.asarray(X.indptr)
    if any(part.dtype.kind not in "iu" or part.ndim != 1 for part in (indices, indptr)):
        raise ValueError("Sparse X is malformed: indices and indptr must be integers.")
    starts = indptr.astype(np.int64)
    if (
        len(starts) != n_lines + 1
        or starts[0] != 0
        or (starts[1:] < starts[:-1]).any()
        or starts[-1] > min(len(indices), len(X.data))
    ):
        raise ValueError(
            f"Sparse X is malformed: indptr must hold {n_lines + 1} values that rise "
            "from 0 to the number of stored entries."
        )
    narrow = indices.dtype == np.int32 and max(starts[-1], *X.shape) < 2**31
    dtype = np.int32 if narrow else np.int64
    indices = np.require(indices[: starts[-1]], dtype, ["C", "A"])
    in_range, is_sorted = layout.scan_indices(indices, starts, length)
    if not in_range:
        raise ValueError(f"Sparse X is malformed: indices must lie in [0, {length}).")
    return indices, starts.astype(dtype), is_sorted


def _check_convertible(X: Any) -> None:
    """SciPy's conversions trust these indices with its memory."""
    if X.format == "bsr":
        _checked_indices(X, *np.floor_divide(X.shape, X.blocksize))
    elif X.format == "dia":
        if X.data.ndim != 2 or X.offsets.shape != X.data.shape[:1]:
            raise ValueError("Sparse X is malformed: each diagonal needs an offset.")
    elif X.format == "lil":
        lengths = list(map(len, X.rows))
        if len(lengths) != X.shape[0] or lengths != list(map(len, X.data)):
            raise ValueError("Sparse X is malformed: rows and data differ in length.")
    elif X.format == "coo":
        for indices, size in zip((X.row, X.col), X.shape, strict=True):
            if len(indices) != len(X.data) or ((indices < 0) | (indices >= size)).any():
                raise ValueError(
                    f"Sparse X is malformed: each entry needs indices in [0, {size})."
                )


def check_finite(X: Matrix, estimator: Any = None, input_name: str = "X") -> None:
    name = estimator and type(estimator).__name__
    values = X.data if sparse.issparse(X) else X
    with config_context(assume_finite=False):  # a certificate assumes nothing
        assert_all_finite(values, estimator_name=name, input_name=input_name)


def check_values(design: Design, estimator: Any = None) -> None:
    """Refuse NaN, infinities and huge values, by sums that a fit needs anyway."""
    with np.errstate(all="ignore"):
        if design.is_sparse:
            size = design.sum_of_squares / design.n_samples
        else:
            size = design.moments.mean_squares.max()
        if not size <= LARGEST**2:
            check_finite(design.X, estimator)
            if float(abs(design.X).max()) > LARGEST:
                raise ValueError(
                    f"X has values beyond {LARGEST:g}, too large to certify in "
                    "float64. Rescale it."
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
    sizes = np.abs(y).max(axis=0, initial=0)
    if not ((sizes <= LARGEST) & ((sizes >= 1 / LARGEST) | (sizes == 0))).all():
        check_finite(y, input_name="y")
        raise ValueError(
            f"The largest value of y must lie between {1 / LARGEST:g} and {LARGEST:g} "
            "in size to be certified in float64. Rescale it."
        )
    return y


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
