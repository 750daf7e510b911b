"""
Which stochastic solver should I use: SGD, SDCA or SVRG?
========================================================

All three visit one sample at a time. SGD must shrink its steps to quell their noise, so
it slows down. The noise of SDCA and SVRG vanishes at the solution, and they converge
linearly. An iteration of SVRG reads the data twice.
"""

import warnings

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import normalize

from sklearn_dualgap import DualGapClassifier

X, digits = load_digits(return_X_y=True)
X, y = normalize(X), digits % 2
optimum = DualGapClassifier(alpha=1e-4, tol=1e-14).fit(X, y).dual_objective_

warnings.simplefilter("ignore", ConvergenceWarning)  # the runs are cut short
_, (left, right) = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for solver, passes in [("sgd", 1), ("sdca", 1), ("svrg", 2)]:
    model = DualGapClassifier(alpha=1e-4, solver=solver, tol=1e-11)
    # With a callback, the gap is checked at every iteration.
    model.set_params(max_iter=50 // passes, callback=lambda check: False)
    history = model.fit(X, y).history_
    left.semilogy(passes * history["n_iter"], history["objective"] - optimum)
    right.semilogy(passes * history["n_iter"], history["duality_gap"], label=solver)
left.set(xlabel="passes over the data", title="true error of the best point so far")
right.set(xlabel="passes over the data", title="duality gap")
right.legend()
plt.show()
