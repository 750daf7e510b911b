"""
Which features enter first, and where should I stop?
====================================================

:class:`~sklearn_dualgap.PathDisplay` draws the coefficients along a path, and the
validation error beside them. The dotted line marks the strongest penalty whose error is
within one standard error of the least.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes

from sklearn_dualgap import (
    DualGapLasso,
    DualGapLassoCV,
    PathDisplay,
    regularization_path,
)

data = load_diabetes()
search = DualGapLassoCV(rule="1se").fit(data.data, data.target)
path = regularization_path(DualGapLasso(), data.data, data.target, search.alphas_)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
PathDisplay.from_path(
    path, feature_names=data.feature_names, chosen=search.alpha_, ax=left
)
left.legend(loc="lower right", ncols=3, fontsize="small")
PathDisplay.from_estimator(search, ax=right)
plt.show()
