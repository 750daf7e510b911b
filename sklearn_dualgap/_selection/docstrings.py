"""Documentation that the cross-validated estimators share."""

from .._estimators.docstrings import docs_with

search_docs = docs_with("""
cv : int, splitter or iterable, default=None
    The folds, as in scikit-learn. None means five.
rule : {"best", "1se"}, default="best"
    ``"best"`` takes the best mean score. ``"1se"`` takes the strongest penalty on
    the same path whose mean score is within one standard error of that.
n_jobs : int, default=None
    How many paths to run at once. They share the cores between them.
verbose : int, default=0
    Whether to count the paths as they finish.
eps : float, default=1e-3
    The ratio of the least alpha to the largest, unless ``alphas`` lists them.
alphas : int or array-like, default=100
    The strengths, or how many to try from the one that empties the model.
""")
