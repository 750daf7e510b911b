r"""
Does SDCA converge as fast as its theory promises?
==================================================

Take rows of length at most 1, a loss whose second derivative is at most 1, and the
penalty :math:`\alpha \|w\|^2 / 2`. Each uniformly drawn step of SDCA then removes, in
expectation, at least a share :math:`s / n` of the dual error, where
:math:`s = \alpha n / (1 + \alpha n)`. The measured error, averaged over ten seeds,
stays under that bound.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.preprocessing import normalize, scale

from sklearn_dualgap import DualGapClassifier
from sklearn_dualgap.solvers import SDCA

X, y = load_breast_cancer(return_X_y=True)
X, n, epochs = normalize(scale(X)), len(y), np.arange(1, 19)

_, axes = plt.subplots(layout="constrained")
for alpha in (1e-2, 1e-3, 2e-4):
    model = DualGapClassifier("smoothed_hinge", alpha=alpha, fit_intercept=False)
    optimum = model.set_params(tol=1e-13).fit(X, y).objective_
    # With a callback, the gap is checked at every epoch. This one also ends the fit.
    model.set_params(solver=SDCA("uniform"), tol=0)
    model.set_params(callback=lambda check: check["n_iter"] > epochs[-1])
    runs = [
        model.set_params(random_state=seed).fit(X, y).history_["dual_objective"][epochs]
        for seed in range(10)
    ]
    error = optimum - np.mean(runs, axis=0)
    (line,) = axes.semilogy(epochs, error, "o-", label=f"alpha={alpha:g}: measured")
    share = alpha * n / (1 + alpha * n)
    bound = optimum * (1 - share / n) ** (n * epochs)  # the dual starts at 0
    axes.semilogy(epochs, bound, "--", color=line.get_color(), label="its bound")
axes.set(xlabel="epoch", ylabel="dual error", xticks=epochs[1::2])
axes.legend()
plt.show()
