"""
How long will my fit take?
==========================

The gap tends to fall by a steady factor with each iteration, or faster. So a few
checks show how far ``tol`` is, and whether the solver suits the problem.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import scale

from sklearn_dualgap import ConvergenceDisplay, DualGapLogistic

X, y = load_breast_cancer(return_X_y=True)
X = scale(X)

# %%
# ``verbose=2`` prints each check as it happens; ``verbose=1`` shows a bar instead.

model = DualGapLogistic(verbose=2).fit(X, y)

# %%
# After the fit, the checks are in ``history_``. An iteration costs more in some solvers
# than in others, so compare them by time as well. Any callback makes the fit check
# every iteration.

_, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
for solver in ("newton", "cd", "sdca"):
    model = DualGapLogistic(solver=solver, callback=lambda check: False).fit(X, y)
    for x, ax in zip(("n_iter", "time"), axes, strict=True):
        ConvergenceDisplay.from_estimator(model, x=x, name=solver, ax=ax)
plt.show()
