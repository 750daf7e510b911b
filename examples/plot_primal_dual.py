"""
How do the primal-dual methods compare?
=======================================

Every solver is judged by the same certificate, so their gaps can share a plot. The
problem is logistic regression with an L2 penalty.
"""

import warnings

import matplotlib.pyplot as plt
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import scale

from sklearn_dualgap import DualGapClassifier
from sklearn_dualgap.solvers import PrimalDual

X, y = load_breast_cancer(return_X_y=True)
X = scale(X)
warnings.simplefilter("ignore", ConvergenceWarning)  # some runs are meant to fail


def plot_gap(axes, solver, label):
    model = DualGapClassifier(alpha=0.1, solver=solver, tol=1e-9, max_iter=100)
    # With a callback, the gap is checked at every iteration.
    history = model.set_params(callback=lambda check: False).fit(X, y).history_
    axes.semilogy(history["n_iter"], history["duality_gap"], label=label)


_, axes = plt.subplots(layout="constrained")
for name in (
    "proximal_gradient",
    "fista",
    "arrow_hurwicz",
    "chambolle_pock",
    "frank_wolfe",
    "dual_momentum",
):
    plot_gap(axes, name, name)
axes.set(xlabel="iteration", ylabel="duality gap")
axes.legend()

# %%
# Any update of the coefficients pairs with any update of the dual point. Two full
# updates overshoot for ever, and gradient steps are unstable on the logistic loss's
# dual. Their gaps stay large, and true.

rules = "full", "gradient", "mirror", "proximal"
figure, panels = plt.subplots(
    1, 4, figsize=(11, 3.5), sharey=True, layout="constrained"
)
for primal, axes in zip(rules, panels, strict=True):
    for dual in rules:
        plot_gap(axes, PrimalDual(primal, dual), dual)
    axes.set(xlabel="iteration", title=f"primal: {primal}")
panels[0].set(ylabel="duality gap")
panels[0].legend(title="dual")
plt.show()
