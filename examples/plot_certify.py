"""
Did my scikit-learn model converge?
===================================

:func:`~sklearn_dualgap.certify` bounds what a fitted model has left to gain. Here
``LogisticRegression`` is fitted to unscaled data, with ever more iterations.
"""

import warnings

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from sklearn_dualgap import certify

X, y = load_breast_cancer(return_X_y=True)
budgets = [10, 30, 100, 300, 1000, 3000]
with warnings.catch_warnings():
    warnings.simplefilter("ignore", ConvergenceWarning)
    models = [LogisticRegression(max_iter=budget).fit(X, y) for budget in budgets]

# %%
# The default is 100 iterations. That model's objective is well above
# ``best_objective``, which ``certify`` reached itself: it has not converged.

print(certify(models[2], X, y))

# %%
# The quick bound is true as well, but on such badly scaled data it says little.

_, ax = plt.subplots(layout="constrained")
for refine, label in [(False, "from the model's gradient"), (True, "refined")]:
    gaps = [certify(model, X, y, refine=refine).relative_gap for model in models]
    ax.loglog(budgets, gaps, "o-", label=f"{label} (refine={refine})")
ax.set(xlabel="max_iter of LogisticRegression", ylabel="Relative duality gap")
ax.legend()
plt.show()
