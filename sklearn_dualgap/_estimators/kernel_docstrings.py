"""Documentation that the kernel machines share, written once."""

from .docstrings import docs_with

kernel_docs = docs_with(
    """
kernel : str or callable, default="rbf"
    ``"linear"``, ``"poly"``, ``"rbf"``, ``"sigmoid"``, any other name in
    :func:`sklearn.metrics.pairwise.kernel_metrics`, or ``"precomputed"``. A callable
    gets two blocks of samples and returns their kernel matrix.
degree : int, default=3
    The polynomial kernel's degree.
gamma : {"scale", "auto"} or float, default="scale"
    The kernel's coefficient. ``"scale"`` is ``1 / (n_features * X.var())``, with the
    rows weighted by ``sample_weight``; ``"auto"`` is ``1 / n_features``.
coef0 : float, default=0.0
    The constant in the polynomial and sigmoid kernels.
cache_size : float, default=200
    The MiB that parts of the kernel matrix, and their factors, may take.
shrinking : bool, default=True
    If False, every sample is in the working set when ``cache_size`` allows it.
max_iter : int, default=10000
    The most iterations, as ``n_iter_`` counts them. -1 means the default.
warm_start : bool, default=False
    Whether to start from the current model, if X has as many rows as before.
random_state : int or RandomState, default=None
    Seeds the samples that precondition the solver. None is a fixed seed.
X_fit_ : {ndarray, sparse matrix} of shape (n_samples, n_features)
    The training data, which prediction needs.
support_ : ndarray of shape (n_SV,)
    The rows of X that are support vectors.
support_vectors_ : {ndarray, sparse matrix} of shape (n_SV, n_features)
    Those rows; empty for a precomputed or callable kernel.
fit_status_ : int
    0 if ``converged_``, else 1.
shape_fit_ : tuple of int
    The shape of X.
objective_ : float
    The objective of the returned model, with the kernel in float64.
dual_objective_ : float
    A lower bound on the objective of every model; ``-inf`` if the kernel shows itself
    not to be positive semi-definite.
"""
)
